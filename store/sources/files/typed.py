"""From workbooks and Parquet, whose cells have types, to a table."""

import ast
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.limits import check_limit, check_shape
from store.sources.files.options import listing, setting
from store.sources.files.table import Table, TextColumn


def workbook_tables(content: bytes, sheet: str | None) -> Iterator[tuple[str, Table]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_extents(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        else:
            names = [_find_sheet([s.name for s in sheets], str(sheet))]
        for name in names:
            cells = workbook.get_sheet_by_name(name)
            check_shape(cells.height, cells.width)
            if cells.height:
                yield name, _sheet_table(cells.to_python(skip_empty_area=False), name)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise PriceFileError(f"the workbook is damaged or has a password ({error})") from error


def _check_extents(content: bytes) -> None:
    """Calamine allocates a sheet's whole rectangle, which one stray cell can make enormous."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            xml = archive.read(name)
            filled = set(re.findall(rb' r="([A-Z]{1,3})\d+"[^>/]*>', xml))
            width = max((_column_number(letters) for letters in filled), default=0)
            last = re.findall(rb' r="[A-Z]+(\d+)"', xml[: xml.rfind(b"</c>")][-4000:])
            check_shape(int(last[-1]) if last else 0, width)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _find_sheet(names: list[str], wanted: str) -> str:
    choices = {str(number): name for number, name in enumerate(names, 1)}
    choices |= {name.strip().casefold(): name for name in names}
    if wanted.strip().casefold() not in choices:
        raise PriceFileError(f"no sheet {wanted!r}; {setting('sheet')} to one of {listing(names)}")
    return choices[wanted.strip().casefold()]


def _sheet_table(rows: list[list[Any]], name: str) -> Table:
    columns, stored_numbers = [], {}
    for number, cells in enumerate(zip(*rows, strict=True)):
        texts = [str(c).removesuffix(".0") if type(c) is float else str(c) for c in cells]
        columns.append(pa.array(texts, pa.string()))
        stored_numbers[number] = np.array([type(cell) in (float, int) for cell in cells])
    lines = np.arange(1, len(rows) + 1, dtype=np.int64)
    return Table(columns, lines, f"workbook, sheet {name!r}", stored_numbers=stored_numbers)


def parquet_table(content: bytes) -> Table:
    """The column names become header rows; a row's number stands in for its line."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        check_limit("bytes", unpacked, " when unpacked")
        stored = file.read(use_threads=False)
        from_pandas = stored.schema.pandas_metadata or {}
        index = [name for name in from_pandas.get("index_columns", ()) if isinstance(name, str)]
        named = zip(stored.column_names, stored.columns, strict=True)
        ordered = sorted(named, key=lambda pair: pair[0] not in index)
        texts = [_as_text(column.combine_chunks()) for _, column in ordered]
    except (pa.ArrowException, OSError) as error:
        raise PriceFileError(f"the Parquet data is damaged or cut short ({error})") from error
    levels = [str(level["name"] or "") for level in from_pandas.get("column_indexes", ())] or [""]
    depth = len(levels)
    columns, stored_numbers = [], {}
    for number, ((name, column), text) in enumerate(zip(ordered, texts, strict=True)):
        labels = levels if depth > 1 and number == 0 and index else _labels(name, depth)
        columns.append(pa.concat_arrays([pa.array(labels, pa.string()), text]))
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            stored_numbers[number] = np.ones(depth + len(text), np.bool_)
    lines = np.arange(1 - depth, stored.num_rows + 1, dtype=np.int64)
    return Table(columns, lines, "Parquet", stored_numbers=stored_numbers)


def _labels(name: str, depth: int) -> list[str]:
    """pandas stores a stacked header as the text of a tuple."""
    if depth > 1:
        with suppress(ValueError, SyntaxError):
            parts = ast.literal_eval(name)
            if isinstance(parts, tuple) and len(parts) == depth:
                return [str(part) for part in parts]
    return ["" if name.startswith("__index_level_") else name] + [""] * (depth - 1)


def _as_text(column: Any) -> TextColumn:
    if pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column) if column.type.tz else column
        column = column.cast(pa.timestamp("s"), safe=False)
    elif pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Lists, structs and raw bytes.
        return pa.repeat("", len(column))
