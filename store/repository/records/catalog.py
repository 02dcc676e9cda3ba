"""The catalog: all that a store knows besides its arrays.

These models are part of the store format.
"""

import hashlib
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, field_serializer

from monitor.cube.caveats import Caveat, caveat_of
from monitor.cube.cells import Span
from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import DEFAULT_READINGS, LEVEL
from monitor.cube.warnings import DEFAULT_WARN_AT
from monitor.estimator.inference import State
from monitor.estimator.readings import Reading
from monitor.inputs import DEFAULT_SCALES
from monitor.kernels.compiled import Floats, Integers
from store.prices.closes import Closes, day_of
from store.prices.records import MarketKind, Prices, Record
from store.repository.arrays.chunks import CHUNK_MARKETS, Columns, Extent
from store.repository.records.sources import SourceState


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

    def span(self, kind: MarketKind, path: Floats, days: Integers, count: int) -> Span:
        """Return what a store fits for the last `count` days of a market's log closes."""
        scale, warnings = DEFAULT_SCALES[kind], kind == "price"
        return Span(path, days, count, scale, self.windows, LEVEL, self.readings, warnings)


class Cell(Record):
    """The main numbers of one cell of the cube."""

    date: date
    regime: State
    hurst: float
    ci_low: float
    ci_high: float
    quality: int
    p_brownian: float | None = None


class WarningCell(Record):
    """One day's early warning. `warning` is neutral where there is none."""

    date: date
    warning: State
    prob_persistent: float
    prob_anti_persistent: float


class Onset(Record):
    earliest: date
    likely: date
    latest: date


class LogEntry(Record):
    """A change of regime or warning. Targets are told of it, unless it is `historical`."""

    date: date
    market: str
    previous: State
    onset: Onset | None = None
    historical: bool = True
    withdrawn: bool = False

    @property
    def state(self) -> State:
        raise NotImplementedError

    @property
    def signal(self) -> str:
        """The signal that changed: "warning", or the window and reading of a regime."""
        raise NotImplementedError

    @property
    def id(self) -> str:
        key = f"{self.date}|{self.signal}|{self.state}|{self.market}"
        return hashlib.sha256(key.encode()).hexdigest()[:16]


class Alert(LogEntry, Cell):
    window: int
    reading: Reading
    # Only format 1 fills this in, with the targets that were to be told.
    targets: tuple[str, ...] = ()

    @property
    def state(self) -> State:
        return self.regime

    @property
    def signal(self) -> str:
        return f"{self.window}|{self.reading}"


class WarningChange(LogEntry, WarningCell):
    @property
    def state(self) -> State:
        return self.warning

    @property
    def signal(self) -> str:
        return "warning"

    @property
    def probability(self) -> float:
        """The probability of the side whose warning began or ended."""
        side = self.previous if self.state == "neutral" else self.state
        return self.prob_persistent if side == "persistent" else self.prob_anti_persistent


class Baseline(Record):
    """The state that a first backfill or new settings gave a market. No alert is sent for it."""

    run: str
    state: State
    through: date | None = None  # The day of the last change that it covers.
    superseded: State | None = None  # The state until then, if the market had one.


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


class Market(Prices):
    row: int
    key: str = ""  # An identifier that stays the same when the market is renamed.
    labels: Labels = Labels()
    last_unfrozen: date | None = None  # Set while the latest closes are frozen.
    # These describe the window and reading that alerts watch.
    latest: Cell | None = None
    # The caveat of `latest`. If it is None, readers work it out from the closes.
    caveat: Caveat | None = None
    last_quality: int | None = None
    lost_estimate: bool = False
    alerts: tuple[Alert, ...] = ()
    regime_baseline: Baseline | None = None
    latest_warning: WarningCell | None = None
    warnings: tuple[WarningChange, ...] = ()
    warning_baseline: Baseline | None = None

    @classmethod
    def empty(cls, labels: Labels) -> "Market":
        """Return the record of a market before its first close. It has no row yet."""
        return cls(row=0, kind="price", labels=labels)

    @property
    def regime(self) -> State:
        return self.latest.regime if self.latest else "neutral"

    @property
    def warning(self) -> State:
        return self.latest_warning.warning if self.latest_warning else "neutral"

    def find_caveat(self, closes: Closes, window: int) -> Caveat | None:
        """Return the latest estimate's caveat, or None if `closes` lacks part of its window."""
        if self.latest is None or self.kind != "price":
            return ""
        end = int(closes.days.searchsorted(day_of(self.latest.date), side="right"))
        if end < window:
            return None
        return caveat_of(np.diff(np.log(closes.values[end - window : end])))

    def standing_alerts(self, settings: Settings) -> list[Alert]:
        """Return the changes that led to `regime`, oldest first."""
        watched = settings.alert_window, settings.alert_reading
        return [a for a in self.alerts if not a.withdrawn and (a.window, a.reading) == watched]

    def standing_warnings(self) -> list[WarningChange]:
        return [change for change in self.warnings if not change.withdrawn]

    def renamed(self, name: str) -> "Market":
        logs = {"alerts": self.alerts, "warnings": self.warnings}
        return self.model_copy(
            update={
                log: tuple(entry.model_copy(update={"market": name}) for entry in entries)
                for log, entries in logs.items()
            }
        )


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

    def model_post_init(self, context: Any) -> None:
        if self.markets and not self.extents:  # Format 1.
            self.extents = _extents_of(self.markets.values())
            self.markets = {
                name: market.model_copy(update={"key": market.key or name})
                for name, market in self.markets.items()
            }

    def alert_log(self) -> list[Alert]:
        """Return the alerts that have not been withdrawn, oldest first."""
        alerts = (a for market in self.markets.values() for a in market.alerts if not a.withdrawn)
        return sorted(alerts, key=lambda alert: (alert.date, alert.market, alert.window))

    def warning_log(self) -> list[WarningChange]:
        changes = (c for market in self.markets.values() for c in market.standing_warnings())
        return sorted(changes, key=lambda change: (change.date, change.market))

    def regime_since(self, name: str) -> date | None:
        """Return the day on which a market's regime began, or None if it has never changed."""
        alerts = self.markets[name].standing_alerts(self.settings)
        return alerts[-1].date if alerts else None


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


def _extents_of(markets: Iterable[Market]) -> dict[int, Extent]:
    days: dict[int, list[int]] = {}
    for market in markets:
        if market.first_close and market.last_close:
            ends = day_of(market.first_close), day_of(market.last_close)
            days.setdefault(market.row // CHUNK_MARKETS, []).extend(ends)
    return {block: Extent(min(ends), max(ends)) for block, ends in days.items()}
