"""The result of reading a file."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from store.prices.closes import date_of
from store.sources.files.layout.choice import Choices
from store.sources.files.skipped import SkippedRow
from store.sources.rows import Part, Rows


class LastRow(NamedTuple):
    """The last close on a file's last line."""

    name: str
    day: date
    value: float


@dataclass(frozen=True, eq=False)
class PriceFile(Part):
    """The rows of a file, and how it was understood. Each series' rows are in order of day."""

    columns: list[str] = field(default_factory=list)
    """For each of `rows.names`, the header or position of its value column."""
    named: bool = False
    """Whether the file says which series it holds, by symbols, codes or headers."""
    skipped: tuple[SkippedRow, ...] = ()
    understood: str = ""
    """One line that gives the encoding, separator, date format and decimal mark."""
    choices: Choices = field(default_factory=lambda: Choices([], [], {}))
    open_line: int | None = None
    """The number of the last line, if it has no newline."""

    @property
    def open_row(self) -> LastRow | None:
        """The close that would be cut if the file's writer had stopped in the middle of a line."""
        rows = self.rows
        if not (self.open_line and len(on_it := np.flatnonzero(rows.lines == self.open_line))):
            return None
        name = rows.names[int(rows.bounds().searchsorted(on_it[-1], "right")) - 1]
        return LastRow(name, date_of(rows.days[on_it[-1]]), float(rows.values[on_it[-1]]))

    def with_only(self, position: int, name: str) -> "PriceFile":
        """Return the file with only the series at a position of `rows.names`, called `name`."""
        rows = self.rows
        own = slice(*rows.bounds()[position : position + 2])
        sizes, times = rows.sizes[[position]], None if rows.times is None else rows.times[own]
        return replace(
            self,
            rows=Rows([name], sizes, rows.days[own], rows.values[own], rows.lines[own], times),
            columns=[self.columns[position]],
            named_by_field=False,
            refused={},
            blank=(),
        )
