"""Each charted market's history, packed for the page. `unpack` in series.js reads it."""

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from jobs.web.blocks import ChartedBlock, blocks_of, compress
from jobs.web.cache import ChartCache
from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.schema import NO_STATE, Quality
from monitor.kernels.compiled import Integers
from store.repository.arrays.lazy import StoredCube
from store.repository.records.catalog import Catalog

MOST_DAYS = 350_000  # For all charted markets together. Beyond this the old lines are thinned.
RECENT_DAYS = 252  # At least this many of the latest closes are never thinned.

_UNITS = {"hurst": 10_000, "ci_low": 1_000, "ci_high": 1_000}  # As many digits as are shown.
_FLAGS = ("regime", "quality")
_DRAWN = ["close", *_UNITS, *_FLAGS]

Series = dict[str, Any]  # An array for each variable and for "day", with days as the first axis.


def thinning_step(closes: int) -> int:
    """Return n, where one old day in n is drawn if the charts have that many closes in all."""
    return math.ceil(closes / MOST_DAYS)


def packed_histories(
    stored: StoredCube, catalog: Catalog, names: Iterable[str], step: int, cached: ChartCache
) -> Iterator[tuple[str, list[str]]]:
    """Yield each market's name, with the old and the recent part of its history."""
    for block in blocks_of(stored, catalog, names):
        yield from _pack_block(block, step, cached)


def _pack_block(
    block: ChartedBlock, step: int, cached: ChartCache
) -> Iterator[tuple[str, list[str]]]:
    old_series = cache(partial(_read, block, block.old_days))  # Read only if one is not cached.

    def pack_old(number: int) -> str:
        series = old_series()[number]
        last_day = series["day"][-1] if len(series["day"]) else ""
        return f"{last_day} {_pack(_thin(_mark_gaps(series, None), step))}"

    for number, recent in enumerate(_read(block, block.recent_days)):
        key = f"history {block.rows[number]} {block.first_recent_day} {step}"
        last_day, old = cached.get(block.index, key, partial(pack_old, number)).split(" ")
        with_gaps = _mark_gaps(recent, int(last_day) if last_day else None)
        yield block.names[number], [old, _pack(with_gaps)]


def _read(block: ChartedBlock, days: Integers) -> list[Series]:
    """Return each market's values on the days that it traded."""
    arrays = {name: block.read(name, days) for name in _DRAWN}
    return [
        {"day": days[traded]} | {name: values[row][traded] for name, values in arrays.items()}
        for row, traded in enumerate(~np.isnan(arrays["close"]))
    ]


def _mark_gaps(series: Series, day_before: int | None) -> Series:
    """Add one day without a close at the start of each long gap, so that no line spans it."""
    days = series["day"]
    earlier = np.append(days[:1] if day_before is None else day_before, days)[: len(days)]
    after = np.flatnonzero(days - earlier > LONGEST_GAP_DAYS)
    blanks = {"day": earlier[after] + 1, "quality": Quality.NO_CLOSE, "regime": NO_STATE}
    return {
        name: np.insert(values, after, blanks.get(name, np.nan), axis=0)
        for name, values in series.items()
    }


def _thin(series: Series, step: int) -> Series:
    """Keep one day in `step`, and the days on both sides of each change of regime or quality."""
    if step == 1:
        return series
    keep = np.zeros(len(series["day"]), bool)
    keep[::step] = keep[-RECENT_DAYS:] = True
    for name in _FLAGS:
        changed = (series[name][1:] != series[name][:-1]).any(axis=(1, 2))
        keep[1:] |= changed
        keep[:-1] |= changed
    return {name: values[keep] for name, values in series.items()}


def _pack(series: Series) -> str:
    """Write days and estimates as differences, which are small and so compress well."""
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
    return compress(b"".join(array.tobytes() for array in arrays))
