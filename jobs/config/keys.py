"""The config's keys, with their defaults and their validation."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from jobs.sources import SOURCES
from jobs.sources.interface import Name, NameOrNumber, PathInConfig, Source, beside_config
from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import DEFAULT_READINGS, DEFAULT_WINDOWS, METHOD_VERSION, READINGS
from monitor.cube.warnings import DEFAULT_WARN_AT, check_warn_at
from monitor.estimator.readings import Reading
from monitor.inputs import DEFAULT_SCALES, check_window
from store.prices.records import MarketKind, updated
from store.repository.records.catalog import Labels, Settings
from store.repository.records.ledger import MessageKind
from store.repository.records.problems import Subject
from store.sources.calendars import is_calendar


class Section(BaseModel):
    """The base of all config sections. It refuses unknown keys and values of the wrong type."""

    # A mistyped value may be a secret, so errors never quote their input.
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, hide_input_in_errors=True, allow_inf_nan=False
    )


class Compute(Section):
    """The `[compute]` section: which Dask cluster does the work."""

    scheduler: str | None = None
    workers: int | None = Field(default=None, ge=1)
    wait_seconds: float = Field(default=60, gt=0)

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.scheduler and self.workers:
            raise ValueError(
                "workers applies only to a local cluster, so it cannot go with scheduler"
            )
        return self


class Schedule(Section):
    """The `[schedule]` section: when `glks schedule` runs, and the heartbeat URL."""

    cron: str = "30 22 * * *"
    timezone: str = "UTC"
    heartbeat: str | None = None

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        from jobs.config.cron import cron_trigger

        cron_trigger(self.cron, self.timezone)
        return self


class Route(Section):
    """Limits the messages that one target gets. A key that is left out sets no limit."""

    kinds: list[MessageKind] | None = Field(default=None, min_length=1)
    groups: list[str] = []
    markets: list[str] = []

    def covers(self, market: str, group: str) -> bool:
        """Return whether the market or its group is listed, or the route lists neither."""
        if not (self.groups or self.markets):
            return True
        return group in self.groups or market in self.markets


class Alerts(Section):
    """The `[alerts]` section: the rules for regimes and warnings, and where messages go."""

    window: int | None = None
    reading: Reading | None = None
    enter: float = Field(default=RegimeRule.enter, gt=0)
    leave: float = RegimeRule.leave
    confirm_days: int = Field(default=RegimeRule.confirm_days, ge=1)
    warn_at: float = DEFAULT_WARN_AT
    send_warnings: bool = False
    targets: dict[Name, str] = {}
    routes: dict[Name, Route] = {}

    def route_of(self, target: str) -> Route:
        return self.routes.get(target) or Route()

    def sends(self, kind: MessageKind, target: str) -> bool:
        """Return whether a target takes this kind. A route's `kinds` overrules `send_warnings`."""
        if kinds := self.route_of(target).kinds:
            return kind in kinds
        return kind != "warning" or self.send_warnings

    @model_validator(mode="after")
    def _routes_have_targets(self) -> Self:
        if unknown := sorted(self.routes.keys() - self.targets.keys()):
            targets = ", ".join(self.targets) or "none"
            raise ValueError(f"the route {unknown[0]} names no target; the targets are: {targets}")
        return self

    @model_validator(mode="after")
    def _thresholds_are_valid(self) -> Self:
        if self.leave >= self.enter:
            raise ValueError("leave must be less than enter")
        check_warn_at(self.warn_at)
        return self


class SeriesSection(Section):
    """The keys that a market and a universe have in common. Each source adds its own keys."""

    kind: MarketKind = "price"
    calendar: str | None = None
    group: str | None = None
    retired: bool = False

    # The keys of each source, listed under the key that selects that source, such as `yahoo`.
    _SOURCE_KEYS: ClassVar[dict[str, Mapping[str, Any]]]

    @cached_property
    def source(self) -> Source | None:
        """The kind of source that the section names, if any."""
        return next((source for source in SOURCES if source.key in self.model_fields_set), None)

    @property
    def source_keys(self) -> dict[str, Any]:
        """The values of the keys that belong to the section's source."""
        keys = self._SOURCE_KEYS[self.source.key] if self.source else {}
        return {key: getattr(self, key) for key in keys if key in self.model_fields_set}

    @model_validator(mode="before")
    @classmethod
    def _bars_give_volatility(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and "realized" in keys):
            return keys
        if keys.get("kind") == "price":
            raise ValueError('realized gives a variance, so kind must be "volatility"')
        return {"kind": "volatility"} | keys

    def _check(self, *, needs_source: bool) -> Self:
        """Refuse a section with two sources, keys of another source, or a missing required key."""
        given, choices = self.model_fields_set, self._SOURCE_KEYS
        chosen = given & choices.keys()
        if len(chosen) > 1 or (needs_source and not chosen):
            *others, last = choices
            raise ValueError(f"needs exactly one source: {', '.join(others)} or {last}")
        for choice, keys in choices.items():
            if stray := sorted((given & keys.keys()) - self.source_keys.keys()):
                raise ValueError(f"{', '.join(stray)} can only go with {choice}")
        if self.source and (missing := set(self.source.required_keys) - given):
            raise ValueError(f"{self.source.key} needs {' and '.join(sorted(missing))} too")
        if self.calendar is not None and not is_calendar(self.calendar):
            raise ValueError(f"unknown calendar {self.calendar!r}; use a code such as XNYS")
        return self


def _with_source_keys(keys_by_source: dict[str, Mapping[str, Any]]) -> Any:
    """Return a `SeriesSection` that also has these sources' keys, each of them optional."""
    usable = {choice: keys for choice, keys in keys_by_source.items() if keys}
    fields: dict[str, Any] = {
        key: (kind | None, None) for keys in usable.values() for key, kind in keys.items()
    }
    section = create_model("WithSourceKeys", __base__=SeriesSection, **fields)
    section._SOURCE_KEYS = usable
    return section


if TYPE_CHECKING:
    _MarketKeys = SeriesSection
    _UniverseKeys = SeriesSection
else:
    _MarketKeys = _with_source_keys({source.key: source.market_keys for source in SOURCES})
    _UniverseKeys = _with_source_keys({source.key: source.universe_keys for source in SOURCES})


class MarketSection(_MarketKeys):
    """A `[markets.NAME]` section.

    Without a source, it only labels a market that was imported or that belongs to a universe.
    """

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if "weights" in self.source_keys and self.kind != "price":
            raise ValueError("weights give a price, so they cannot go with another kind")
        return self._check(needs_source=not self.retired and self.group is None)


class UniverseSection(_UniverseKeys):
    """A `[universes.NAME]` section. Every series that its source provides becomes a market."""

    group_file: PathInConfig | None = None
    group_column: NameOrNumber | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.group_column is not None and self.group_file is None:
            raise ValueError("group_column can only go with group_file")
        return self._check(needs_source=True)


class Config(Section):
    """A whole config file, validated."""

    store: str
    windows: list[int] = list(DEFAULT_WINDOWS)
    readings: list[Reading] = list(DEFAULT_READINGS)
    keep_days: int = Field(default=90, ge=0, le=36_500)
    full_read_days: int = Field(default=7, ge=1)
    report: PathInConfig | None = None
    compute: Compute = Compute()
    schedule: Schedule = Schedule.model_construct()
    alerts: Alerts = Alerts()
    markets: dict[Name, MarketSection] = {}
    universes: dict[Name, UniverseSection] = {}
    _path: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._path = (context or {}).get("path", Path("glks.toml").absolute())

    @property
    def path(self) -> Path:
        return self._path

    @property
    def settings(self) -> Settings:
        """The settings that the store records, with the alerts' window and reading filled in."""
        alerts = self.alerts
        usual_reading = "robust" if "robust" in self.readings else self.readings[-1]
        return Settings(
            windows=tuple(self.windows),
            readings=tuple(self.readings),
            rule=RegimeRule(alerts.enter, alerts.leave, alerts.confirm_days),
            alert_window=alerts.window or max(self.windows),
            alert_reading=alerts.reading or usual_reading,
            warn_at=alerts.warn_at,
            method_version=METHOD_VERSION,
        )

    def has(self, subject: Subject) -> bool:
        """Return whether a run would ask the subject's own source, or tell this target."""
        kind, name = subject
        if kind == "target":
            return name in self.alerts.targets
        section = (self.universes if kind == "universe" else self.markets).get(name)
        return kind == "run" or bool(section and section.source and not section.retired)

    @property
    def weights(self) -> dict[str, dict[str, float]]:
        """The weights of each market that has them, and is not retired."""
        return {
            name: section.source_keys["weights"]
            for name, section in self.markets.items()
            if "weights" in section.source_keys and not section.retired
        }

    def labels_of(self, name: str, found: Labels) -> Labels:
        """Return a market's labels: its group, its calendar and whether it is retired.

        `found` says which universe the market came from, if any. The keys in the market's own
        section override those of the universe.
        """
        own, universe = self.markets.get(name), self.universes.get(found.universe)
        if own and own.source:
            return Labels(group=own.group or "", calendar=own.calendar, retired=own.retired)
        if universe:
            group = found.universe if universe.group is None else universe.group
            group = group if found.listed_group is None else found.listed_group
            calendar, retired = universe.calendar, universe.retired
            labels = updated(found, group=group, calendar=calendar, retired=retired)
        elif found.departed:
            # A delisted market stays departed when its universe is removed from the config.
            labels = found
        else:
            imported_group = None if found.universe else found.listed_group
            labels = Labels(group=imported_group or "", listed_group=imported_group)
        if own is None:
            return labels
        keys = own.model_fields_set & {"group", "calendar", "retired"}
        return updated(labels, **{key: getattr(own, key) for key in keys})

    @field_validator("readings")
    @classmethod
    def _sort_readings(cls, readings: list[Reading]) -> list[Reading]:
        if not readings or len(set(readings)) < len(readings):
            raise ValueError("must list at least one reading, and none twice")
        return sorted(readings, key=READINGS.index)

    @field_validator("store")
    @classmethod
    def _locate_store(cls, value: str, info: ValidationInfo) -> str:
        if "://" not in value:
            return str(beside_config(value, info))
        if not re.fullmatch(r"s3://[^/@:]+(/.*)?", value):
            raise ValueError("must be a folder, or s3://bucket/prefix")
        return value.rstrip("/")

    @field_validator("windows")
    @classmethod
    def _sort_windows(cls, windows: list[int]) -> list[int]:
        if not windows or len(set(windows)) < len(windows):
            raise ValueError("must list at least one window, and none twice")
        check_window(min(windows), DEFAULT_SCALES["price"])
        return sorted(windows)

    @model_validator(mode="after")
    def _alert_window_and_reading_exist(self) -> Self:
        if self.alerts.window not in (None, *self.windows):
            raise ValueError(f"alerts.window {self.alerts.window} is not among {self.windows}")
        if self.alerts.reading not in (None, *self.readings):
            raise ValueError(f"alerts.reading {self.alerts.reading} is not among {self.readings}")
        return self
