"""The catalog: all that a store knows besides its arrays.

These models are part of the store format.
"""

from collections.abc import Mapping
from datetime import date
from functools import partial
from typing import Any, TypeVar

import icechunk
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_serializer

from monitor.cube.caveats import Caveat, caveat_of
from monitor.cube.cells import Span
from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import DEFAULT_READINGS, LEVEL, Quality
from monitor.cube.warnings import DEFAULT_WARN_AT
from monitor.estimator.readings import Reading
from monitor.inputs import DEFAULT_SCALES
from monitor.kernels.compiled import Floats, Integers
from store.prices.closes import Closes, day_of
from store.prices.records import MarketKind, Prices, Record, updated
from store.repository.arrays.chunks import Columns, Extent
from store.repository.arrays.zarr_arrays import CATALOG, read_document
from store.repository.records.old_formats import upgrade_catalog
from store.repository.records.signals import (
    REGIME,
    ROUGHNESS,
    LogEntry,
    Signal,
    SignalName,
    SignalValue,
    Track,
)
from store.repository.records.sources import NOTHING_NOTED, SourceState

_NO_TRACK = Track()


class Settings(Record):
    """All that the cube and its logs depend on, besides the prices."""

    windows: tuple[int, ...]
    readings: tuple[Reading, ...] = DEFAULT_READINGS
    rule: RegimeRule
    alert_window: int
    alert_reading: Reading
    warn_at: float = DEFAULT_WARN_AT
    method_version: int

    @property
    def columns(self) -> Columns:
        return Columns(self.windows, self.readings)

    @property
    def watched(self) -> tuple[int, Reading]:
        """The window and reading that alerts watch."""
        return self.alert_window, self.alert_reading

    def span(self, kind: MarketKind, path: Floats, days: Integers, count: int) -> Span:
        """Return what a store fits for the last `count` days of a market's log closes."""
        scale, warnings = DEFAULT_SCALES[kind], kind == "price"
        return Span(path, days, count, scale, self.windows, LEVEL, self.readings, warnings)


class Labels(Record):
    """A market's settings from the latest config, for readers of the store who have no config."""

    group: str = ""
    calendar: str | None = None
    retired: bool = False
    universe: str = ""
    file: str = ""  # Where its universe found it.
    is_joined: bool = False  # Its closes are spread over several files, and `file` has the latest.
    listed_group: str | None = None  # The group that its source or a `group_file` gives it.
    departed: bool = False  # Its universe no longer has it, or has no new closes for it.

    @property
    def is_resting(self) -> bool:
        """Whether the market is retired or has departed, so that no more closes are expected."""
        return self.retired or self.departed


class Market(Prices):
    row: int
    key: str = ""  # An identifier that stays the same when the market is renamed.
    labels: Labels = Labels()
    last_unfrozen: date | None = None  # Set while the latest closes are frozen.
    signals: dict[SignalName, Track] = Field(default_factory=dict)

    # These describe the window and reading that alerts watch.
    caveat: Caveat | None = None  # Of `latest`. If it is None, readers work it out from the closes.
    last_quality: int | None = None
    lost_estimate: bool = False

    @classmethod
    def empty(cls, labels: Labels) -> "Market":
        """Return the record of a market before its first close. It has no row yet."""
        return cls(row=0, kind="price", labels=labels)

    def track(self, signal: Signal) -> Track:
        return self.signals.get(signal.name, _NO_TRACK)

    def has(self, signal: Signal) -> bool:
        """Return whether a signal is followed for this market. Once it is, it always is."""
        is_for_its_kind = self.kind == "volatility" or not signal.only_for_volatility
        return is_for_its_kind or signal.name in self.signals

    @property
    def lacks_a_signal(self) -> bool:
        """Whether it was stored before one of its signals existed. The next write adds that."""
        return self.has(ROUGHNESS) and ROUGHNESS.name not in self.signals and self.closes > 0

    @property
    def latest(self) -> SignalValue | None:
        """The latest estimate, with its regime."""
        return self.track(REGIME).latest

    @property
    def log(self) -> list[LogEntry]:
        """The changes of all signals, including those that were withdrawn."""
        return [entry for track in self.signals.values() for entry in track.log]

    @property
    def doubt(self) -> str | None:
        """Why the last close's estimate is missing or doubtful, if it is."""
        if not self.last_quality:
            return None
        quality, leg = Quality(self.last_quality), self.weighting and self.weighting.shortest
        is_short = quality is Quality.TOO_LITTLE_HISTORY
        return f"{quality.wording} in its leg {leg}" if is_short and leg else quality.wording

    def find_caveat(self, closes: Closes, window: int) -> Caveat | None:
        """Return the latest estimate's caveat, or None if `closes` lacks part of its window."""
        if self.latest is None or self.kind != "price":
            return ""
        end = int(closes.days.searchsorted(day_of(self.latest.date), side="right"))
        if end < window:
            return None
        return caveat_of(np.diff(np.log(closes.values[end - window : end])))

    def renamed(self, name: str) -> "Market":
        signals = {
            signal: updated(track, log=tuple(updated(entry, market=name) for entry in track.log))
            for signal, track in self.signals.items()
        }
        return updated(self, signals=signals)


class Catalog(BaseModel):
    """The settings, markets and sources of a store.

    It is committed together with the cube, so the two always agree.
    """

    model_config = ConfigDict(ser_json_inf_nan="constants")

    settings: Settings
    markets: dict[str, Market] = {}
    extents: dict[int, Extent] = {}  # By block of markets.
    sources: dict[str, SourceState] = {}  # By the heading of their section.

    @field_serializer("settings")
    def _in_full(self, settings: Settings) -> dict[str, Any]:
        """Store every setting, even at its default, because a later release may change those."""
        return settings.model_dump()

    def source(self, heading: str) -> SourceState:
        return self.sources.get(heading, NOTHING_NOTED)

    def log_of(self, signal: Signal) -> list[LogEntry]:
        """Return a signal's changes that have not been withdrawn, oldest first."""
        logs = (market.track(signal).log for market in self.markets.values())
        entries = (entry for log in logs for entry in log if not entry.withdrawn)
        return sorted(entries, key=lambda entry: (entry.date, entry.market, entry.column or ()))

    @property
    def newest_close(self) -> date | None:
        return max((m.last_close for m in self.markets.values() if m.last_close), default=None)


class Listing(Record):
    """The fields of a `Market` that opening the cube needs. It is much quicker to parse."""

    row: int
    kind: MarketKind
    closes: int = 0
    labels: Labels = Labels()


class Listings(BaseModel):
    """The fields of the `Catalog` that opening the cube needs."""

    settings: Settings
    markets: Mapping[str, Listing] = {}
    extents: dict[int, Extent] = {}


Document = TypeVar("Document", Catalog, Listings)


def read_catalog(session: icechunk.Session, model: type[Document]) -> Document | None:
    """Read a session's catalog, or only its listings. An empty store has none."""
    return read_document(session, CATALOG, model, partial(upgrade_catalog, session=session))
