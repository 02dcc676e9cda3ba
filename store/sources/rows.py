"""What every source gives: rows of a market, a stamp and a value, which nothing has judged yet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats, Integers
from store.errors import PriceFileError

SmallIntegers = NDArray[np.int32]
Cite = Callable[[Sequence[int]], str]
"""Says where some of a series' rows stand, given their positions: "lines 3 and 4"."""
Pairs = dict[tuple[str, str], None]
"""Each symbol with each identifier that it has, in order of appearance."""
Identifiers = dict[tuple[str, str], Pairs]
"""By the headers of a file's symbols and of a column such as ISIN, the pairs that they hold."""

DAY = 86_400


@dataclass(frozen=True, eq=False)
class Rows:
    """Flat arrays, in which the rows of each market stand together."""

    names: list[str]
    """The markets. Each is listed once, and has at least one row."""
    sizes: SmallIntegers
    """How many rows each market has."""
    days: SmallIntegers
    """As they are written, and counted from 1970-01-01."""
    values: Floats
    lines: SmallIntegers
    """Zero if the rows are not from a file."""
    times: NDArray[np.float32] | None = None
    """What `times_of` gives, or None if the stamps are plain dates."""

    def __len__(self) -> int:
        return len(self.days)

    def bounds(self) -> Integers:
        """Return the position at which each market starts, and then the number of rows."""
        return np.concatenate([[0], self.sizes.cumsum()])


_NONE = np.empty(0, np.int32)
NO_ROWS = Rows([], _NONE, _NONE, np.empty(0), _NONE)


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of one file, query, frame or vendor's reply, and what was left out of them."""

    rows: Rows
    path: str = ""
    """The file, with which each of its messages starts."""
    refused: dict[str, PriceFileError] = field(default_factory=dict)
    """For each series that could not be read, the reason."""
    blank: tuple[str, ...] = ()
    """The series that are named, but have no value at all."""
    warnings: tuple[str, ...] = ()
    groups: dict[str, str] = field(default_factory=dict)
    advice: str = ""
    """How to tell apart the rows of a market that share a day, if that is known."""
    named_by_field: bool = False
    """Whether its one series is named by a header such as PRC, which any security's file has."""
    no_match: str = ""
    """If it has no rows because none meets `where`, a message that says so."""
    no_rows: PriceFileError | None = None
    """If it has only a header, the error that it is unless it is the file of a holiday."""
    daily_column: str = ""
    """For a file of one day, the header under which the reader found the closes."""
    identifiers: Identifiers = field(default_factory=dict)

    def notes(self) -> "Part":
        """Return what joining must keep in mind of a part once it has taken its rows."""
        return Part(
            NO_ROWS,
            self.path,
            advice=self.advice,
            named_by_field=self.named_by_field,
            no_match=self.no_match,
            no_rows=self.no_rows,
            daily_column=self.daily_column,
        )


def times_of(clocks: NDArray[Any], utc_offsets: Floats | None) -> NDArray[np.float32]:
    """Pair each stamp's seconds since midnight with its offset from UTC, NaN if it has no zone."""
    times = np.empty((len(clocks), 2), np.float32)
    times[:, 0], times[:, 1] = clocks, np.nan if utc_offsets is None else utc_offsets
    return times


def times_or_midnights(rows: Rows) -> NDArray[np.float32]:
    return times_of(np.zeros(len(rows)), None) if rows.times is None else rows.times


def offsets_that_count(clocks: NDArray[Any], utc_offsets: Floats) -> Floats | None:
    """If most stamps are at midnight, those are just dates, whatever their zone."""
    if 2 * np.count_nonzero(clocks) <= len(clocks):
        utc_offsets = np.where(clocks == 0, np.nan, utc_offsets)
    return None if np.isnan(utc_offsets).all() else utc_offsets
