"""Find the columns of a table that hold its dates."""

import re
from bisect import bisect
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from store.sources.files.table import Row
from store.sources.files.values.dates import could_be_day_count
from store.sources.files.values.numbers import is_missing, is_number
from store.sources.files.values.spellings import (
    is_bare_number,
    is_compact_date,
    strptime,
)
from store.sources.files.vocabulary import Field, read_label

# Words in the header of a date column: for the start of a bar, and for what may be another day.
_START = "open|start|begin|from"
_OTHER_DAY = r"clos|(?<!cal)end|prev|settle|as.?of|^to$"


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
