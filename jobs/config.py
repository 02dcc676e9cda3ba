"""The config file: its keys, their defaults, and errors that name what is wrong."""

import codecs
import difflib
import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from jobs.errors import UsageError
from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import DEFAULT_WINDOWS, METHOD_VERSION
from monitor.estimator.procedure import Reading
from monitor.inputs import DEFAULT_SCALES, check_window
from store.repository.catalog import MarketKind, Settings
from store.sources.calendars import is_calendar
from store.sources.files import ReadOptions

# What word processors and Windows leave in a line that TOML refuses.
_HINTS = {
    "\\": "write / in paths",
    "\u201c": 'use straight quotes, as in "this"',
    "\xa0": "retype the spaces on that line, since one is a no-break space",
}


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be a path in quotes")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError("has a backslash that TOML read as an escape; write / in paths")
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", value):
        raise ValueError("names a Windows drive, which this machine does not have")
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / Path(value if os.name == "nt" else value.replace("\\", "/")).expanduser()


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
        from jobs.cron import cron_trigger

        cron_trigger(self.cron, self.timezone)
        return self


class Alerts(Section):
    window: int | None = None
    reading: Reading = "robust"
    enter: float = Field(default=RegimeRule.enter, gt=0)
    leave: float = RegimeRule.leave
    confirm_days: int = Field(default=RegimeRule.confirm_days, ge=1)
    targets: dict[Name, str] = {}

    @model_validator(mode="after")
    def _leave_below_enter(self) -> Self:
        if self.leave >= self.enter:
            raise ValueError("leave must be less than enter")
        return self


class Source(Section):
    """Where one market's closes come from."""

    yahoo: Name | None = None
    fred: Name | None = None
    file: ConfigPath | None = None
    kind: MarketKind = "price"
    calendar: str | None = None
    column: Position | None = None
    symbol: str | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Position | None = None
    timezone: str | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key.name: getattr(self, key.name) for key in fields(ReadOptions)})

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if [self.yahoo, self.fred, self.file].count(None) != 2:
            raise ValueError("needs exactly one source: yahoo, fred or file")
        if self.file is None and self.read_options != ReadOptions(kind=self.kind):
            stray = self.model_fields_set & {key.name for key in fields(ReadOptions)} - {"kind"}
            raise ValueError(f"{', '.join(sorted(stray))} can only go with file")
        if self.calendar is not None and not is_calendar(self.calendar):
            raise ValueError(f"unknown calendar {self.calendar!r}; use a code such as XNYS")
        return self


class Config(Section):
    store: str
    windows: list[int] = list(DEFAULT_WINDOWS)
    keep_days: int = Field(default=90, ge=0, le=36_500)
    report: ConfigPath | None = None
    compute: Compute = Compute()
    schedule: Schedule = Schedule.model_construct()
    alerts: Alerts = Alerts()
    markets: dict[Name, Source] = {}

    @property
    def settings(self) -> Settings:
        alerts = self.alerts
        return Settings(
            windows=tuple(self.windows),
            rule=RegimeRule(alerts.enter, alerts.leave, alerts.confirm_days),
            alert_window=alerts.window or max(self.windows),
            alert_reading=alerts.reading,
            method_version=METHOD_VERSION,
        )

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
    def _alerts_watch_a_window(self) -> Self:
        if self.alerts.window not in (None, *self.windows):
            raise ValueError(f"alerts.window {self.alerts.window} is not among {self.windows}")
        return self


def load_config(path: Path) -> Config:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise UsageError(
            f"there is no {path}; write one with `glks init`, or pass --config"
        ) from None
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    try:
        return Config.model_validate(_parse(raw), context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UsageError(f"{path}: {'; '.join(map(_describe, error.errors()))}") from None
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None


def _parse(raw: bytes) -> dict[str, Any]:
    """Accept what editors on Windows save. A legacy code page does no harm in comments."""
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        culprit = text.split("\n")[int(line[1]) - 1] if line else text
        advice = "".join(f"; {hint}" for sign, hint in _HINTS.items() if sign in culprit)
        raise ValueError(f"not valid TOML: {error}{advice}") from None
    if "\ufffd" in str(table):
        raise ValueError("a name or value is not in UTF-8; save the file as UTF-8")
    return table


def _describe(error: Any) -> str:
    place = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        keys = [key for section in Section.__subclasses__() for key in section.model_fields]
        near = difflib.get_close_matches(str(error["loc"][-1]), keys, 1)
        if near == [error["loc"][-1]]:
            return f"unknown key {place} (it belongs under another heading)"
        return f"unknown key {place}" + "".join(f" (did you mean {key}?)" for key in near)
    if error["type"] == "missing":
        return f"the key {place} is required"
    message = error["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
