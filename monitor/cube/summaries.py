"""Summaries of a cube: each market's last estimate, breadth by group, and the track record.

Volatility is always rough, which says nothing about efficiency, so the last two leave it out.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.caveats import CURRENT_DAYS, caveat_of, read_windows
from monitor.cube.chance import q_values
from monitor.cube.slicing import kinds_of, last_positions, market_batches, read_days, read_grid
from monitor.estimator.inference import STATES
from monitor.kernels.compiled import Floats, Integers

SIGNALS = ("regime", "warning")


def latest_estimates(view: xr.Dataset) -> xr.Dataset:
    """Return each market's last estimate, from a view of one window and reading."""
    places = last_positions(view["hurst"])
    if "market" in view.dims:
        last = read_days(view, places)
    elif places[0] >= 0:
        last = view.isel(date=places[0]).compute()
    else:
        empty = view.isel(date=slice(0)).expand_dims("market")
        last = read_days(empty, places).squeeze("market")

    def add(name: str, values: Any, long_name: str) -> None:
        like = last["hurst"]
        last[name] = like.dims, values.reshape(like.shape), {"long_name": long_name}

    current = _are_current(view, places)
    if "p_brownian" in last:
        p = last["p_brownian"].values
        tested = current & (kinds_of(view) != "volatility")
        q = q_values(np.where(tested, p, np.nan)).astype(p.dtype)
        add("q_brownian", q, "Benjamini-Hochberg value of p_brownian across the current markets")
    add("current", current, f"estimated within {CURRENT_DAYS} days of the newest close")
    if "close" in view and "window" in view.coords:
        add("caveat", _caveats(view, places), "thin or pegged, or empty for neither")
    return last


def _are_current(view: xr.Dataset, places: Integers) -> Any:
    estimated = places >= 0
    if not estimated.any():
        return estimated
    dates = view["date"].values
    newest = len(dates) - 1
    if "close" in view and places.max() < newest:
        # A market has a close on the day of its estimate, so only later days need to be read.
        later = view["close"].isel(date=slice(places.max(), None))
        newest = places.max() + max(0, last_positions(later).max())
    if dates.dtype.kind == "M":
        ages = (dates[newest] - dates[places]) / np.timedelta64(1, "D")
    else:  # Without dates, every step counts as one day.
        ages = newest - places
    return estimated & (ages <= CURRENT_DAYS)


def _caveats(view: xr.Dataset, places: Integers) -> Any:
    caveats = np.full(len(places), "", "U6")
    ends = np.where(kinds_of(view) == "price", places, -1)
    for row, returns in read_windows(partial(read_grid, view["close"]), ends, int(view["window"])):
        caveats[row] = caveat_of(returns.values)
    return caveats


def breadth(view: xr.Dataset) -> xr.Dataset:
    """Return the share of each group that is in each regime, from one window and reading."""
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
    """Return the mean H in each state, and the mean H that followed in the `shortest` window."""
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
