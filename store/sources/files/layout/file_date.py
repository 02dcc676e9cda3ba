"""Give a table that has no dates the day that its file's name, or its folder, stands for."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.options import quoted, setting
from store.sources.files.table import Table, as_mask, matches
from store.sources.files.values.numbers import is_number
from store.sources.files.values.spellings import is_date
from store.sources.files.vocabulary import Field, fold, read_label

_ROWS_TO_SEARCH = 10
_MOST_TITLE_ROWS = 40
# What strptime's directives match in a name. All others are numbers of two digits.
_PARTS = {"Y": r"\d{4}", "j": r"\d{3}"} | dict.fromkeys("aAbB", "[a-z]+")


def with_folder_date(table: Table, folders: dict[str, str]) -> Table:
    """Give a table without dates the date of its folder, such as date=2024-01-02."""
    day = _folder_date(folders)
    if day is None:
        return table
    head = table.rows(range(min(len(table), _ROWS_TO_SEARCH)))
    for cell in chain.from_iterable(head):
        if is_date(cell) or read_label(cell).field in (Field.DATE, Field.TIME):
            # The cell may also be a ticker such as DT or TS, which stands beside a price.
            row = next(row for row in head if cell in row)
            if is_date(cell) or not any(map(is_number, row)):
                return table
    return with_day(table, day)[0]


def _folder_date(folders: dict[str, str]) -> str | None:
    by_key = {fold(key): value for key, value in folders.items()}
    if by_key.keys() >= {"year", "month", "day"} and by_key["day"].isdecimal():
        return f"{by_key['year']}-{by_key['month']:0>2}-{by_key['day']:0>2}"
    dates = (value for key, value in folders.items() if read_label(key).plain is Field.DATE)
    return next(dates, None)


def with_day(table: Table, day: str) -> tuple[Table, int]:
    """Add a column that gives each row of data this day. Return the table and that column.

    It follows the table's own columns, so that they keep their positions. Cells that a row has
    too many follow it in turn, so that they are still noticed.
    """
    filled = np.sum([as_mask(pc.not_equal(cells, "")) for cells in table.columns], axis=0)
    start = _first_row_of_data(table)
    # A title, a footer or a blank line has fewer cells than a symbol and its close.
    has_cells = filled >= min(2, filled[start:].max(initial=1))
    is_total = matches(table.cells(0), "^(Grand )?[Tt]otals?:?$")
    cells = np.where(has_cells & ~is_total, day, "")
    cells[:start] = np.where(has_cells[:start], "date", "")
    place, widths = len(table.columns), table.widths
    if widths is not None:
        place = int(max(np.median(widths[has_cells]), widths[max(start - 1, 0)]))
        widths = widths + 1
    columns = [*table.columns[:place], pa.array(cells, pa.string()), *table.columns[place:]]
    return replace(table, columns=columns, widths=widths), place


def _first_row_of_data(table: Table) -> int:
    """Return the row below a header with known words, or else the first that has a number."""
    head = table.rows(range(min(len(table), _MOST_TITLE_ROWS)))
    has_number = [any(map(is_number, row)) for row in head]
    known_words = [
        0 if is_data else sum(read_label(cell).plain is not Field.UNKNOWN for cell in row if cell)
        for row, is_data in zip(head, has_number, strict=True)
    ]
    if max(known_words) > 1:
        below = range(int(np.argmax(known_words)) + 1, len(head))
        # A row of units has neither a number nor a symbol.
        return next((n for n in below if has_number[n] or head[n][0]), len(head))
    return has_number.index(True) if any(has_number) else len(head)


def day_in_name(names: Sequence[str], pattern: str) -> str:
    """Return the day in a file's path, or in the name of the file inside it, as an ISO date.

    >>> day_in_name(["drop/EQ171226_CSV.ZIP", "EQ171226.CSV"], "eq%d%m%y")
    '2026-12-17'
    """
    days = set()
    # If a * can take more or less of the name, both ways must give the same day.
    for star in (r"[^/]*(?<!\d)", r"[^/]*?(?<!\d)"):
        for name in names:
            if found := _as_regex(pattern, star).search(name.replace(os.sep, "/")):
                directives = " ".join(f"%{letter}" for letter in found.groupdict())
                with suppress(ValueError):
                    days.add(str(datetime.strptime(" ".join(found.groups()), directives).date()))
    if len(days) != 1:
        raise PriceFileError(
            f"{quoted(pattern)} finds {' and '.join(sorted(days)) or 'no date'} in its name; "
            f"rename the file, or {setting('date_from_name')} to a pattern that fits it",
            code="two-dates-in-name" if days else "no-date-in-name",
        )
    return days.pop()


def _as_regex(pattern: str, star: str) -> re.Pattern[str]:
    """Translate a pattern into an expression with one group for each of its directives."""
    pattern = pattern.replace("%F", "%Y-%m-%d").replace("%-", "%")
    # In 2024111 the month could be 1 or 11, so only parts with marks between may be short.
    number = r"\d\d" if re.search("%[Yymd]%[Yymd]", pattern) else r"\d\d?(?!\d)"
    letters: set[str] = set()

    def translate(token: re.Match[str]) -> str:
        if not (letter := token["letter"]):
            if token[0] == "*":
                return star if pattern.startswith("%", token.end()) else "[^/]*"
            return "[^/]" if token[0] == "?" else re.escape(token[0])
        if letter in letters:
            return f"(?P={letter})"
        letters.add(letter)
        return f"(?P<{letter}>{_PARTS.get(letter, number)})"

    expression = re.sub(r"%(?P<letter>[aAbBdHjmMSyY])|.", translate, pattern)
    has_day = "j" in letters or ("d" in letters and letters & set("mbB"))
    if not (has_day and letters & set("yY")):
        raise PriceFileError(
            f"{quoted(pattern)} does not give a day, a month and a year; "
            f"{setting('date_from_name')} to a pattern such as 'eod_%Y-%m-%d.csv'",
            code="bad-name-pattern",
        )
    # The pattern may leave out the folders above the file, and the extensions of its name.
    return re.compile(rf"(?:^|/){expression}(?:\.[a-z]\w*)*$", re.IGNORECASE | re.ASCII)
