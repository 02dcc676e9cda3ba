"""Each market's history, packed for the page. `unpack` in charts.js reads it."""

import base64
import math
import zlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.schema import NO_STATE, Quality
from store.repository.catalog import Catalog
from store.repository.chunks import CHUNK_MARKETS

MOST_DAYS = 350_000  # Of all charted markets together. Beyond this the lines are thinned.
RECENT_DAYS = 252  # These are never thinned.

_UNITS = {"hurst": 10_000, "ci_low": 1_000, "ci_high": 1_000}  # As many digits as are shown.
_FLAGS = ("regime", "quality")

Series = dict[str, Any]  # Arrays by variable name, and "day", all with days as their first axis.


def thinning_step(catalog: Catalog, names: Sequence[str]) -> int:
    return math.ceil(sum(catalog.markets[name].closes for name in names) / MOST_DAYS)


def packed_histories(
    cube: xr.Dataset, catalog: Catalog, names: Sequence[str], step: int
) -> dict[str, str]:
    return {
        name: _pack(_thin(_mark_gaps(series), step)) for name, series in _read(cube, catalog, names)
    }


def _read(cube: xr.Dataset, catalog: Catalog, names: Sequence[str]) -> Iterator[tuple[str, Series]]:
    """Yield each market's trading days. Markets that share chunks are read together."""
    markets = catalog.markets
    by_row = sorted(names, key=lambda name: markets[name].row)
    for _, neighbours in groupby(by_row, lambda name: markets[name].row // CHUNK_MARKETS):
        block = list(neighbours)
        first = min(str(markets[name].first_close) for name in block)
        last = max(str(markets[name].last_close) for name in block)
        part = cube.sel(market=block, date=slice(first, last))
        days = part["date"].values.astype("datetime64[D]").astype(np.int64)
        arrays = {name: part[name].values for name in ("close", *_UNITS, *_FLAGS)}
        for row, name in enumerate(block):
            traded = np.flatnonzero(~np.isnan(arrays["close"][row]))
            yield name, {"day": days[traded]} | {k: v[row, traded] for k, v in arrays.items()}


def _mark_gaps(series: Series) -> Series:
    """Add one day without a close at the start of each long gap, so that nothing spans it."""
    after = np.flatnonzero(np.diff(series["day"]) > LONGEST_GAP_DAYS) + 1
    blanks = {"day": series["day"][after - 1] + 1, "quality": Quality.NO_CLOSE}
    return {
        name: np.insert(values, after, blanks.get(name, np.nan), axis=0)
        for name, values in series.items()
    }


def _thin(series: Series, step: int) -> Series:
    """Keep both sides of every change of regime or quality, so that each stretch stays exact."""
    if step == 1:
        return series
    keep = np.zeros(len(series["day"]), bool)
    keep[::step] = keep[-RECENT_DAYS:] = True
    for name in _FLAGS:
        changed = np.diff(np.nan_to_num(series[name], nan=NO_STATE), axis=0).any(axis=(1, 2))
        keep[1:] |= changed
        keep[:-1] |= changed
    return {name: values[keep] for name, values in series.items()}


def _pack(series: Series) -> str:
    """Days and numbers go as differences, which are small and so compress well."""
    parts = [
        np.array(len(series["day"]), "<i4"),
        np.diff(series["day"], prepend=0).astype("<i4"),
        series["close"].astype("<f4"),
    ]
    for name, unit in _UNITS.items():
        whole = np.rint(unit * np.nan_to_num(series[name]).astype(float)).astype("<i2")
        whole[1:] -= whole[:-1].copy()
        parts.append(np.moveaxis(whole, 0, -1))
    for name in _FLAGS:
        parts.append(np.moveaxis(np.nan_to_num(series[name], nan=NO_STATE).astype("i1"), 0, -1))
    # Noise has no long repeats, so looking only for runs is both quicker and smaller.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = deflate.compress(b"".join(part.tobytes() for part in parts)) + deflate.flush()
    return base64.b64encode(packed).decode()
