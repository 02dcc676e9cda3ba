"""The config's keys, their defaults, and what makes a value wrong."""

import os
import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import DEFAULT_READINGS, DEFAULT_WINDOWS, METHOD_VERSION, READINGS
from monitor.cube.warnings import DEFAULT_WARN_AT, check_warn_at
from monitor.estimator.readings import Reading
from monitor.inputs import DEFAULT_SCALES, check_window
from store.prices.records import MarketKind
from store.repository.catalog import Labels, Settings
from store.sources.calendars import is_calendar
from store.sources.vendors import VENDORS

FILE_OPTIONS = ("column", "symbol", "date_format", "decimal", "encoding", "sheet", "timezone")


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be a path in quotes")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError("has a backslash that TOML read as an escape; write / in paths")
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", value):
        raise ValueError("names a Windows drive, which this machine does not have")
    folder: Path = info.context["path"].parent if info.context else Path.cwd()
    try:
        return folder / Path(value if os.name == "nt" else value.replace("\\", "/")).expanduser()
    except RuntimeError:
        raise ValueError("starts with ~ and names no user; for your own home, write ~/") from None


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be blank")
    return name


ConfigPath = Annotated[Path, BeforeValidator(_beside_config)]
Name = Annotated[str, AfterValidator(_check_name)]
Position = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]


class Section(BaseModel):
    # A mistyped value may be a secret, so errors never quote their input.
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, hide_input_in_errors=True, allow_inf_nan=False
    )


class Compute(Section):
    scheduler: str | None = None
    workers: int | None = Field(default=None, ge=1)
    wait_seconds: float = Field(default=60, gt=0)

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.scheduler and self.workers:
            raise ValueError("workers sizes the local cluster, so it cannot go with scheduler")
        return self


class Schedule(Section):
    cron: str = "30 22 * * *"
    timezone: str = "UTC"
    heartbeat: str | None = None

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        from jobs.config.cron import cron_trigger

        cron_trigger(self.cron, self.timezone)
        return self


class Alerts(Section):
    window: int | None = None
    reading: Reading | None = None
    enter: float = Field(default=RegimeRule.enter, gt=0)
    leave: float = RegimeRule.leave
    confirm_days: int = Field(default=RegimeRule.confirm_days, ge=1)
    warn_at: float = DEFAULT_WARN_AT
    send_warnings: bool = False
    targets: dict[Name, str] = {}

    @model_validator(mode="after")
    def _leave_below_enter(self) -> Self:
        if self.leave >= self.enter:
            raise ValueError("leave must be less than enter")
        check_warn_at(self.warn_at)
        return self


class Series(Section):
    """How to read and label closes, for a market or for all those of a universe."""

    kind: MarketKind = "price"
    calendar: str | None = None
    group: str | None = None
    retired: bool = False
    column: Position | None = None
    symbol: str | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Position | None = None
    timezone: str | None = None

    @cached_property
    def file_options(self) -> dict[str, str]:
        return {key: value for key in FILE_OPTIONS if (value := getattr(self, key)) is not None}

    @cached_property
    def vendor(self) -> str | None:
        return next((vendor for vendor in VENDORS if getattr(self, vendor) is not None), None)

    def _check(self, file_key: str, *, needs_source: bool) -> Self:
        sources = sum(getattr(self, key) is not None for key in (*VENDORS, file_key))
        if sources > 1 or (needs_source and not sources):
            raise ValueError(f"needs exactly one source: {', '.join(VENDORS)} or {file_key}")
        if getattr(self, file_key) is None and self.file_options:
            raise ValueError(f"{', '.join(sorted(self.file_options))} can only go with {file_key}")
        if self.calendar is not None and not is_calendar(self.calendar):
            raise ValueError(f"unknown calendar {self.calendar!r}; use a code such as XNYS")
        return self


def _with_vendor_keys(value: Any) -> Any:
    keys: dict[str, Any] = dict.fromkeys(VENDORS, (value | None, None))
    return create_model("WithVendors", __base__=Series, **keys)


if TYPE_CHECKING:
    _OneSymbol = Series
    _Symbols = Series
else:
    _OneSymbol = _with_vendor_keys(Name)
    _Symbols = _with_vendor_keys(Annotated[list[Name], Field(min_length=1)])


class Source(_OneSymbol):
    """One market. With no source, it only labels one that is imported or in a universe."""

    file: ConfigPath | None = None

    @property
    def has_source(self) -> bool:
        return bool(self.file or self.vendor)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        return self._check("file", needs_source=not self.retired and self.group is None)


class Universe(_Symbols):
    """Many markets: every series in a file, folder or glob, or a vendor's symbols."""

    files: ConfigPath | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        return self._check("files", needs_source=True)


class Config(Section):
    store: str
    windows: list[int] = list(DEFAULT_WINDOWS)
    readings: list[Reading] = list(DEFAULT_READINGS)
    keep_days: int = Field(default=90, ge=0, le=36_500)
    report: ConfigPath | None = None
    compute: Compute = Compute()
    schedule: Schedule = Schedule.model_construct()
    alerts: Alerts = Alerts()
    markets: dict[Name, Source] = {}
    universes: dict[Name, Universe] = {}
    _path: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._path = (context or {}).get("path", Path("glks.toml").absolute())

    @property
    def path(self) -> Path:
        return self._path

    @property
    def settings(self) -> Settings:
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

    def labels_of(self, name: str, found: Labels) -> Labels:
        """Label a market, given where a universe found it. Its own section has the last word."""
        source, universe = self.markets.get(name), self.universes.get(found.universe)
        if source and (source.has_source or universe is None):
            return Labels(
                group=source.group or "", calendar=source.calendar, retired=source.retired
            )
        if universe is None:
            return Labels()
        labels = {
            "group": found.universe if universe.group is None else universe.group,
            "calendar": universe.calendar,
            "retired": universe.retired,
        }
        own = {
            key: getattr(source, key) for key in labels if source and key in source.model_fields_set
        }
        return found.model_copy(update=labels | own)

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
            return str(_beside_config(value, info))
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
    def _alerts_watch_a_column(self) -> Self:
        if self.alerts.window not in (None, *self.windows):
            raise ValueError(f"alerts.window {self.alerts.window} is not among {self.windows}")
        if self.alerts.reading not in (None, *self.readings):
            raise ValueError(f"alerts.reading {self.alerts.reading} is not among {self.readings}")
        return self
