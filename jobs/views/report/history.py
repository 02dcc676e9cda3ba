"""Each market's history, packed for the page. `unpack` in series.js reads it.

It comes in two parts. The old one is in the store's long chunks, which an ordinary night leaves be.
"""

import base64
import hashlib
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.schema import NO_STATE, Quality
from store.prices.closes import FIRST_DAY, LAST_DAY
from store.repository.block import Block, LoadedRange, StoredBlock
from store.repository.chunks import CHUNK_MARKETS, Columns
from store.repository.snapshots import Snapshot

MOST_DAYS = 350_000  # Of all charted markets together. Beyond this the lines are thinned.
RECENT_DAYS = 252  # These are never thinned.

_UNITS = {"hurst": 10_000, "ci_low": 1_000, "ci_high": 1_000}  # As many digits as are shown.
_FLAGS = ("regime", "quality")
_DRAWN = ("close", *_UNITS, *_FLAGS)

Series = dict[str, Any]  # Arrays by variable name, and "day", all with days as their first axis.


class Part(NamedTuple):
    last_day: int | None
    packed: str


def thinning_step(closes: int) -> int:
    return math.ceil(closes / MOST_DAYS)


def recipe_of(columns: Columns, step: int) -> str:
    """Name all that an old part depends on besides the chunks, this module's code included."""
    code = (files("jobs.views.report") / "history.py").read_bytes()
    return f"{columns} {step} {hashlib.sha256(code).hexdigest()}"


def old_parts(snapshot: Snapshot, names: Iterable[str], step: int) -> dict[int, Part]:
    """By row of the store, as are the recent ones."""
    read = _read(snapshot, names, old=True)
    return {row: _part(_thin(_mark_gaps(series, None), step)) for row, series in read}


def recent_parts(
    snapshot: Snapshot, names: Iterable[str], old: Mapping[int, Part]
) -> dict[int, Part]:
    read = _read(snapshot, names, old=False)
    return {row: _part(_mark_gaps(series, old[row].last_day)) for row, series in read}


def _read(snapshot: Snapshot, names: Iterable[str], *, old: bool) -> Iterator[tuple[int, Series]]:
    """Yield each market's trading days. Markets that share chunks are read together."""
    catalog = snapshot.catalog
    rows = sorted(catalog.markets[name].row for name in names)
    for index, neighbours in groupby(rows, lambda row: row // CHUNK_MARKETS):
        extent = catalog.extents[index]
        first, last = (FIRST_DAY, extent.short_from - 1) if old else (extent.short_from, LAST_DAY)
        places = {place for name in _DRAWN for place in extent.chunk_ids(name, first, last)}
        chunks = snapshot.chunks(index, places)
        block = Block(
            StoredBlock(catalog.settings.columns, extent, LoadedRange(first, first), chunks)
        )
        span = np.arange(max(first, extent.first), min(last, extent.last) + 1)
        for row in neighbours:
            days = span[~np.isnan(block.read(row, span, ["close"])["close"])]
            yield row, {"day": days} | block.read(row, days, _DRAWN)


def _mark_gaps(series: Series, day_before: int | None) -> Series:
    """Add one day without a close at the start of each long gap, so that nothing spans it."""
    days = series["day"]
    earlier = np.append(days[:1] if day_before is None else day_before, days)[: len(days)]
    after = np.flatnonzero(days - earlier > LONGEST_GAP_DAYS)
    blanks = {"day": earlier[after] + 1, "quality": Quality.NO_CLOSE, "regime": NO_STATE}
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
        changed = (series[name][1:] != series[name][:-1]).any(axis=(1, 2))
        keep[1:] |= changed
        keep[:-1] |= changed
    return {name: values[keep] for name, values in series.items()}


def _part(series: Series) -> Part:
    """Days and numbers go as differences, which are small and so compress well."""
    arrays = [
        np.array(len(series["day"]), "<i4"),
        np.diff(series["day"], prepend=0).astype("<i4"),
        series["close"].astype("<f4"),
    ]
    for name, unit in _UNITS.items():
        whole = np.rint(unit * np.nan_to_num(series[name]).astype(float)).astype("<i2")
        whole[1:] -= whole[:-1].copy()
        arrays.append(np.moveaxis(whole, 0, -1))
    for name in _FLAGS:
        arrays.append(np.moveaxis(series[name], 0, -1))
    # Noise has no long repeats, so looking only for runs is both quicker and smaller.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = deflate.compress(b"".join(array.tobytes() for array in arrays)) + deflate.flush()
    last_day = int(series["day"][-1]) if len(series["day"]) else None
    return Part(last_day, base64.b64encode(packed).decode())
