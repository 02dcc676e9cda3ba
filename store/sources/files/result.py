"""What a file turned out to hold."""

from dataclasses import dataclass

import pandas as pd

from store.errors import PriceFileError
from store.sources.files.layout.choice import Menu
from store.sources.files.options import quoted
from store.sources.files.skipped import SkippedRow
from store.sources.files.table import Integers


@dataclass(frozen=True, eq=False)
class FileSeries:
    name: str
    """The symbol or the column's name; the file's own name if the header is just a field."""
    column: str
    """The header of the value column, or its position if it has none."""
    closes: pd.Series
    """On ascending dates. A day with two different closes appears twice, in the file's order."""
    lines: Integers
    """The line of each close."""
    named: bool
    """Whether the file says which series this is, by a symbol, a code or a header."""


@dataclass(frozen=True, eq=False)
class PriceFile:
    series: tuple[FileSeries, ...]
    skipped: tuple[SkippedRow, ...]
    understood: str
    """One line: the encoding, separator, date format and decimal mark."""
    refused: dict[str, str]
    """Why each series that is left out is unusable. Reasons and warnings name the file."""
    blank: tuple[str, ...]
    """The series that are named, but have no value at all."""
    warnings: tuple[str, ...]
    _path: str
    _menu: Menu

    def pick(self, wanted: str) -> FileSeries | None:
        """What `column` or `symbol` would give, or None if only reading with it can tell."""
        name = self._menu.series_meant(str(wanted))
        if name in self.refused:
            raise PriceFileError(self.refused[name])
        if name in self.blank:
            raise PriceFileError(f"{self._path}: {quoted(name)} has no values")
        return next((series for series in self.series if series.name == name), None)
