"""Keep the rows that `where` asks for, and add the date that a file's folders give."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.layout.header import find_column, read_header
from store.sources.files.layout.structure import Layout
from store.sources.files.options import Conditions, listing, quoted, setting
from store.sources.files.table import Table, as_mask
from store.sources.files.values.numbers import NumberColumns, is_number
from store.sources.files.values.spellings import is_date
from store.sources.files.vocabulary import Field, fold, read_label

_ROWS_TO_SEARCH = 10


class NoMatchingRowsError(PriceFileError):
    """No row of a file has the values that `where` asks for."""


def select_rows(table: Table, layout: Layout, conditions: Conditions) -> Table:
    """Return the table with its headers and only the rows that meet every condition."""
    headers = read_header(table, layout, NumberColumns(table, layout.start).guess).cells
    keep = np.ones(len(table), np.bool_)
    for wanted, allowed in conditions:
        cells = table.cells(find_column(headers, wanted, "where"), layout.start)
        # pandas writes whole numbers as 10.0 in a column that has a gap.
        spellings = [*allowed, *(f"{value}.0" for value in allowed if value.isdecimal())]
        candidates = keep[layout.start :].copy()
        keep[layout.start :] &= as_mask(pc.is_in(cells, pa.array(spellings, pa.string())))
        if not keep[layout.start :].any():
            raise no_matching_rows(wanted, allowed, cells.filter(candidates).unique().to_pylist())
    return table.with_rows(keep)


def no_matching_rows(column: str, allowed: tuple[str, ...], found: list[str]) -> PriceFileError:
    return NoMatchingRowsError(
        f"no row has {' or '.join(map(quoted, allowed))} in {quoted(column)}; "
        f"{setting('where')} to one of its values, {listing(found, 10)}"
    )


def left_after_folders(conditions: Conditions, folders: dict[str, str]) -> Conditions:
    """Check the conditions on key=value folders, and return the other conditions."""
    values = {fold(key): value for key, value in folders.items()}
    for column, allowed in conditions:
        value = values.get(fold(column))
        if value is not None and value not in allowed:
            raise no_matching_rows(column, allowed, [value])
    return tuple(condition for condition in conditions if fold(condition[0]) not in values)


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
    start = next((n for n, row in enumerate(head) if any(map(is_number, row))), 1)
    dates = pa.concat_arrays([pa.repeat("date", start), pa.repeat(day, len(table) - start)])
    # The new column goes last, so that the others keep their positions.
    widths = None if table.widths is None else table.widths + 1
    return replace(table, columns=[*table.columns, dates], widths=widths)


def _folder_date(folders: dict[str, str]) -> str | None:
    by_key = {fold(key): value for key, value in folders.items()}
    if by_key.keys() >= {"year", "month", "day"} and by_key["day"].isdecimal():
        return f"{by_key['year']}-{by_key['month']:0>2}-{by_key['day']:0>2}"
    dates = (value for key, value in folders.items() if read_label(key).plain is Field.DATE)
    return next(dates, None)
