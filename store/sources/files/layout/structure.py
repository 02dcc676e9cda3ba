"""Find where a table's data starts, and which columns hold dates, numbers and text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from store.errors import PriceFileError
from store.sources.files.layout.date_columns import (
    is_date_number,
    numeric_date_columns,
    text_date_columns,
    trading_dates,
)
from store.sources.files.options import quoted, setting
from store.sources.files.table import Row, Table, encode, spread
from store.sources.files.values.numbers import is_missing, is_number, missing
from store.sources.files.values.spellings import (
    first_of_month,
    is_date,
    is_time,
)
from store.sources.files.vocabulary import CLOSES, Field, read_label

_MOST_ROWS_ABOVE_DATA = 1000
_PLAIN_ROW = re.compile(r"\d{4}-\d\d-\d\d(\x00\d+(\.\d+)?)+", re.ASCII)
_PRICE = re.compile(r"[\d,.]{1,7}[.,]0*[1-9]\d*")


class NoPricesError(PriceFileError):
    """Nothing in a table looks like prices, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class Layout:
    start: int
    """The first row after the titles and headers."""
    above: list[Row]
    """The rows before it."""
    dates: list[int]
    """The columns that date the prices. The other lists are columns too, by what they hold."""
    numbers: list[int]
    texts: list[int]
    times: list[int]
    empty: list[int]


def find_layout(table: Table, date_format: str | None) -> Layout:
    """Work out a table's layout from a sample of its rows, or raise NoPricesError."""
    positions = sorted({*range(min(len(table), 8)), *spread(0, len(table), 12)})
    if len(table) <= 60:
        positions = list(range(len(table)))
    rows = table.rows(positions)
    if _is_plain(rows):
        numbers = list(range(1, len(table.columns)))
        return Layout(1, rows[:1], dates=[0], numbers=numbers, texts=[], times=[], empty=[])
    return _search_layout(table, dict(zip(positions, rows, strict=True)), date_format)


def _is_plain(rows: list[Row]) -> bool:
    """Tell whether rows are one header, then ISO dates and plain numbers, as most files are.

    The search would find the same layout, but would add a fifth to the time for such a file.
    """
    if len(rows) < 4 or not all(_PLAIN_ROW.fullmatch("\0".join(row)) for row in rows[1:]):
        return False
    first, *others = (read_label(header).plain for header in rows[0])
    return first is Field.DATE and Field.TIME not in others and Field.SYMBOL not in others


def _search_layout(table: Table, sample: dict[int, Row], date_format: str | None) -> Layout:
    head = list(sample.values())[:8]

    test = partial(is_date, date_format=date_format)
    dates = text_date_columns(list(sample.values()), test)
    if not dates:
        test = partial(is_date_number, date_format=date_format)
        head = table.rows(range(min(len(table), 40)))
        dates = numeric_date_columns(head, sample, test)
    if not dates:
        raise _no_dates(table, sample)

    def is_dated(row: Row) -> bool:
        return any(test(row[column]) for column in dates)

    start, above = _find_start(table, head, dates, is_dated)
    body = {position: row for position, row in sample.items() if position >= start}
    body = {position: row for position, row in body.items() if is_dated(row)} or body
    found: dict[str, list[int]] = {"numbers": [], "texts": [], "times": [], "empty": []}
    for column in range(len(table.columns)):
        if column not in dates:
            cells = {position: row[column] for position, row in body.items()}
            headers = [row[column] for row in above[-3:]]
            if content := _classify_column(table, column, start, cells, headers):
                found[content].append(column)
    if not found["numbers"]:
        _refuse_dates_across(table, sample)
        raise NoPricesError(f"there are dates from line {table.lines[start]} on, but no prices")
    dates = trading_dates(dates, found["numbers"], above, list(body.values()))
    return Layout(start, above, dates, **found)


def with_months_as_days(table: Table) -> Table | None:
    """Replace the months in the first column, such as 2020.01, by their first days.

    Return None if that column does not hold months.
    """
    cells = table.cells(0)
    sample = [cells[row].as_py() for row in spread(0, len(cells), 12)]
    if 2 * sum(map(bool, map(first_of_month, sample))) <= len(sample):
        return None
    codes, distinct = encode(cells)
    days = pa.array([first_of_month(cell) or cell for cell in distinct]).take(codes)
    return replace(table, columns=[days, *table.columns[1:]])


def _refuse_dates_across(table: Table, sample: dict[int, Row]) -> None:
    for number, row in sample.items():
        if sum(map(is_date, row)) > max(2, len(row) // 2):
            line = table.lines[number]
            raise NoPricesError(f"the dates run along line {line}; they must run down a column")


def _no_dates(table: Table, sample: dict[int, Row]) -> NoPricesError:
    """Return the error for a table in which no column of dates was found."""
    _refuse_dates_across(table, sample)
    rows = [(table.lines[n], row) for n, row in sample.items() if any(row)]
    if not any(character.isdigit() for _, row in rows for cell in row for character in cell):
        return NoPricesError("there are no rows of dates and prices")
    line, row = rows[len(rows) // 2]
    return NoPricesError(
        f"found no column of daily dates beside the values (line {line} has "
        f"{', '.join(map(quoted, row[:4]))}); if there is one, {setting('date_format')}"
    )


def _find_start(
    table: Table, head: list[Row], dates: list[int], is_dated: Callable[[Row], bool]
) -> tuple[int, list[Row]]:
    """Return the number of the first row of data, and the rows above it."""

    def others(row: Row) -> list[str]:
        return [cell for n, cell in enumerate(row) if n not in dates and not is_missing(cell)]

    def is_record(row: Row) -> bool:
        return is_dated(row) and any(map(is_number, others(row)))

    def names_dates(row: Row) -> bool:
        named = (Field.DATE, Field.SYMBOL, Field.NAME)
        return any(read_label(row[column]).plain in named for column in dates)

    def is_header(row: Row) -> bool:
        if _is_column_numbering(row, dates):
            return True
        if is_dated(row):
            return False
        if names_dates(row):
            return True
        if any(row[column][:1].isdigit() for column in dates):
            return False  # A mistyped date, or today's time of day.
        return not others(row) or not all(map(is_number, others(row)))

    if not any(map(is_record, head[:-3])) or not any(map(is_header, head)):
        head = table.rows(range(min(len(table), 40)))
    if not any(map(is_record, head)):
        head = table.rows(range(min(len(table), _MOST_ROWS_ABOVE_DATA)))
    records = [n for n, row in enumerate(head) if is_record(row)]
    first = records[0] if records else len(head)
    headers = [n for n in range(first) if is_header(head[n])]
    if not any(names_dates(head[n]) for n in headers):
        # A title may hold a date and a number. It is not data if the header comes after it.
        limit = records[2] if len(records) > 2 else records[-1] if records else 0
        headers += [n for n in range(first, limit) if names_dates(head[n]) and is_header(head[n])]
    start = headers[-1] + 1 if headers else 0
    unnamed = start < first and not any(head[start][n] for n in dates)
    if unnamed and not any(others(row) for row in head[:start]):
        start += 1  # The row names the series by numbers, and has no header for the dates.
    if start >= len(table):
        raise NoPricesError("there are no rows of dates and prices")
    return start, [
        [""] * len(row) if _is_column_numbering(row, dates) else row for row in head[:start]
    ]


def _is_column_numbering(row: Row, dates: list[int]) -> bool:
    """Tell whether a row is 0, 1, 2 and so on, as pandas heads columns without names."""
    cells = list(filter(None, row))
    return bool(row[dates[0]]) and len(cells) > 1 and cells == list(map(str, range(len(cells))))


def _classify_column(
    table: Table, column: int, start: int, sampled: dict[int, str], headers: Sequence[str]
) -> str | None:
    """Return the name of the Layout list that a column belongs in, or None for row numbers."""
    cells = [cell for cell in sampled.values() if not is_missing(cell)]
    if len(cells) < min(3, len(sampled)):
        everything = table.cells(column, start)
        filled = everything.filter(~missing(everything))
        cells = [filled[row].as_py() for row in spread(0, len(filled), 16)]
    if not cells:
        return "empty"
    fields = {read_label(header).plain for header in headers[-1:]}
    if any(map(_PRICE.fullmatch, cells)):
        fields -= {Field.TIME, Field.SYMBOL}  # TS and SYM are tickers too.
    if Field.TIME in fields or 2 * sum(map(is_time, cells)) > len(cells):
        return "times"
    needed = 1 if fields.intersection(CLOSES) else len(cells) / 2
    if sum(map(is_number, cells)) < needed or Field.SYMBOL in fields:
        return "texts"
    if column == 0 and all(cell.isdecimal() and len(cell) < 19 for cell in sampled.values()):
        offsets = {int(cell) - position for position, cell in sampled.items()}
        counts = len(sampled) > 2 and len(offsets) == 1 and abs(min(offsets) + start) <= 1
        if counts or (headers and not any(headers)):
            return None
    return "numbers"
