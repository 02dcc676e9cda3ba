"""A slice of the cube as rows, and those as CSV or JSON, a batch at a time."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from jobs.text import inert
from monitor.cube.schema import CELL_VARIABLES, DIMENSIONS
from monitor.estimator.inference import STATES
from store.repository.chunks import CHUNK_MARKETS

COLUMNS = (*DIMENSIONS, "close", *CELL_VARIABLES)
CSV_HEADER = ",".join(COLUMNS) + "\n"

MOST_CELLS_READ = 4_000_000  # About 170 MB.
BATCH_DAYS = 2048

# The rows of one market: its name, and an array for each other column.
Batch = tuple[str, dict[str, Any]]

# A spreadsheet skips leading blanks, and some accept the full-width signs.
_FORMULA = re.compile("\\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


def batches(cube: xr.Dataset, variables: Sequence[str] = COLUMNS[4:]) -> Iterator[Batch]:
    """Yield rows by market, date, window and reading. A day without a close has none."""
    cells = cube.sizes["date"] * cube.sizes["window"] * cube.sizes["reading"]
    size = min(CHUNK_MARKETS, max(1, MOST_CELLS_READ // max(1, cells)))
    for top in range(0, cube.sizes["market"], size):
        yield from _batches_of_block(cube.isel(market=slice(top, top + size)), variables)


def _batches_of_block(block: xr.Dataset, variables: Sequence[str]) -> Iterator[Batch]:
    closes = block["close"].values
    traded = np.flatnonzero(~np.isnan(closes).all(axis=0))
    block, closes = block.isel(date=traded), closes[:, traded]
    arrays = {name: block[name].values for name in variables if name != "close"}
    dates = block["date"].values.astype("datetime64[D]")
    windows, readings = block["window"].values, block["reading"].values
    views = len(windows) * len(readings)
    for row, market in enumerate(block["market"].values):
        own = np.flatnonzero(~np.isnan(closes[row]))
        for start in range(0, len(own), BATCH_DAYS):
            days = own[start : start + BATCH_DAYS]
            labels = {
                "date": dates[days].repeat(views),
                "window": np.tile(windows.repeat(len(readings)), len(days)),
                "reading": np.tile(readings, len(days) * len(windows)),
                "close": closes[row, days].repeat(views),
            }
            yield (
                market,
                labels | {name: cells[row, days].ravel() for name, cells in arrays.items()},
            )


def csv_text(rows: Iterable[Batch]) -> Iterator[str]:
    yield CSV_HEADER
    for market, columns in rows:
        cells = (_as_text(columns[name], missing="") for name in COLUMNS[1:])
        yield "\n".join(_join([_csv_name(market), *cells], ",")) + "\n"


def _csv_name(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    text = "'" * bool(_FORMULA.match(name)) + inert(name)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,;"]', text) else text


def json_text(rows: Iterable[Batch]) -> Iterator[str]:
    """Yield one list, with an object on each line."""
    opening = "[\n"
    for market, columns in rows:
        pieces = [f'{{"market": {json.dumps(market)}']
        for name in COLUMNS[1:]:
            quote = '"' * (name in ("date", "reading"))
            pieces += [f', "{name}": {quote}', _as_json(name, columns[name]), quote]
        yield opening + ",\n".join(_join([*pieces, "}"], ""))
        opening = ",\n"
    yield "[]\n" if opening == "[\n" else "\n]\n"


def _as_json(name: str, values: Any) -> Any:
    if name not in ("state", "regime"):
        return _as_text(values, missing="null")
    words = pa.array([f'"{STATES[state]}"' for state in (-1, 0, 1)] + ["null"])
    return words.take(np.nan_to_num(values + 1, nan=3).astype(int))


def _as_text(values: Any, *, missing: str) -> Any:
    """Arrow writes the fewest digits that read back as the same float32 or float64."""
    absent = ~np.isfinite(values) if values.dtype.kind == "f" else None
    return pa.array(values, mask=absent).cast(pa.string()).fill_null(missing)


def _join(pieces: Sequence[Any], separator: str) -> list[str]:
    lines: list[str] = pc.binary_join_element_wise(*pieces, separator).to_pylist()
    return lines
