"""Find the column that says which series each row of a long table belongs to."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from store.errors import PriceFileError
from store.sources.files.layout.bars import is_whole
from store.sources.files.layout.evidence import Candidate, SplitStrength, judge
from store.sources.files.layout.header import Header
from store.sources.files.layout.structure import Layout
from store.sources.files.limits import LIMITS
from store.sources.files.options import NO_SYMBOL_COLUMN, ReadOptions, find_column, quoted, setting
from store.sources.files.table import Floats, Integers, Mask, Table, encode
from store.sources.files.values.times import NO_DAY, Stamps
from store.sources.files.vocabulary import (
    CLOSES,
    NAMING,
    Field,
    Label,
    fold,
    read_label,
    vendor_field,
)
from store.sources.rows import DAY


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    names: list[str]
    are_codes: bool
    """Whether they only serve to tell series apart. A lone series then takes its file's name."""


def find_symbols(
    table: Table,
    layout: Layout,
    header: Header,
    stamps: Stamps,
    values: Callable[[int], Floats],
    options: ReadOptions,
) -> tuple[Symbols | None, list[str]]:
    """Return the table's symbols or None, and a warning if it may hold several series even so."""
    days = stamps.days
    if options.symbol_column is not None:
        return _given_symbols(table, layout, header, days, str(options.symbol_column)), []
    if len(table.columns) == 2 and layout.numbers:
        return None, []  # There are only dates and prices.
    search = _Search(table, layout, header.cells, days, stamps.clocks, values, options)
    if not search.columns or len(layout.dates) > 1 or not search.dated.any():
        return None, []
    if headed := search.headed_as_symbols():
        return headed, []
    evidence, symbols = search.likeliest()
    if evidence is SplitStrength.CLEAR:
        return symbols, []
    if evidence is SplitStrength.NONE:
        return None, []

    line = table.lines[layout.start + int(np.argmax(symbols.codes == 1))]
    change = f"{quoted(symbols.names[0])} becomes {quoted(symbols.names[1])} on line {line}"
    title = header.cells[symbols.column] or str(symbols.column + 1)
    to_split = (
        f"to read one of them, {setting('symbol')}, or for all, {setting('symbol_column')} to "
        f"{quoted(title)}"
    )
    if evidence is SplitStrength.UNCLEAR and options.column is None:
        as_one = f"if they are one, {setting('column')} to the close"
        raise PriceFileError(
            f"{change}, so these may be several series; {to_split}; {as_one}",
            code="ambiguous-symbols",
        )
    return None, [f"{change}, but the prices are read as one series; {to_split}"]


def _given_symbols(
    table: Table, layout: Layout, header: Header, days: Integers, wanted: str
) -> Symbols | None:
    if fold(wanted) == NO_SYMBOL_COLUMN and wanted not in header.cells:
        return None
    column = find_column(header.cells, wanted, "symbol_column")
    symbols = read_symbols(table, layout.start, column, days)
    if column in layout.dates or not symbols.names:
        content = "holds the dates" if symbols.names else "is empty"
        raise PriceFileError(
            f"column {quoted(wanted)} {content}; {setting('symbol_column')} to another",
            code="bad-symbol-column",
        )
    if all(re.fullmatch(r"\d+\.0", name) for name in symbols.names):
        # pandas writes whole numbers as 70001.0 in a column that has a gap.
        return replace(symbols, names=[name.removesuffix(".0") for name in symbols.names])
    return symbols


@dataclass(frozen=True)
class _Search:
    """The search for the column of symbols, when no option says which column it is."""

    table: Table
    layout: Layout
    headers: Sequence[str]
    days: Integers
    clocks: Integers
    values: Callable[[int], Floats]
    options: ReadOptions

    @cached_property
    def dated(self) -> Mask:
        """A mask of the rows that have a date."""
        return np.not_equal(self.days, NO_DAY)

    @cached_property
    def fields(self) -> list[Field]:
        return [_field(header) for header in self.headers]

    @cached_property
    def columns(self) -> list[int]:
        """The columns that may hold symbols: text first, in the order of `NAMING`, then numbers."""
        fields = self.fields
        texts = sorted(self.layout.texts, key=lambda n: (*NAMING, fields[n]).index(fields[n]))
        return texts + self.numeric

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of whole numbers that may be codes, such as 7203."""
        layout = self.layout
        beside_prices = {0, *layout.numbers[:16]}.difference(layout.dates, layout.texts)
        if len(layout.numbers) == 1:
            beside_prices -= {*layout.numbers}
        # A column that holds only the ticker NA looks empty.
        seems_empty = {n for n in layout.empty if self.fields[n] in NAMING}
        return sorted(seems_empty.union(filter(self._may_be_codes, beside_prices)))

    @cached_property
    def asked(self) -> set[str]:
        """The symbols that the options may be asking for. A column that holds one has symbols."""
        names = (self.options.symbol, self.options.column)
        column_numbers = {str(n + 1) for n in self.layout.numbers}
        return {fold(str(name)) for name in names if name} - column_numbers

    def headed_as_symbols(self) -> Symbols | None:
        """Return the symbols of a column whose header says that it holds them, if there is one."""
        # A file of bars may span only hours, which are too few to show how its rows divide.
        headings = (Field.SYMBOL, Field.NAME) if self.options.realized else (Field.SYMBOL,)
        for column in self.columns:
            if self.fields[column] in headings and (symbols := self._read(column)).names:
                return symbols
        if any(field in CLOSES for field in self.fields):
            return None
        for column in self.columns:
            if vendor_field(self.headers[column]) is Field.SYMBOL:
                symbols = self._read(column)
                # With `column` set, stores may already know these series by another column.
                if symbols.names and (self.options.column is None or self._is_asked(symbols)):
                    return symbols
        return None

    def likeliest(self) -> tuple[SplitStrength, Symbols]:
        """Return the best evidence that any column gives, and that column's symbols.

        If several give the same evidence, the one that tells the most rows apart is chosen.
        """
        closes = [n for n in self.layout.numbers if self.fields[n] in CLOSES]
        others = [n for n in self.layout.numbers if n not in self.numeric]
        priced = closes[:1] or others[:16] or self.numeric
        judged = []
        for column in self.columns:
            symbols = self._read(column)
            candidate = self._candidate(symbols, first_price=priced[0])
            evidence = judge(candidate, (self.values(n)[self.dated] for n in priced))
            if evidence and self._is_asked(symbols):
                evidence = SplitStrength.CLEAR
            judged.append((evidence, candidate.distinct_rows, len(symbols.names) > 1, symbols))
        evidence, *_, symbols = max(judged, key=lambda entry: entry[:3])
        return evidence, symbols

    def _read(self, column: int) -> Symbols:
        symbols = read_symbols(self.table, self.layout.start, column, self.days)
        return replace(symbols, are_codes=self.fields[column] is Field.CODE)

    def _is_asked(self, symbols: Symbols) -> bool:
        return bool(self.asked and self.asked.intersection(map(fold, symbols.names)))

    def _candidate(self, symbols: Symbols, first_price: int) -> Candidate:
        column = symbols.column
        header, is_numeric = self.headers[column], column in self.numeric
        is_frame_index = column == 0 and not header and not is_numeric
        field = Field.NAME if is_frame_index else self.fields[column]
        days = self.days[self.dated]
        return Candidate(
            label=Label(field, read_label(header).rest),
            names=symbols.names,
            codes=symbols.codes[self.dated],
            days=days,
            moments=days * DAY + self.clocks[self.dated] if self.options.realized else days,
            numbers=self.values(column)[self.dated] if is_numeric else None,
            leads_row=column < (self.layout.dates[0] if is_numeric else first_price),
        )

    def _may_be_codes(self, column: int) -> bool:
        """Tell whether whole numbers are headed as codes, or are few and often repeated."""
        cells, field = self.table.columns[column], self.fields[column]
        is_headed = field in NAMING
        starts_whole = field is Field.UNKNOWN and cells[self.layout.start].as_py().isdecimal()
        if not (is_headed or starts_whole):
            return False
        are_few = 5 * len(cells.unique()) <= len(self.table) + 5
        return are_few or (is_headed and is_whole(self.values(column)))


def _field(header: str) -> Field:
    """Return the meaning of a header over a column of symbols. There, "Index" is not a price."""
    label = read_label(header)
    if fold(header) in ("index", "indice", "indeks") or "name" in fold(header):
        return Field.NAME
    return label.field if label.field in NAMING else label.plain


def read_symbols(table: Table, start: int, column: int, days: Integers) -> Symbols:
    """Read a column as symbols. Only the cells of rows with a date count."""
    dated = days != NO_DAY
    codes, names = encode(table.cells(column, start))
    if not "".join(names).isascii():
        # An accented letter can be written in two ways, which must give one name.
        positions, names = encode(pa.array([normalize("NFC", name) for name in names]))
        codes = positions[codes]
    codes, names = _merge_spellings(codes, names, days)
    used = np.bincount(codes[dated], minlength=len(names)) > 0
    if "" in names:
        used[names.index("")] = False
    renumbered = np.where(used, used.cumsum() - 1, -1)
    kept = list(compress(names, used.tolist()))
    return Symbols(column, np.where(dated, renumbered[codes], -1), kept, are_codes=False)


def _merge_spellings(
    codes: Integers, names: list[str], days: Integers
) -> tuple[Integers, list[str]]:
    """Count a stray "spx" as "SPX", unless both have closes on the same day."""
    dated = days[days != NO_DAY]
    if len(names) > 2 * LIMITS["series"] or not len(dated) or dated.min() == dated.max():
        return codes, names
    counts, merged = np.bincount(codes), list(names)
    earliest: dict[str, int] = {}
    for code, name in enumerate(names):
        twin = earliest.setdefault(fold(normalize("NFKC", name)), code)
        if twin != code and not np.isin(days[codes == code], days[codes == twin]).any():
            codes = np.where(codes == code, twin, codes)
            if counts[code] > counts[twin]:
                merged[twin] = name
    return codes, merged
