"""Turn a slice of the cube into rows of CSV, JSON or Arrow, a batch at a time."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from jobs.text import inert
from monitor.cube.schema import (
    DIMENSIONS,
    FORMAT_VERSION,
    VARIABLES,
)
from store.repository.arrays.chunks import CHUNK_MARKETS


def columns_of(version: int) -> tuple[str, ...]:
    """Return the columns of the rows that the release with this store format wrote.

    Programs may read columns by position, so those of a later format come last.
    """
    added_in = dict.fromkeys((*DIMENSIONS, "close"), 1)
    added_in |= {name: variable.since for name, variable in VARIABLES.items()} | {"group": 2}
    return tuple(
        name for name in sorted(added_in, key=added_in.__getitem__) if added_in[name] <= version
    )


COLUMNS = columns_of(FORMAT_VERSION)
CSV_HEADER = ",".join(COLUMNS) + "\n"

# pandas would read Arrow's own date type as Python objects, which it cannot compare with text.
_LABEL_TYPES = {"date": pa.timestamp("ms"), "window": pa.int64()}
ARROW_SCHEMA = pa.schema(
    (name, pa.from_numpy_dtype(np.dtype(VARIABLES[name].dtype)))
    if name in VARIABLES
    else (name, _LABEL_TYPES.get(name, pa.string()))
    for name in COLUMNS
)

MOST_CELLS_READ = 2_000_000  # About 100 MB.
BATCH_DAYS = 2048

# How a formula starts. Spreadsheets skip leading blanks, and some accept full-width signs.
_FORMULA = re.compile("\\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


class Batch(NamedTuple):
    """Some rows of one market, with an array for each column that varies."""

    market: str
    group: str
    kind: str
    columns: dict[str, Any]

    def cells(self) -> Iterator[tuple[str, Any]]:
        """Yield each of `COLUMNS` with its array, or with the text that all the rows share."""
        values = self.columns | {"market": self.market, "group": self.group}
        return ((name, values[name]) for name in COLUMNS)


def batches(cube: xr.Dataset, variables: Iterable[str] = VARIABLES) -> Iterator[Batch]:
    """Yield rows by market, date, window and reading. A day without a close has no row."""
    cells = cube.sizes["date"] * cube.sizes["window"] * cube.sizes["reading"]
    size = min(CHUNK_MARKETS, max(1, MOST_CELLS_READ // max(1, cells)))
    for top in range(0, cube.sizes["market"], size):
        yield from _batches_of_block(cube.isel(market=slice(top, top + size)), variables)


def _batches_of_block(block: xr.Dataset, variables: Iterable[str]) -> Iterator[Batch]:
    closes = block["close"].values
    traded = np.flatnonzero(~np.isnan(closes).all(axis=0))
    block, closes = block.isel(date=traded), closes[:, traded]
    arrays = {"close": closes} | {name: block[name].values for name in variables if name != "close"}
    dates = block["date"].values.astype("datetime64[D]")
    windows, readings = block["window"].values, block["reading"].values
    views = len(windows) * len(readings)
    names = (block[name].values.tolist() for name in ("market", "group", "kind"))
    for row, (market, group, kind) in enumerate(zip(*names, strict=True)):
        own = np.flatnonzero(~np.isnan(closes[row]))
        for start in range(0, len(own), BATCH_DAYS):
            days = own[start : start + BATCH_DAYS]
            columns = {
                "date": dates[days].repeat(views),
                "window": np.tile(windows.repeat(len(readings)), len(days)),
                "reading": np.tile(readings, len(days) * len(windows)),
            }
            for name, array in arrays.items():
                cells = array[row, days]
                columns[name] = cells.repeat(views) if cells.ndim == 1 else cells.ravel()
            yield Batch(market, group, kind, columns)


def csv_text(rows: Iterable[Batch]) -> Iterator[str]:
    yield CSV_HEADER
    for batch in rows:
        cells = [
            _csv_name(values) if isinstance(values, str) else _as_text(values, missing="")
            for _, values in batch.cells()
        ]
        yield "\n".join(_join(cells, ",")) + "\n"


def csv_of_records(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Yield a header, and a line for each record. All have the same keys. None is left empty."""
    for cells in (list(records[0]), *(list(record.values()) for record in records)):
        texts = (_csv_name(c) if isinstance(c, str) else "" if c is None else str(c) for c in cells)
        yield ",".join(texts) + "\n"


def _csv_name(name: str) -> str:
    """Quote a name, with a leading apostrophe if a spreadsheet would run it as a formula."""
    text = "'" * bool(_FORMULA.match(name)) + inert(name)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,;"]', text) else text


def json_text(rows: Iterable[Batch]) -> Iterator[str]:
    """Yield the text of one JSON list, with an object on each line."""
    opening = "[\n"
    for batch in rows:
        pieces: list[Any] = []
        for name, values in batch.cells():
            quote = '"' * (name in ("date", "reading"))
            separator = ", " if pieces else "{"
            pieces += [f'{separator}"{name}": {quote}', _as_json(name, values), quote]
        yield opening + ",\n".join(_join([*pieces, "}"], ""))
        opening = ",\n"
    yield "[]\n" if opening == "[\n" else "\n]\n"


def _as_json(name: str, values: Any) -> Any:
    if isinstance(values, str):
        return json.dumps(values)
    variable = VARIABLES.get(name)
    if not (variable and variable.masked and variable.flags):
        return _as_text(values, missing="null")
    words = pa.array([f'"{variable.flags[state]}"' for state in (-1, 0, 1)] + ["null"])
    return words.take(np.nan_to_num(values + 1, nan=3).astype(int))


def as_arrow(batch: Batch) -> Any:
    """Return a record batch of `ARROW_SCHEMA`, with nulls for what is missing."""
    count = len(batch.columns["date"])
    arrays = [
        pa.repeat(values, count) if isinstance(values, str) else _with_nulls(values)
        for _, values in batch.cells()
    ]
    typed = [array.cast(kind) for array, kind in zip(arrays, ARROW_SCHEMA.types, strict=True)]
    return pa.record_batch(typed, schema=ARROW_SCHEMA)


def _with_nulls(values: Any) -> Any:
    return pa.array(values, mask=~np.isfinite(values) if values.dtype.kind == "f" else None)


def _as_text(values: Any, *, missing: str) -> Any:
    """Write each number with the fewest digits that read back as the same value."""
    return _with_nulls(values).cast(pa.string()).fill_null(missing)


def _join(pieces: Sequence[Any], separator: str) -> list[str]:
    lines: list[str] = pc.binary_join_element_wise(*pieces, separator).to_pylist()
    return lines
