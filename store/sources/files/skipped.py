"""Rows that give no close. Some are ignored, some are reported, and too many refuse a series."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.layout.header import Column, Header
from store.sources.files.layout.structure import Layout
from store.sources.files.options import quoted, setting
from store.sources.files.table import PADDING, Mask, Table, as_mask
from store.sources.files.values import fractions
from store.sources.files.values.numbers import Numbers, is_missing, is_number
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label


@dataclass(frozen=True)
class SkippedRow:
    line: int
    reason: str
    code: str = field(default="misshapen-rows", compare=False)
    """The code of the refusal, should too many rows be lost for this reason."""


def misshapen_rows(table: Table, layout: Layout, header: Header) -> dict[int, str]:
    """Find the rows that have too many cells or are cut short, each with the reason.

    Rows are counted from the first row of data.
    """
    if table.widths is None or header.width is None:
        return {}
    overflows = np.zeros(len(table) - layout.start, np.bool_)
    for column in range(header.width, len(table.columns)):
        overflows |= as_mask(pc.not_equal(table.cells(column, layout.start), ""))
    reason = f"more than {header.width} cells, perhaps from a separator inside a number"
    found = dict.fromkeys(np.flatnonzero(overflows).tolist(), reason)
    if table.ends_mid_line and len(overflows) > 1 and table.widths[-1] < table.widths[-2]:
        found[len(overflows) - 1] = "the file ends in the middle of this row"
    return found


def refuse_second_table(table: Table, layout: Layout, header: Header, undated: Mask) -> None:
    """Refuse a new header below the data. A repeat of the same header is allowed."""
    rows = (np.flatnonzero(undated)[:10_000] + layout.start).tolist()
    if not rows or not any(header.cells):
        return
    known = [[fold(cell) for cell in row] for row in layout.above]
    for number, row in zip(rows, table.rows(rows), strict=True):
        is_header = read_label(row[layout.dates[0]]).plain is Field.DATE or any(
            read_label(row[column]).plain in CLOSES[:2] for column in layout.numbers
        )
        is_new = is_header and [fold(cell) for cell in row] not in known
        if is_new and not undated[number - layout.start :].all():
            raise PriceFileError(
                f"line {table.lines[number]} starts a second table with other headers; "
                "keep one table in a file",
                code="second-table",
            )


def refuse_losses(name: str, lost: list[SkippedRow], good: int) -> None:
    """Refuse a series if most of its rows are lost, or over five and over a tenth."""
    if len(lost) > max(5, good // 9) or len(lost) > good:
        line, reason, code = lost[0].line, lost[0].reason, lost[0].code
        option = {"unreadable-dates": "date_format", "unreadable-numbers": "decimal"}.get(code)
        raise PriceFileError(
            f"{len(lost)} of {len(lost) + good} rows of {quoted(name)} cannot be read "
            f"(line {line}: {reason}); correct the file"
            + (f", or {setting(option)}" if option else ""),
            code=code,
        )


def skipped_rows(
    table: Table,
    start: int,
    column: Column,
    numbers: Numbers,
    dated: Mask,
    wanted: Mask,
    faults: dict[int, str],
) -> tuple[list[SkippedRow], dict[int, SkippedRow]]:
    """Explain each wanted row that is not empty but gives no close.

    Return all such rows, and by row number those that held data. Footers are not reported.
    """
    suspect = ~dated | numbers.unreadable
    suspect[list(faults)] = True
    suspect &= wanted
    if not suspect.any():
        return [], {}
    last_dated = len(dated) - 1 - int(dated[::-1].argmax())
    rows = np.flatnonzero(suspect)
    dates = table.columns[column.dates].take(rows + start).to_pylist()
    values = table.columns[column.index].take(rows + start).to_pylist()
    skipped: list[SkippedRow] = []
    lost: dict[int, SkippedRow] = {}
    for row, date, value in zip(rows.tolist(), dates, values, strict=True):
        date, value = date.strip(PADDING), value.strip(PADDING)
        holds_data = dated[row] or is_number(value)
        if not holds_data and is_missing(date) and is_missing(value):
            continue
        if not holds_data and row > last_dated and not date[:1].isdigit():
            continue  # A footer.
        line = int(table.lines[start + row])
        if not dated[row]:
            skipped.append(SkippedRow(line, f"{quoted(date)} is not a date", "unreadable-dates"))
        elif row in faults:
            skipped.append(SkippedRow(line, faults[row]))
        elif fractions.is_fraction(value):
            skipped.append(SkippedRow(line, f"{quoted(value)} {fractions.ADVICE}", "fractions"))
        else:
            reason = f"{quoted(value)} is not a number"
            skipped.append(SkippedRow(line, reason, "unreadable-numbers"))
        if holds_data and (row <= last_dated or date[:1].isdigit()):
            lost[row] = skipped[-1]
    return skipped, lost
