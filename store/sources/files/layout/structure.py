"""Find where a table's data starts, and which columns hold dates, numbers and text."""

import re
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from store.errors import PriceFileError
from store.sources.files.options import find_column, quoted, setting
from store.sources.files.table import Row, Table, encode, spread
from store.sources.files.values import fractions
from store.sources.files.values.dates import could_be_day_count
from store.sources.files.values.numbers import is_missing, is_number, missing
from store.sources.files.values.spellings import (
    first_of_month,
    is_bare_number,
    is_compact_date,
    is_date,
    is_time,
    strptime,
)
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label

# Words in the header of a date column: for the start of a bar, and for what may be another day.
_START = "open|start|begin|from"
_OTHER_DAY = r"clos|(?<!cal)end|prev|settle|as.?of|^to$"


_MOST_ROWS_ABOVE_DATA = 1000
_PLAIN_ROW = re.compile(r"\d{4}-\d\d-\d\d(\x00\d+(\.\d+)?)+", re.ASCII)
_PRICE = re.compile(r"[\d,.]{1,7}[.,]0*[1-9]\d*")


def is_date_number(cell: str, date_format: str | None) -> bool:
    """Tell whether a number could be a date: 20200102, an Excel serial or a Unix time."""
    if is_compact_date(cell) or strptime(cell, date_format):
        return True
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return False
    return could_be_day_count(number) or (abs(number) >= 86400 and number % 1800 == 0)


def text_date_columns(rows: list[Row], test: Callable[[str], bool]) -> list[int]:
    """Return the columns in which most cells can only be dates, as 2020-01-02 can."""
    flags = [list(map(test, row)) for row in rows]
    has_number = [
        any(is_number(cell) for cell, dated in zip(row, marks, strict=True) if not dated)
        for row, marks in zip(rows, flags, strict=True)
    ]
    dated = [n for n in range(len(rows)) if any(flags[n])]
    records = [n for n in dated if has_number[n]] or dated
    if 4 * len(records) < sum(has_number):  # The only dates are in titles.
        return []
    return [
        column
        for column in range(len(rows[0]))
        if (count := sum(flags[n][column] for n in records))
        and 2 * count > sum(not is_missing(rows[n][column]) for n in records)
    ]


def numeric_date_columns(
    head: list[Row], sample: dict[int, Row], test: Callable[[str], bool]
) -> list[int]:
    """Return the columns of dates that are written as numbers.

    They need a header that says so, or must run in order as dates do.
    """
    by_field: dict[Field, list[int]] = {Field.DATE: [], Field.TIME: []}
    running = []
    for column in range(len(head[0])):
        cells = {n: row[column] for n, row in sample.items() if is_number(row[column])}
        cells = {n: cell for n, cell in cells.items() if n or test(cell)}
        passing = {n: cell for n, cell in cells.items() if test(cell)}
        if 2 * len(passing) <= len(cells):
            continue
        for field, columns in by_field.items():
            if any(read_label(row[column]).field is field for row in head):
                columns.append(column)
        if _runs_like_dates(passing):
            running.append(column)
    return by_field[Field.DATE] or _opening_first(by_field[Field.TIME], head)[:1] or running[:1]


def _opening_first(columns: list[int], head: list[Row]) -> list[int]:
    """Sort columns so that a bar's start comes first. Its end may fall on the next day."""
    return sorted(columns, key=lambda n: (_says(_OTHER_DAY, head, n), not _says(_START, head, n)))


def _says(words: str, head: list[Row], column: int) -> bool:
    """Tell whether a cell of the column's first rows matches a regular expression."""
    return any(re.search(words, row[column], re.IGNORECASE) for row in head)


def _runs_like_dates(cells: dict[int, str]) -> bool:
    """Tell whether numbers, given by row, rise or fall steadily as dates do."""
    if all(map(is_compact_date, cells.values())):
        return True
    if len(cells) < 3 or not all(map(is_bare_number, cells.values())):
        return False
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells.values()])
    steps = np.diff(numbers) / np.diff(list(cells))
    if np.abs(numbers).max() < 1e5 and (np.ptp(numbers % 1) > 0.1 or np.abs(steps).max() > 400):
        return False
    return bool(np.all(steps > 0) or np.all(steps < 0))


def trading_dates(
    dates: list[int], numbers: list[int], above: list[Row], body: list[Row]
) -> list[int]:
    """Choose the date columns that date the prices, and not expiries or download times."""
    if len(dates) == 1:
        return dates

    def rank(column: int) -> tuple[bool, bool, float]:
        cells = [row[column] for row in body if row[column]]
        variety = len(set(cells)) / max(len(cells), 1)
        named = any(read_label(row[column]).plain is Field.DATE for row in above)
        return variety > 0.5, named, variety

    ranks = {column: rank(column) for column in dates}
    # A bar's close time, or the time of its high, does not date a second series.
    for row in above:
        fields = [read_label(row[n]).plain for n in numbers]
        is_alone = {Field.UNKNOWN, Field.LAST, Field.PRICE}.isdisjoint(fields)
        is_bar = fields.count(Field.CLOSE) == 1 and (Field.OPEN in fields or is_alone)
        if is_bar and len({re.sub(r"[.\d]+$", "", row[n]) for n in dates}) == len(dates):
            own = [n for n in dates if ranks[n][0] and not _says(_OTHER_DAY, [row], n)] or dates
            return [max(_opening_first(own, above), key=lambda column: ranks[column][:2])]
    groups = [[dates[0]]]
    for previous, column in pairwise(dates):
        if bisect(numbers, previous) < bisect(numbers, column):
            groups.append([])
        groups[-1].append(column)
    best = [max(group, key=ranks.__getitem__) for group in groups]
    return [column for column in best if ranks[column][0] or ranks[column][1]] or best[:1]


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


def find_layout(table: Table, date_format: str | None, date_column: str | None = None) -> Layout:
    """Work out a table's layout from a sample of its rows, or raise NoPricesError."""
    positions = sorted({*range(min(len(table), 8)), *spread(0, len(table), 12)})
    if len(table) <= 60:
        positions = list(range(len(table)))
    rows = table.rows(positions)
    if date_column is None and _is_plain(rows):
        numbers = list(range(1, len(table.columns)))
        return Layout(1, rows[:1], dates=[0], numbers=numbers, texts=[], times=[], empty=[])
    return _search_layout(table, dict(zip(positions, rows, strict=True)), date_format, date_column)


def _is_plain(rows: list[Row]) -> bool:
    """Tell whether rows are one header, then ISO dates and plain numbers, as most files are.

    The search would find the same layout, but would add a fifth to the time for such a file.
    """
    if len(rows) < 4 or not all(_PLAIN_ROW.fullmatch("\0".join(row)) for row in rows[1:]):
        return False
    first, *others = (read_label(header).plain for header in rows[0])
    return first is Field.DATE and Field.TIME not in others and Field.SYMBOL not in others


def _search_layout(
    table: Table, sample: dict[int, Row], date_format: str | None, date_column: str | None
) -> Layout:
    head = list(sample.values())[:8]

    test: Callable[[str], bool] = partial(is_date, date_format=date_format)
    dates = text_date_columns(list(sample.values()), test)
    # Other columns of dates are no text either, though they do not date the prices.
    all_dates = dates
    if date_column is not None:
        dates, test = _given_dates(table, sample, str(date_column), date_format)
    elif not dates:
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
        if column not in dates and column not in all_dates:
            cells = {position: row[column] for position, row in body.items()}
            headers = [row[column] for row in above[-3:]]
            if content := _classify_column(table, column, start, cells, headers):
                found[content].append(column)
    if not found["numbers"]:
        _refuse_dates_across(table, sample)
        for position, row in body.items():
            for cell in filter(fractions.is_fraction, row):
                message = f"line {table.lines[position]}: {quoted(cell)} {fractions.ADVICE}"
                raise NoPricesError(message, code="fractions")
        raise NoPricesError(
            f"there are dates from line {table.lines[start]} on, but no prices", code="no-prices"
        )
    dates = trading_dates(dates, found["numbers"], above, list(body.values()))
    return Layout(start, above, dates, **found)


def _given_dates(
    table: Table, sample: dict[int, Row], wanted: str, date_format: str | None
) -> tuple[list[int], Callable[[str], bool]]:
    """Return the column that `date_column` names, and a test for its dates.

    A table without rows of data gives no column.
    """
    head = table.rows(range(min(len(table), 40)))
    headed = [row for row in head if fold(wanted) in map(fold, row)]
    # A number is a position, and must not be matched with a cell of the data.
    is_position = wanted.isdecimal() and int(wanted) > 0
    headers = [""] * len(head[0]) if is_position else max(headed or head, key=_count_filled)
    try:
        column = find_column(headers, wanted, "date_column")
    except PriceFileError as error:  # Another sheet may have it.
        raise NoPricesError(str(error), code=error.code) from None

    def test(cell: str) -> bool:
        return is_date(cell, date_format) or is_date_number(cell, date_format)

    values = [row[column] for row in sample.values() if any(map(str.isdigit, "".join(row)))]
    if values and not any(map(test, values)):
        raise NoPricesError(
            f"the column {quoted(wanted)} holds no dates, but {quoted(values[-1])}; "
            f"{setting('date_column')} to another, or {setting('date_format')}",
            code="bad-date-column",
        )
    return [column] if values else [], test


def _count_filled(row: Row) -> int:
    return sum(map(bool, row))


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
            raise NoPricesError(
                f"the dates run along line {line}; they must run down a column", code="dates-across"
            )


def _no_dates(table: Table, sample: dict[int, Row]) -> NoPricesError:
    """Return the error for a table in which no column of dates was found."""
    _refuse_dates_across(table, sample)
    rows = [(table.lines[n], row) for n, row in sample.items() if any(row)]
    if not any(character.isdigit() for _, row in rows for cell in row for character in cell):
        return NoPricesError("there are no rows of dates and prices", code="no-dates-and-prices")
    line, row = rows[len(rows) // 2]
    return NoPricesError(
        f"found no column of daily dates beside the values (line {line} has "
        f"{', '.join(map(quoted, row[:4]))}); if there is one, {setting('date_column')}, "
        f"or for an unusual spelling {setting('date_format')}; if the date is only in the file's "
        f"name, {setting('date_from_name')}",
        code="no-date-column",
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
        raise NoPricesError("there are no rows of dates and prices", code="no-dates-and-prices")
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
