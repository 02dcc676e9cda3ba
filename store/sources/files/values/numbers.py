"""Read columns of numbers, with one decimal mark for the whole file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.options import quoted, setting
from store.sources.files.table import (
    Floats,
    Mask,
    Table,
    TextColumn,
    as_mask,
    matches,
    only_figures,
    spread,
)
from store.sources.files.values.fractions import mistaken_for_thousands

_MISSING_WORDS = """. .. ... - -- --- \u2013 \u2014 ? null none nan nat na n/a n.a. <na> nd n/d n.d.
    k.a. \\n #na #nv #n/d #n/b $-"""
_MISSING = frozenset(["", "$ -", *_MISSING_WORDS.split()])  # And whatever starts with #N/A.
_MISSING_CELLS = pa.array(sorted(_MISSING))

_SPACES = " \u00a0\u202f\u2009"
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪฿￥円元]|USD|EUR|GB[PXp]|CHF|JPY|CNY|[HS][KG]D|INR|[AC][UA]D|NZD|[SND][EOK]K"
    r"|PLN|CZK|HUF|TRY|TL|RUB|BRL|MXN|ZAR|KRW|kr\.?|zł|Kč|Ft|S?Fr\.|Rs\.?|lei|pts|Pkt\.?)"
)
_UNITS = rf"^([-+(]?){_CURRENCY}[{_SPACES}]*|[{_SPACES}]*(?:{_CURRENCY}|%)(\)?)$"
_GROUPING = f"[{_SPACES}'\u2019]"
_NUMBER = re.compile(
    rf"[-+\u2212\u2013(]?(?:{_CURRENCY}[{_SPACES}]*)?[-+(]?(?:[.,]?\d(?:[\d.,]|{_GROUPING}\d)*"
    rf"(?:[eE][-+]?\d+)?|(?i:inf|infinity))[{_SPACES}]*(?:{_CURRENCY}|[%KkMB])?[-)]?"
)
_OTHER_MARK = {".": ",", ",": "."}
# A single mark with three digits after it may be a decimal mark or a thousands mark.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_CLEAR_POINT = re.compile(r"\d+\.(\d\d?|\d{4,})", re.ASCII)


def _written_with(mark: str) -> str:
    """Return the pattern of a number that has this decimal mark, and perhaps thousands marks."""
    group = f"(?:[{_OTHER_MARK[mark]}]|{_GROUPING})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[-+]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


_WRITTEN_WITH = {mark: _written_with(mark) for mark in ".,"}
_WITH_POINT, _WITH_COMMA = (re.compile(_WRITTEN_WITH[mark], re.ASCII) for mark in ".,")


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """NaN where a cell is missing or unreadable."""
    unreadable: Mask


class NumberColumns:
    """Reads the columns of a table as numbers, from row `start` on, and each only once."""

    def __init__(self, table: Table, start: int) -> None:
        self._table, self._start = table, start
        self._read: dict[tuple[int, str], Numbers] = {}

    def read(self, column: int, mark: str) -> Numbers:
        if (column, mark) not in self._read:
            self._read[column, mark] = read_numbers(self._table, column, self._start, mark)
        return self._read[column, mark]

    def guess(self, column: int) -> Floats:
        """Return values good enough for comparing columns, before the decimal mark is known."""
        numbers = self.read(column, ".")
        if numbers.unreadable.any():
            with_comma = self.read(column, ",")
            if with_comma.unreadable.sum() < numbers.unreadable.sum():
                return with_comma.values
        return numbers.values


def is_missing(cell: str) -> bool:
    lowered = cell.lower()
    return lowered in _MISSING or lowered.startswith("#n/a")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def missing(cells: TextColumn) -> Mask:
    """Tell for each cell whether it is blank or a mark for a missing value."""
    lowered = pc.ascii_lower(cells)
    return as_mask(pc.or_(pc.is_in(lowered, _MISSING_CELLS), pc.starts_with(lowered, "#n/a")))


def read_numbers(table: Table, column: int, start: int, mark: str) -> Numbers:
    """Read a column from row `start` on. Cells stored as numbers ignore the decimal mark."""
    cells = table.cells(column, start)
    stored = table.stored_numbers.get(column)
    if mark == "." or stored is None:
        return _read(cells, mark)
    as_text, as_stored = _read(cells, mark), _read(cells, ".")
    return Numbers(
        np.where(stored[start:], as_stored.values, as_text.values),
        np.where(stored[start:], as_stored.unreadable, as_text.unreadable),
    )


def _read(cells: TextColumn, mark: str) -> Numbers:
    if mark == "." and (plain := _as_plain_numbers(cells)):
        return plain
    absent = missing(cells)
    if mark == "." and (plain := _as_plain_numbers(pc.if_else(absent, "nan", cells))):
        return plain
    readable = matches(cells, _WRITTEN_WITH[mark])
    if not np.all(readable | absent):
        cells = _without_units(cells)
        readable = matches(cells, _WRITTEN_WITH[mark])
    if matches(cells, _GROUPING).any():
        readable = readable & ~mistaken_for_thousands(cells)
        cells = pc.replace_substring_regex(cells, _GROUPING, "")
    cells = pc.replace_substring(pc.if_else(readable, cells, "nan"), _OTHER_MARK[mark], "")
    values = pc.replace_substring(cells, ",", ".").cast(pa.float64()).to_numpy()
    return Numbers(values, ~readable & ~absent)


def _as_plain_numbers(cells: TextColumn) -> Numbers | None:
    """Convert the cells quickly, or return None if one is not a plain number."""
    try:
        for cell in cells[:16].to_pylist():  # Arrow is slow to fail on a whole column.
            float(cell)
        return Numbers(cells.cast(pa.float64()).to_numpy(), np.zeros(len(cells), np.bool_))
    except ValueError:  # Arrow's error is one too.
        return None


def _without_units(cells: TextColumn) -> TextColumn:
    """Remove currency and percent signs, and write (5) and 5- as -5."""
    cells = pc.replace_substring_regex(cells, "^[\u2212\u2013]", "-")
    cells = pc.replace_substring_regex(cells, _UNITS, r"\1\2")
    return pc.replace_substring_regex(cells, r"^\((.+)\)$|^(.*\d)-$", r"-\1\2")


def decide_mark(
    table: Table, start: int, dated: Mask, chosen: Sequence[int], every: Sequence[int]
) -> str:
    """Decide the decimal mark from the `chosen` columns, or if they leave it open, `every` one."""
    if not table.stored_numbers and (mark := _mark_of_sample(table, start, dated, chosen)):
        return mark
    texts = {column: _text_numbers(table, column, start, dated) for column in chosen}
    ambiguous = {column: matches(cells, _AMBIGUOUS) for column, cells in texts.items()}
    column = next((column for column in chosen if ambiguous[column].any()), None)
    if column is None:
        return _shown_mark(table, start, texts) or "."
    texts |= {n: _text_numbers(table, n, start, dated) for n in every if n not in texts}
    if mark := _shown_mark(table, start, texts):
        return mark
    row = int(ambiguous[column].argmax())
    cell: str = texts[column][row].as_py()
    if mark := _mark_by_size(table, column, start, ambiguous[column], cell[-4]):
        return mark
    # A comma-separated file would need quotes around numbers with decimal commas.
    if table.separator == "," and not table.has_quotes:
        return "."
    raise PriceFileError(
        f"the decimal mark is ambiguous: {quoted(cell)} on line {table.lines[start + row]} could "
        f"be {cell.replace(',', '.')} or {cell.replace(cell[-4], '')}; "
        f"{setting('decimal')} to '.' or ','",
        code="ambiguous-decimal-mark",
    )


def _mark_of_sample(table: Table, start: int, dated: Mask, chosen: Sequence[int]) -> str | None:
    """Return the mark that a dozen rows show clearly, which is the usual case."""
    rows = [row for row in spread(start, len(table), 12) if dated[row - start]]
    sample = [table.columns[n][row].as_py().strip() for n in chosen for row in rows]
    if len(sample) > 2 and all(map(_CLEAR_POINT.fullmatch, sample)):
        return "."
    fits = Counter((bool(_WITH_POINT.match(c)), bool(_WITH_COMMA.match(c))) for c in sample)
    points, commas, either = fits[True, False], fits[False, True], fits[True, True]
    if (points and commas) or points + commas <= min(either, 2 + either // 20):
        return None
    return "." if points else ","


def _text_numbers(table: Table, column: int, start: int, dated: Mask) -> TextColumn:
    """Return a column's cells without units. Undated rows and stored numbers are blanked."""
    cells = pc.if_else(dated, table.cells(column, start), "")
    if column in table.stored_numbers:
        cells = pc.if_else(table.stored_numbers[column][start:], "", cells)
    return cells if only_figures(cells) else _without_units(pc.utf8_rtrim(cells, "KMB"))


def _shown_mark(table: Table, start: int, texts: dict[int, TextColumn]) -> str | None:
    """Return the mark of the cells that can be read in only one way. Ignore a rare typo."""
    shows = {mark: np.zeros(len(table) - start, np.bool_) for mark in ".,"}
    for cells in texts.values():
        point, comma = (matches(cells, _WRITTEN_WITH[mark]) for mark in ".,")
        shows["."] |= point & ~comma
        shows[","] |= comma & ~point
    rarer, commoner = sorted(shows, key=lambda mark: int(shows[mark].sum()))
    if shows[rarer].sum() * 20 > shows[commoner].sum():
        point_line, comma_line = (table.lines[start + shows[mark].argmax()] for mark in ".,")
        raise PriceFileError(
            f"line {point_line} has a decimal point but line {comma_line} has a decimal comma; "
            f"correct the file, or {setting('decimal')}",
            code="mixed-decimal-marks",
        )
    return commoner if shows[commoner].any() else None


def _mark_by_size(
    table: Table, column: int, start: int, is_ambiguous: Mask, mark: str
) -> str | None:
    """Decide the mark from neighbouring values: 1.002 is 1002 after 998, and 1.002 after 1."""
    values = np.abs(read_numbers(table, column, start, mark).values)
    rows = np.flatnonzero(np.isfinite(values) & (values > 0))
    crossings = np.diff(is_ambiguous[rows].astype(np.int64))
    if not crossings.any():
        return None
    decades = np.median((-np.diff(np.log10(values[rows])) * crossings)[crossings != 0])
    if abs(decades) < 0.3:
        return mark
    return _OTHER_MARK[mark] if abs(decades - 3) < 0.3 else None
