"""From workbooks and Parquet, whose cells have types, to a table."""

import ast
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.limits import LIMITS, check_limit, check_shape, read_within_limit
from store.sources.files.options import listing, setting
from store.sources.files.table import Table, TextColumn, as_mask

_ROW_OR_CELL = re.compile(
    rb"""<(?:\w+:)?(?:(row)|c)(?=[\s/>])(?:[^<>]*?\sr\s*=\s*["']([A-Za-z]{0,9})(\d+))?[^<>/]*+(/>)?"""
)
_REPEATS = re.compile("table:number-(rows|columns)-repeated|text:c")
_COPIED = ("string-value", "date-value", "time-value", "formula")
_WIDE = ("INT64", "INT96", "DOUBLE")
_SHARED_STRING = re.compile(rb"""t\s*=\s*["']s["'][^<>]*>\s*<(?:\w+:)?v\b[^<>]*>\s*(\d+)""")


def workbook_tables(content: bytes, sheet: str | None) -> Iterator[tuple[str, Table]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if content.startswith(b"PK"):
            _check_decoded_size(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        else:
            names = [_find_sheet([s.name for s in sheets], str(sheet))]
        for name in names:
            cells = workbook.get_sheet_by_name(name)
            if cells.end:
                check_shape(cells.end[0] + 1, cells.end[1] + 1)
                yield name, _sheet_table(cells.to_python(skip_empty_area=False), name)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise PriceFileError(f"the workbook is damaged or has a password ({error})") from error


def _check_decoded_size(content: bytes) -> None:
    """Calamine allocates a sheet's whole rectangle, and copies a shared string into each cell."""
    uses: Counter[bytes] = Counter()
    lengths: list[int] = []
    cells = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit("bytes", sum(part.file_size for part in archive.infolist()), " when unpacked")
        for part in archive.infolist():
            xml = read_within_limit(archive.open(part))
            if part.filename.lower().endswith("sharedstrings.xml"):
                lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", xml)[1:]]
            elif part.filename.lower() == "content.xml":
                _check_repeats(xml)
            elif b"sheetData" in xml:
                uses.update(found[1] for found in _SHARED_STRING.finditer(xml))
                height, width = _extent(xml)
                check_shape(height, width)
                check_limit("cells", cells := cells + height * width)
    size = sum(lengths[int(n)] * count for n, count in uses.items() if int(n) < len(lengths))
    check_limit("bytes", size, " when unpacked")


def _check_repeats(xml: bytes) -> None:
    """In OpenDocument, a row, a cell or a space may say how often it is repeated."""
    row = column = width = earlier = cells = rows = copies = size = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width, earlier, cells, rows, copies
        counts = [int(count) for key, count in attributes.items() if _REPEATS.fullmatch(key)]
        count = max([1, *counts])
        if tag == "table:table":
            row, width, earlier = 0, 0, cells
        elif tag == "table:table-row":
            row, column, rows = row + count, 0, count
        elif tag.endswith("table-cell"):
            column, copies = column + count, rows * count
            if any(key.startswith("office:") or key.endswith("formula") for key in attributes):
                check_shape(row, width := max(width, column))  # Empty cells only carry a style.
                check_limit("cells", cells := earlier + row * width)
                add_text(
                    sum(len(text) for key, text in attributes.items() if key.endswith(_COPIED))
                )
        elif tag == "text:s":
            add_text(count)

    def end(tag: str) -> None:
        nonlocal copies
        copies = 1 if tag.endswith("table-cell") else copies

    def add_text(length: int) -> None:
        nonlocal size
        check_limit("bytes", size := size + length * copies, " when unpacked")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: add_text(len(text.encode()))
    parser.Parse(xml, True)


def _extent(xml: bytes) -> tuple[int, int]:
    """A row or cell without an address follows the one before. Empty ones only carry a style."""
    row = column = height = width = 0
    for tag in _ROW_OR_CELL.finditer(xml):
        is_row, letters, number, is_empty = tag.groups()
        if is_row:
            row, column = int(number or row + 1), 0
            continue
        column = _column_number(letters) if letters else column + 1
        if not is_empty:
            height, width = max(height, int(number or row)), max(width, column)
    return height, width


@lru_cache(maxsize=1024)
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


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
    try:
        stored = _read_parquet(content)
        from_pandas = stored.schema.pandas_metadata or {}
        index = [name for name in from_pandas.get("index_columns", ()) if isinstance(name, str)]
        named = zip(stored.column_names, stored.columns, strict=True)
        ordered = sorted(named, key=lambda pair: pair[0] not in index)
        texts = [_as_text(column).combine_chunks() for _, column in ordered]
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


def _read_parquet(content: bytes) -> Any:
    """A few bytes can stand for many values, so sizes are added up before anything is expanded."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pa.BufferReader(content))
    about, leaves = file.metadata, list(file.schema)
    groups = [about.row_group(n) for n in range(about.num_row_groups)]
    check_shape(rows := max(about.num_rows, sum(g.num_rows for g in groups)), about.num_columns)
    check_limit("bytes", sum(group.total_byte_size for group in groups), " when unpacked")
    size = rows * sum(max(leaf.length, 8 if leaf.physical_type in _WIDE else 4) for leaf in leaves)
    check_limit("bytes", size, " when unpacked")
    flat = [field.name for field in file.schema_arrow if not field.type.num_fields]
    texts = [n for n, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"]
    # Text stays in its dictionary. Where each value repeats part of the last, read a few at a time.
    chunks = [(n, group.column(n)) for group in groups for n in texts]
    deltas = [(n, c.total_uncompressed_size) for n, c in chunks if "DELTA" in str(c.encodings)]
    step = LIMITS["bytes"] // (8 * sum(length for _, length in deltas)) if deltas else rows
    kept = [leaves[n].path for n in set(texts).difference(dict(deltas))]
    file, batches = ParquetFile(pa.BufferReader(content), read_dictionary=kept), []
    for batch in file.iter_batches(max(step, 1), columns=flat, use_threads=False):
        batches.append(batch)
        check_limit("bytes", size := size + sum(map(_text_bytes, batch.columns)), " when unpacked")
    return pa.Table.from_batches(batches) if batches else file.schema_arrow.empty_table()


def _text_bytes(column: Any) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0 if pa.types.is_primitive(column.type) else int(column.nbytes)
    lengths = pc.binary_length(_as_text(pa.chunked_array([column.dictionary])))
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0)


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
        ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        seconds = column.cast(pa.int64()).fill_null(0).to_numpy() // ticks
        stamps = pa.array(
            seconds, pa.timestamp("s", column.type.tz), mask=as_mask(column.is_null())
        )
        column = pa.chunked_array([stamps])
    elif pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Raw bytes.
        return pa.chunked_array([pa.repeat("", len(column))])
