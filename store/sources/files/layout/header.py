"""Read the rows above the data, which give each column's field and perhaps its symbol."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from store.errors import PriceFileError
from store.sources.files.layout.bars import is_bar
from store.sources.files.layout.structure import Layout
from store.sources.files.table import Floats, Row, Table
from store.sources.files.values.numbers import is_missing, is_number
from store.sources.files.vocabulary import BAR, CLOSES, CURRENCIES, Field, Label, fold, read_label

_VALUE_FIELDS = (*CLOSES, *BAR, Field.VOLUME, Field.CHANGE)


@dataclass(frozen=True)
class Column:
    index: int
    dates: int
    """The column that holds this one's dates."""
    header: str
    field: Field = Field.UNKNOWN
    symbol: str = ""
    has_numbers: bool = True
    fault: PriceFileError | None = None
    """The reason why this column is refused, if it is. The others are still read."""

    @property
    def title(self) -> str:
        return self.header or str(self.index + 1)


@dataclass(frozen=True)
class Header:
    cells: Row
    """The row that names the columns; all blank if there is none."""
    width: int | None
    """The most cells that a row of data may have, or None if all rows are alike."""
    columns: list[Column]
    """The columns of numbers, and the others that have a header."""


def read_header(table: Table, layout: Layout, values: Callable[[int], Floats]) -> Header:
    """Choose the row that names the columns, and combine it with any row of symbols."""
    rows = {n: _aligned(table, layout, n) for n, row in enumerate(layout.above) if any(row)}
    rows = {n: row for n, row in rows.items() if _labels_values(row, layout)}
    rows = _without_titles(rows, layout)
    main = next(iter(rows), None)
    if len(rows) > 1:
        main = max(rows, key=lambda n: (*_rank_as_header(rows[n], layout), n))
    cells = [""] * len(table.columns) if main is None else rows.pop(main)
    others = [rows[n] for n in sorted(rows, reverse=True)]
    # A series without values must not change how the other headers are read.
    blank = [n for n in layout.empty if any(row[n] for row in (cells, *others))]
    with_blank = replace(layout, numbers=sorted(layout.numbers + blank)) if blank else layout
    fields, symbols = _fields_and_symbols(cells, others, with_blank)
    if blank and not any(symbols):
        fields, symbols = _fields_and_symbols(cells, others, layout)
    headed = [n for n in layout.texts if cells[n] and not _holds_labels(table, layout, n, cells[n])]
    headed += [n for n in blank if fields[n]]
    follow = _dates_follow_values(layout)

    def dates_of(column: int) -> int:
        nearest = bisect(layout.dates, column) - (0 if follow else 1)
        return layout.dates[min(max(nearest, 0), len(layout.dates) - 1)]

    columns = [
        Column(n, dates_of(n), fields[n], read_label(fields[n]).plain, symbols[n], n not in headed)
        for n in sorted(layout.numbers + headed)
    ]
    is_lone_field = len(columns) == 1 and columns[0].field is not Field.UNKNOWN
    if not any(symbols) and not is_lone_field:
        columns = _split_compounds(_read_initials(_keep_tickers(columns), values))
    return Header(cells, _width(table, layout, main, cells), columns)


def _holds_labels(table: Table, layout: Layout, column: int, header: str) -> bool:
    """Tell whether a column of text cycles through a few words, such as weekdays.

    Such a column is not a series. One word throughout may be a series that failed to download.
    """
    distinct = set(table.cells(column, layout.start).unique()[:1000].to_pylist())
    words = [cell for cell in distinct if not is_missing(cell)]
    is_few = 1 < len(words) <= (len(table) - layout.start) / 3 and not any(map(is_number, words))
    return is_few and read_label(header).plain is Field.UNKNOWN


def _dates_follow_values(layout: Layout) -> bool:
    """Tell whether each series has its dates on its right, and not on its left."""
    # A series without values still shows on which side of its dates each series stands.
    headed = [n for n in layout.empty if any(row[n] for row in layout.above)]
    values = layout.numbers + headed
    return min(values) < layout.dates[0] and max(values) < layout.dates[-1]


def _usual_width(table: Table, layout: Layout) -> int:
    assert table.widths is not None
    return int(Counter(table.widths[layout.start :][:500].tolist()).most_common(1)[0][0])


def _aligned(table: Table, layout: Layout, number: int) -> Row:
    """Return a header row with each cell above its column.

    R and pandas may leave out the header of the first column, which holds the row names.
    """
    row = ["" if _is_blank(cell) else " ".join(cell.split()) for cell in layout.above[number]]
    if table.widths is None or table.widths[number] != _usual_width(table, layout) - 1:
        return row
    first = read_label(row[0]).plain
    if layout.dates[0] == 0:
        # Ask for a known word, or "When,Close" above "2020-01-02,1,234" would be shifted too.
        shifted = first in _VALUE_FIELDS or (table.widths[number] > 1 and _are_tickers(row))
    else:
        shifted = read_label(row[layout.dates[0] - 1]).plain is Field.DATE
    return ["", *row[:-1]] if shifted else row


def _is_blank(header: str) -> bool:
    """Tell whether a header is a mark for a missing value. NA, NAN and NAT are tickers."""
    return is_missing(header) and not (header.isalpha() and header.isupper() and header != "NULL")


def _are_tickers(row: Row) -> bool:
    return all(cell.isupper() and read_label(cell).field is Field.UNKNOWN for cell in row if cell)


def _labels_values(row: Row, layout: Layout) -> bool:
    """Tell whether a row has text above some column of values."""
    several = len(layout.dates) > 1
    return any(row[n] for n in layout.numbers + (layout.dates if several else []))


def _without_titles(rows: dict[int, Row], layout: Layout) -> dict[int, Row]:
    """Drop the rows that a blank row separates from a complete header. They are titles."""
    for number, row in rows.items():
        labels = {row[n] for n in layout.numbers} - {""}
        names_dates = read_label(row[layout.dates[0]]).field is Field.DATE
        after_blank = number > 0 and not any(layout.above[number - 1])
        if after_blank and names_dates and len(labels) == len(layout.numbers):
            return {n: below for n, below in rows.items() if n >= number}
    return rows


def _rank_as_header(row: Row, layout: Layout) -> tuple[int, ...]:
    """Rank a row as the header, against titles, units and other remarks. Higher is better."""
    labels = [row[n] for n in layout.numbers if row[n]]
    known = sum(read_label(label).plain in _VALUE_FIELDS for label in labels)
    above_dates = read_label(row[layout.dates[0]])
    distinct = len(set(labels)) == len(layout.numbers)
    is_remark = above_dates.field is Field.UNKNOWN and bool(above_dates.rest) and len(labels) == 1
    names_fields = 2 * known >= len(labels) >= min(2, len(layout.numbers))
    return (
        names_fields and not is_remark and above_dates.plain is not Field.SYMBOL,
        distinct and above_dates.field in (Field.DATE, Field.TIME),
        distinct and above_dates.plain in (Field.SYMBOL, Field.NAME),
        distinct and not any(fold(label) in CURRENCIES for label in labels),
        len(labels),
        not row[layout.dates[0]],
    )


def _fill_merged_cells(row: Row, layout: Layout) -> Row:
    """Spread each merged cell over the blanks on its right, up to the next column of dates."""
    filled, last, dates = [], "", set(layout.dates)
    for column, cell in enumerate(row):
        if column in dates:
            heads_block = len(layout.dates) > 1 and read_label(cell).plain is not Field.DATE
            last = cell if heads_block else ""
        elif cell and not cell.startswith("Unnamed: "):
            last = cell
        filled.append(last)
    return filled


def _fields_and_symbols(main: Row, others: list[Row], layout: Layout) -> tuple[Row, Row]:
    """Return each column's field and symbol, from the main header row and the others.

    Another row gives the symbols if it tells repeated fields apart, or names one symbol for all.
    """

    def names_symbols(row: Row) -> bool:
        return any(read_label(row[n]).plain is Field.SYMBOL for n in {0, layout.dates[0]})

    if not others:
        return main, [""] * len(main)
    fields = _fill_merged_cells(main, layout)
    labels = [fields[n] for n in layout.numbers]
    has_fields = any(read_label(label).plain in _VALUE_FIELDS for label in labels)
    repeats = len(set(labels)) < len(labels)
    for other in sorted(others, key=names_symbols, reverse=True):
        symbols = _fill_merged_cells(other, layout)
        names = [symbols[n] for n in layout.numbers]
        pairs = set(zip(labels, names, strict=True))
        if not all(names) or len(pairs) < len(labels):
            continue
        if repeats and len(set(names)) > 1:
            return (symbols, fields) if names_symbols(main) else (fields, symbols)
        everywhere = len(names) > 1 and all(other[n] == names[0] for n in layout.numbers)
        if has_fields and (names_symbols(other) or everywhere) and fold(names[0]) not in CURRENCIES:
            return fields, symbols
    return main, [""] * len(main)


def _keep_tickers(columns: list[Column]) -> list[Column]:
    """Treat LOW, NAV and DIV as tickers if they stand among others, such as AAPL and MSFT."""
    unknown = [c for c in columns if c.field is Field.UNKNOWN and c.header.isupper()]
    bars = {column.field for column in columns}.intersection(BAR)
    in_capitals = all(column.header.isupper() for column in columns if column.has_numbers)
    if len(unknown) < 2 or len(bars) > 2 or not in_capitals:
        return columns
    is_ticker = re.compile("(?!LAST|VOL$|PRC$)[A-Z]{1,4}").fullmatch
    return [replace(c, field=Field.UNKNOWN) if is_ticker(c.header) else c for c in columns]


def _read_initials(columns: list[Column], values: Callable[[int], Floats]) -> list[Column]:
    """Read O, H, L and C as a bar's fields if their values form one. They are tickers too."""
    at = {column.header.lower(): column.index for column in columns}
    if not at.keys() >= set("ohlc") or not is_bar(*(values(at[letter]) for letter in "ohlc")):
        return columns
    letters = dict(zip((*"ohlc", "adjc"), (*BAR, Field.CLOSE, Field.ADJUSTED), strict=True))
    return [replace(c, field=letters.get(c.header.lower(), c.field)) for c in columns]


def _read_labels(columns: list[Column]) -> dict[int, Label]:
    """Read each header. Beside B.Close, the A in A.Close is a ticker, not a filler word."""
    labels = {column.index: read_label(column.header) for column in columns}
    named = [(c.header, label) for c in columns if (label := labels[c.index]).rest != c.header]
    # The text before and after the symbol, such as ("", ".Close").
    templates = {header.partition(label.rest)[::2]: label for header, label in named if label.rest}
    for column in columns if templates else ():
        for word in re.finditer(r"[^\W_]+", header := column.header):
            twin = templates.get((header[: word.start()], header[word.end() :]))
            if twin and (len(word[0]) == 1 or word[0].isupper() != header.isupper()):
                labels[column.index] = replace(twin, rest=word[0])
    return labels


def _split_compounds(columns: list[Column]) -> list[Column]:
    """Split headers that hold a symbol and a field: AAPL.Close, ('Close', 'AAPL')."""
    read = _read_labels(columns)
    fields = {c.index: Field.UNKNOWN if read[c.index].rest else c.field for c in columns}
    if any(fields[column.index] in CLOSES and column.has_numbers for column in columns):
        return columns
    labels = {
        c.index: read[c.index]
        for c in columns
        if fields[c.index] is Field.UNKNOWN and (c.has_numbers or read[c.index].field in CLOSES)
    }
    closes = {label.rest for label in labels.values() if label.field in CLOSES}
    if not labels or any(label.rest not in closes for label in labels.values()):
        return columns
    if any(label.field is Field.UNKNOWN or not label.rest for label in labels.values()):
        return columns
    # "SPX Index" and "Russell Value" are whole names, not a symbol and a field.
    may_be_names = any(label.field is Field.PRICE or label.is_rare for label in labels.values())
    if len(closes) == len(labels) and may_be_names:
        return columns
    return [
        replace(column, field=labels[column.index].field, symbol=labels[column.index].rest)
        for column in columns
        if column.index in labels
    ]


def _width(table: Table, layout: Layout, main: int | None, cells: Row) -> int | None:
    """Return the most cells that a row of data may have, or None if all rows are alike."""
    if table.widths is None:
        return None
    usual = _usual_width(table, layout)
    if main is None:
        return usual
    named = max(number + 1 for number, cell in enumerate(cells) if cell)
    width = max(int(table.widths[main]), named)
    if table.separator == " " and width != usual:
        raise PriceFileError(
            f"the header on line {table.lines[main]} has {width} words but the rows have {usual} "
            "cells; separate the columns with commas or tabs",
            code="header-width",
        )
    return width
