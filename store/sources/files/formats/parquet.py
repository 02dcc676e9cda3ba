"""Read Parquet into a table of text cells."""

import ast
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.limits import LIMITS, check_limit, check_shape
from store.sources.files.table import Table, TextColumn, as_mask

_EIGHT_BYTE_TYPES = ("INT64", "INT96", "DOUBLE")


def parquet_table(content: bytes) -> Table:
    """Return the table, with the column names as header rows and row numbers as lines."""
    try:
        stored = _read_parquet(content)
        from_pandas = stored.schema.pandas_metadata or {}
        index = [name for name in from_pandas.get("index_columns", ()) if isinstance(name, str)]
        named = zip(stored.column_names, stored.columns, strict=True)
        ordered = sorted(named, key=lambda pair: pair[0] not in index)
        texts = [_as_text(column).combine_chunks() for _, column in ordered]
    except (pa.ArrowException, OSError) as error:
        raise PriceFileError(
            f"the Parquet data is damaged or cut short ({error})", code="damaged-parquet"
        ) from error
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
    """Read the columns that are not nested, within the limit on bytes.

    A small file can expand into very many values, so sizes are added up before decoding.
    """
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pa.BufferReader(content))
    metadata, leaves = file.metadata, list(file.schema)
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    check_shape(
        rows := max(metadata.num_rows, sum(g.num_rows for g in groups)), metadata.num_columns
    )
    check_limit("bytes", sum(group.total_byte_size for group in groups), " when unpacked")
    size = rows * sum(
        max(leaf.length, 8 if leaf.physical_type in _EIGHT_BYTE_TYPES else 4) for leaf in leaves
    )
    check_limit("bytes", size, " when unpacked")
    flat = [field.name for field in file.schema_arrow if not field.type.num_fields]
    texts = [n for n, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"]
    # Text is kept in dictionaries, so that it can be measured first. Delta-encoded text cannot be,
    # so it is read in small batches.
    chunks = [(n, group.column(n)) for group in groups for n in texts]
    deltas = [(n, c.total_uncompressed_size) for n, c in chunks if "DELTA" in str(c.encodings)]
    batch_size = LIMITS["bytes"] // (8 * sum(length for _, length in deltas)) if deltas else rows
    kept = [leaves[n].path for n in set(texts).difference(dict(deltas))]
    file, batches = ParquetFile(pa.BufferReader(content), read_dictionary=kept), []
    for batch in file.iter_batches(max(batch_size, 1), columns=flat, use_threads=False):
        batches.append(batch)
        check_limit("bytes", size := size + sum(map(_text_bytes, batch.columns)), " when unpacked")
    return pa.Table.from_batches(batches) if batches else file.schema_arrow.empty_table()


def _text_bytes(column: Any) -> int:
    """Return how many bytes a column's text will take once it is decoded."""
    if not pa.types.is_dictionary(column.type):
        return 0 if pa.types.is_primitive(column.type) else int(column.nbytes)
    lengths = pc.binary_length(_as_text(pa.chunked_array([column.dictionary])))
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0)


def _labels(name: str, depth: int) -> list[str]:
    """Return a column's header cells. pandas stores a stacked header as the text of a tuple."""
    if depth > 1:
        with suppress(ValueError, SyntaxError):
            parts = ast.literal_eval(name)
            if isinstance(parts, tuple) and len(parts) == depth:
                return [str(part) for part in parts]
    return ["" if name.startswith("__index_level_") else name] + [""] * (depth - 1)


def _as_text(column: Any) -> TextColumn:
    """Convert a column to text. Time stamps are cut to whole seconds."""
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
