"""What the night asks of a source, what a source answers, and the types of its config keys.

A source knows how to get rows. It knows nothing of blocks or chunks, and it changes nothing.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from jobs.clock import Clock
from monitor.realized import seconds_in
from store.errors import UnknownSymbolError
from store.prices.incoming import Incoming
from store.prices.records import Finding, MarketKind
from store.repository.records.catalog import Market
from store.repository.records.sources import FileRecord
from store.sources.vendors import Throttle

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Request:
    """One `[markets.NAME]` or `[universes.NAME]` section of the config, and what is known of it."""

    name: str
    is_universe: bool
    keys: Mapping[str, Any]
    """The section's values for the keys that its source declares. Unset keys are left out."""
    kind: MarketKind = "price"
    calendar: str | None = None
    members: Mapping[str, Market] = field(default_factory=dict)
    """The stored markets that this section has fed, including those that have departed."""
    files: Mapping[str, FileRecord] = field(default_factory=dict)
    """The `Reply.files` of an earlier night."""
    waiting: Mapping[str, datetime] = field(default_factory=dict)
    """The `Reply.waiting` of the night before."""
    ignored: frozenset[str] = frozenset()
    """Markets that a universe need not read: they are retired, or have a source of their own."""
    histories: frozenset[str] = frozenset()
    """Markets whose whole history is wanted. If there are any, the reply need hold no others."""

    @cached_property
    def watched(self) -> dict[str, Market]:
        """The members whose closes are expected tonight."""
        return {
            name: market
            for name, market in self.members.items()
            if not market.labels.departed and name not in self.ignored
        }

    @property
    def file_options(self) -> dict[str, Any]:
        """The keys that say how rows are read and joined."""
        return {key: self.keys[key] for key in FILE_OPTIONS if key in self.keys}

    def own_clock(self, clock: Clock) -> Clock:
        """Return the clock by which the section's days are final."""
        return clock.for_bars(self.keys.get("timezone")) if "realized" in self.keys else clock

    @property
    def heading(self) -> str:
        """The section's heading in the config, such as `universes.us`."""
        return f"{'universes' if self.is_universe else 'markets'}.{self.name}"


@dataclass(frozen=True)
class Found:
    """What a source has for one market. With neither closes nor a failure, nothing is new."""

    incoming: Incoming | None = None
    failure: Finding | None = None
    group: str | None = None
    """The market's group, if the source gives one."""
    file: str = ""
    """The file that holds the market's latest close."""
    is_joined: bool = False
    """Whether the market's closes are spread over several files."""
    is_partial: bool = False
    """Whether the source has more of it. Unless this only appends, the night asks for all."""

    @property
    def is_unknown(self) -> bool:
        """Whether the failure is that a vendor does not know the symbol, as after a delisting."""
        return self.failure is not None and self.failure.code == UnknownSymbolError.code


@dataclass
class Reply:
    """A source's answer to one request. A universe's member that is not in it has departed."""

    markets: dict[str, Found] = field(default_factory=dict)
    failure: Finding | None = None
    """Why the source could not be read at all. No market departs then."""
    unreadable: dict[str, Finding] = field(default_factory=dict)
    """Why each new file could not be read, so that its markets are not known."""
    files: dict[str, FileRecord] = field(default_factory=dict)
    """What the next night needs to know, to tell which files have changed."""
    waiting: dict[str, datetime] = field(default_factory=dict)
    """The markets that a vendor's rate limit left unfetched, and since when each has waited."""
    absent: set[str] = field(default_factory=set)
    """The members that stay in `markets`, though their file was read and no longer has them."""
    losses: dict[str, str] = field(default_factory=dict)
    """What the next night needs to know, to tell whether the same members are missing."""
    remarks: list[str] = field(default_factory=list)


class TaskRunner(Protocol):
    """The part of `Workers` that a source may use."""

    def map(
        self,
        function: Callable[[Job], Result],
        jobs: Iterable[Job],
        *,
        count: int,
        is_light: bool = False,
    ) -> Iterator[Result]:
        """Run a pure function on each of `count` jobs, and yield the results in order."""


@dataclass(frozen=True)
class Context:
    """What all of a night's requests share."""

    clock: Clock
    folder: Path
    """The folder of the config file."""
    stored: Mapping[str, Market]
    workers: TaskRunner
    full_read_days: int
    is_full: bool = False
    """Whether every source is to be read, and compared with the store, in full."""
    throttles: dict[str, Throttle] = field(default_factory=dict)
    """By vendor, the pause that all of tonight's fetches from it share."""


@dataclass(frozen=True)
class Source:
    """A kind of source: its config keys, and the function that reads it."""

    key: str
    """The config key that chooses this source."""
    read: Callable[[Sequence[Request], Context], Iterable[Reply]]
    """Answers each request, in order. It gets them all at once, so that it can share work."""
    market_keys: Mapping[str, Any] = field(default_factory=dict)
    """The type of each key that it takes in a market's section, including `key`."""
    universe_keys: Mapping[str, Any] = field(default_factory=dict)
    """The same for a universe's section."""
    required_keys: tuple[str, ...] = ()
    """The keys that must go with `key`."""
    finds_members: bool = True
    """False if the config lists a universe's members, so that none can go missing by accident."""


def beside_config(value: object, info: ValidationInfo) -> Path:
    """Return a path from the config. A relative one starts at the config's folder."""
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


def _check_interval(every: str) -> str:
    seconds_in(every)
    return every


Interval = Annotated[str, AfterValidator(_check_interval)]
PathInConfig = Annotated[Path, BeforeValidator(beside_config)]
Name = Annotated[str, AfterValidator(_check_name)]
# A column or a sheet, which may be given by its number.
NameOrNumber = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]

# The config keys that are passed on to the file reader, as `ReadOptions` of the same names.
FILE_OPTIONS: dict[str, Any] = {
    "column": NameOrNumber,
    "symbol": str,
    "symbol_column": NameOrNumber,
    "where": dict[str, NameOrNumber | Annotated[list[NameOrNumber], Field(min_length=1)]],
    "date_format": str,
    "decimal": Literal[".", ","],
    "encoding": str,
    "sheet": NameOrNumber,
    "timezone": str,
    "date_column": NameOrNumber,
    "date_from_name": str,
    "realized": Interval,
}
