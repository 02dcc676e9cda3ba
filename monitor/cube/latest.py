"""Each market's last estimate, and how far to trust it."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from monitor.cube.caveats import CURRENT_DAYS, caveat_of, read_windows
from monitor.cube.chance import q_values
from monitor.cube.slicing import kinds_of, last_positions, read_days, read_grid
from monitor.kernels.compiled import Integers


def latest_estimates(view: xr.Dataset) -> xr.Dataset:
    """Do the work of `cube.glks.latest()`, on one window and reading."""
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
