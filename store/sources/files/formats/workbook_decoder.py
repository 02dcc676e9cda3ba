"""A program that decodes the workbook on its standard input: all visible sheets, or the one named.

It imports nothing of ours, so that it starts in a few milliseconds.
"""

import io
import os
import pickle
import sys

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def decode(content: bytes, wanted: str | None = None) -> tuple[list[str], dict[str, list[bytes]]]:
    """Return the names of all sheets, and the columns of the visible ones or the wanted one."""
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        chosen = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        chosen += [name for number, name in enumerate(names, 1) if str(number) == wanted.strip()]
        chosen = chosen[:1]
    return names, {name: _columns(workbook.get_sheet_by_name(name)) for name in chosen}


def _columns(sheet: CalamineSheet) -> list[bytes]:
    """Return each column's texts and which of them are numbers, pickled early to save memory."""
    columns, rows = [], sheet.to_python(skip_empty_area=False) if sheet.end else []
    for cells in zip(*rows, strict=True):
        texts = [str(c).removesuffix(".0") if type(c) is float else str(c) for c in cells]
        columns.append(pickle.dumps((texts, bytes(type(c) in (float, int) for c in cells))))
    return columns


if __name__ == "__main__":
    print(os.getpid(), flush=True)  # The caller watches the memory of this process.
    pickle.dump(decode(sys.stdin.buffer.read(), *sys.argv[1:]), sys.stdout.buffer)
