"""A market's history, packed for the page. `unpack` in series.js reads it."""

import base64
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jobs.views.store_view import StoreView
from jobs.web.blocks import blocks_of
from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.schema import VARIABLES

RECENT_DAYS = 252  # The latest closes, which are never thinned.

_UNITS = {"hurst": 10_000, "ci_low": 1_000, "ci_high": 1_000}  # As many digits as are shown.
_FLAGS = ("regime", "quality", "roughness_change", "warning")
_DRAWN = ("close", *_UNITS, *_FLAGS)

Series = dict[str, Any]  # An array for each variable and for "day", with days as the first axis.


def packed_histories(
    view: StoreView, names: Iterable[str], step: int = 1
) -> Iterator[tuple[str, str]]:
    """Yield each market that has closes, with its history. Of old days, one in `step` is kept."""
    for block in blocks_of(view, names):
        arrays = {variable: block.read(variable) for variable in _DRAWN}
        for row, name in enumerate(block.names):
            traded = np.flatnonzero(~np.isnan(arrays["close"][row]))
            series = {variable: values[row].take(traded, 0) for variable, values in arrays.items()}
            yield name, _pack(_thin(_mark_gaps(series | {"day": block.days[traded]}), step))


def _mark_gaps(series: Series) -> Series:
    """Add one day without a close at the start of each long gap, so that no line spans it."""
    days = series["day"]
    after = np.flatnonzero(np.diff(days) > LONGEST_GAP_DAYS) + 1
    blanks = {"day": days[after - 1] + 1} | {name: VARIABLES[name].fill for name in _DRAWN}
    return {name: np.insert(values, after, blanks[name], axis=0) for name, values in series.items()}


def _thin(series: Series, step: int) -> Series:
    """Keep one day in `step`, and the days on both sides of each change of a flag."""
    keep = np.zeros(len(series["day"]), bool)
    keep[::step] = keep[-RECENT_DAYS:] = True
    for name in _FLAGS:
        flags = series[name].reshape(len(keep), -1)
        changed = (flags[1:] != flags[:-1]).any(axis=1)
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
    arrays += [np.moveaxis(series[name], 0, -1) for name in _FLAGS]
    # Noise has no long repeats, so looking only for runs is quicker and nearly as small.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = deflate.compress(b"".join(array.tobytes() for array in arrays)) + deflate.flush()
    return base64.b64encode(packed).decode()
