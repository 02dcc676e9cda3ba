"""Summaries of a cube by group: breadth, and the track record of its signals.

Volatility is always rough, which says nothing about efficiency, so both leave it out.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.slicing import kinds_of, market_batches, read_grid
from monitor.estimator.inference import STATES
from monitor.kernels.compiled import Floats

SIGNALS = ("regime", "warning")


def breadth(view: xr.Dataset) -> xr.Dataset:
    """Do the work of `cube.glks.breadth()`, on one window and reading."""
    groups = sorted(set(_groups_of(view)))
    shape = len(groups), view.sizes["date"]
    markets, persistent, anti_persistent = np.zeros((3, *shape), np.int64)
    for group, (regimes,) in _read_markets(view, ["regime"]):
        row = groups.index(group)
        markets[row] += ~np.isnan(regimes)
        persistent[row] += regimes == 1
        anti_persistent[row] += regimes == -1
    divisor = np.where(markets > 0, markets, np.nan)
    variables = {
        "markets": (markets, "markets with an estimate"),
        "persistent": (persistent / divisor, "share in a persistent regime"),
        "anti_persistent": (anti_persistent / divisor, "share in an anti-persistent regime"),
    }
    labels = {name: view[name].variable for name in ("date", "window", "reading") if name in view}
    return xr.Dataset(
        {
            name: (("group", "date"), values, {"long_name": long_name})
            for name, (values, long_name) in variables.items()
        },
        {"group": np.array(groups, dtype=str), **labels},
    )


def track_record(view: xr.Dataset, shortest: xr.Dataset) -> pd.DataFrame:
    """Do the work of `cube.glks.track_record()`. `shortest` is the view of the shortest window."""
    horizon = int(shortest["window"])
    signals = [name for name in SIGNALS if name in view]
    view = view.assign(short_hurst=shortest["hurst"].variable)
    # By group, signal and state: the number of days, and the sums of H and of the next H.
    sums: dict[tuple[str, str, int], Floats] = defaultdict(lambda: np.zeros(3))
    names = ["close", "hurst", "short_hurst", *signals]
    for group, (closes, hurst, short_hurst, *states) in _read_markets(view, names):
        traded = np.flatnonzero(~np.isnan(closes))
        days, later_days = traded[:-horizon], traded[horizon:]
        now, later = hurst[days].astype(float), short_hurst[later_days].astype(float)
        has_both = ~np.isnan(now) & ~np.isnan(later)
        for signal, own in zip(signals, states, strict=True):
            for state in STATES:
                if (chosen := has_both & (own[days] == state)).any():
                    sums[group, signal, state] += (
                        chosen.sum(),
                        now[chosen].sum(),
                        later[chosen].sum(),
                    )
    rows = [
        (group, signal, STATES[state], int(count), now_sum / count, later_sum / count)
        for (group, signal, state), (count, now_sum, later_sum) in sorted(sums.items())
    ]
    table = pd.DataFrame(rows, columns=["group", "signal", "state", "days", "hurst", "next_hurst"])
    return table.astype({"days": int, "hurst": float, "next_hurst": float})


def _groups_of(view: xr.Dataset) -> list[str]:
    groups = view["group"].values if "group" in view.coords else ""
    return [str(group) for group in np.broadcast_to(groups, view.sizes.get("market", 1))]


def _read_markets(view: xr.Dataset, names: list[str]) -> Iterator[tuple[str, list[Any]]]:
    """Yield the group and the named variables of each market that is not volatility."""
    groups, kinds = _groups_of(view), kinds_of(view)
    for batch in market_batches(view):
        blocks = [read_grid(view[name], batch, slice(None)) for name in names]
        for group, kind, *variables in zip(groups[batch], kinds[batch], *blocks, strict=True):
            if kind != "volatility":
                yield group, variables
