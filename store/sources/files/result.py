"""The result of reading a file."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from store.errors import PriceFileError
from store.sources.files.layout.choice import Choices
from store.sources.files.options import quoted
from store.sources.files.skipped import SkippedRow
from store.sources.files.table import Floats, Integers

SmallIntegers = NDArray[np.int32]

# The resolution that this version of pandas gives to dates, so that indexes compare equal.
_DATE_TYPE = pd.DatetimeIndex(["2000-01-01"]).dtype


def as_pandas(name: str, days: Integers, values: Floats) -> pd.Series:
    """Return closes as a pandas series on dates."""
    index = pd.DatetimeIndex(days.astype("M8[D]").astype(_DATE_TYPE), name="date")
    return pd.Series(values, index, name=name)


@dataclass(frozen=True, eq=False)
class Rows:
    """All closes of a file as flat arrays, ordered by series and then by day.

    A day with two different closes appears twice, in the file's order.
    """

    names: list[str]
    """The series. Each is listed once, and has at least one row."""
    codes: SmallIntegers
    """For each row, the position of its series in `names`."""
    days: SmallIntegers
    """Counted from 1970-01-01."""
    values: Floats
    lines: SmallIntegers

    def __len__(self) -> int:
        return len(self.codes)

    def bounds(self) -> Integers:
        """Return the position at which each series starts, and then the number of rows."""
        return np.searchsorted(self.codes, np.arange(len(self.names) + 1, dtype=np.int32))


@dataclass(frozen=True, eq=False)
class FileSeries:
    """One series of a file."""

    name: str
    """The symbol or the column's header. If the header is only a field, the file's name."""
    column: str
    """The header of the value column, or its position if it has none."""
    days: Integers
    """Ascending, and counted from 1970-01-01. A day with two different closes appears twice."""
    values: Floats
    lines: Integers
    named: bool
    """Whether the file says which series this is, by a symbol, a code or a header."""

    @cached_property
    def closes(self) -> pd.Series:
        return as_pandas(self.name, self.days, self.values)


@dataclass(frozen=True, eq=False)
class PriceFile:
    """The closes of a file, and what was left out. Every message starts with the file's path."""

    path: str
    rows: Rows
    columns: list[str] = field(default_factory=list)
    """For each of `rows.names`, the header or position of its value column."""
    named: bool = False
    """Whether the file says which series it holds, by symbols, codes or headers."""
    named_by_field: bool = False
    """Whether its one series is named by a header such as PRC, which any security's file has."""
    skipped: tuple[SkippedRow, ...] = ()
    understood: str = ""
    """One line that gives the encoding, separator, date format and decimal mark."""
    refused: dict[str, str] = field(default_factory=dict)
    """For each series that is left out as unusable, the reason."""
    blank: tuple[str, ...] = ()
    """The series that are named, but have no value at all."""
    warnings: tuple[str, ...] = ()
    no_match: str = ""
    """If the file has no rows because none meets `where`, a message that says so."""
    choices: Choices = field(default_factory=lambda: Choices([], [], {}))

    @cached_property
    def series(self) -> tuple[FileSeries, ...]:
        """Split the rows into series. This is slow for thousands of them; `rows` is not."""
        rows, bounds = self.rows, self.rows.bounds().tolist()
        days, lines = rows.days.astype(np.int64), rows.lines.astype(np.int64)
        return tuple(
            FileSeries(name, column, days[own], rows.values[own], lines[own], self.named)
            for name, column, own in zip(
                rows.names, self.columns, map(slice, bounds, bounds[1:]), strict=True
            )
        )

    def pick(self, wanted: str) -> FileSeries | None:
        """Return the series that `column=wanted` or `symbol=wanted` would give.

        Return None if the file has to be read again with that option to find out.
        """
        name = self.pick_name(wanted)
        return next((series for series in self.series if series.name == name), None)

    def pick_name(self, wanted: str) -> str | None:
        """Do what `pick` does, but return only the name. Raise if that series is unusable."""
        name = self.choices.series_meant(str(wanted))
        if name in self.refused:
            raise PriceFileError(self.refused[name])
        if name in self.blank:
            raise PriceFileError(f"{self.path}: {quoted(name)} has no values")
        return name

    def with_only(self, position: int, name: str) -> "PriceFile":
        """Return the file with only the series at a position of `rows.names`, called `name`."""
        rows = self.rows
        own = slice(*rows.bounds()[position : position + 2])
        codes = np.zeros_like(rows.codes[own])
        return replace(
            self,
            rows=Rows([name], codes, rows.days[own], rows.values[own], rows.lines[own]),
            columns=[self.columns[position]],
            named_by_field=False,
            refused={},
            blank=(),
        )
