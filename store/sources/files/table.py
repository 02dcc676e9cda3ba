"""A file's cells as text, whatever its format, before their meaning is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

TextColumn = Any  # A pyarrow string array without nulls; pyarrow ships no types.
Row = list[str]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# Spaces of all kinds, stray byte-order marks, and what spreadsheets add to keep a cell as text.
PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\x1a\"'="


@dataclass(frozen=True)
class Table:
    columns: Sequence[TextColumn]
    lines: Integers
    """The line of the file on which each row starts."""
    origin: str
    """A description of the format, such as "utf-8, separator ','"."""
    widths: Integers | None = None
    """The number of cells in each row, or None if all rows have the same number."""
    stored_numbers: dict[int, Mask] = field(default_factory=dict)
    """For each column, the cells that a binary format held as numbers. They have decimal points."""
    separator: str | None = None
    has_quotes: bool = False
    ends_mid_line: bool = False
    name_in_zip: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, column: int, start: int = 0) -> TextColumn:
        """Return a column's cells from row `start` on, without padding."""
        cells = self.columns[column].slice(start)
        return cells if only_figures(cells) else pc.utf8_trim(cells, PADDING)

    def with_rows(self, keep: Mask) -> "Table":
        """Return the table with only some of its rows."""
        return replace(
            self,
            columns=[column.filter(keep) for column in self.columns],
            lines=self.lines[keep],
            widths=None if self.widths is None else self.widths[keep],
            stored_numbers={n: flags[keep] for n, flags in self.stored_numbers.items()},
            ends_mid_line=self.ends_mid_line and bool(keep[-1]),
        )

    def rows(self, numbers: Sequence[int]) -> list[list[str]]:
        """Return some rows as lists of cells, without padding."""
        wanted = pa.array(numbers, pa.int64())
        taken = [column.take(wanted).to_pylist() for column in self.columns]
        return [[cell.strip(PADDING) for cell in row] for row in zip(*taken, strict=True)]


def only_figures(cells: TextColumn) -> bool:
    """Tell whether the cells hold only digits and the marks + , - . / : (a quick test)."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)
    first, last = starts[cells.offset], starts[cells.offset + len(cells)]
    if first == last:
        return True
    text = np.frombuffer(data, np.uint8)[first:last]
    return bool(text.min() >= ord("+") and text.max() <= ord(":"))


def spread(start: int, stop: int, count: int) -> list[int]:
    """Return up to `count` positions spread evenly over a range, including both ends."""
    if stop - start <= count:
        return list(range(start, stop))
    return [start + (stop - 1 - start) * step // (count - 1) for step in range(count)]


def as_mask(flags: Any) -> Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=np.bool_)


def matches(cells: TextColumn, pattern: str) -> Mask:
    """Tell for each cell whether it contains a regular expression."""
    return as_mask(pc.match_substring_regex(cells, pattern))


def encode(cells: TextColumn) -> tuple[Integers, list[str]]:
    """Return each cell's position among the distinct cells, and those in order of appearance."""
    encoded = cells.dictionary_encode()
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()  # Quicker than to_pylist.
    return encoded.indices.to_numpy().astype(np.int64), distinct
