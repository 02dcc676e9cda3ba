"""Measure how large a market's long moves were, compared with square-root-of-time scaling.

The ratio is the square root of Lo and MacKinlay's variance ratio, from overlapping moves. arch has
that too, but takes seconds to import and gives no interval.
"""

import math
from functools import partial

import numpy as np
import scipy
import xarray as xr

from monitor.cube.caveats import read_windows
from monitor.cube.schema import LEVEL
from monitor.cube.slicing import kinds_of, last_positions, read_days, read_grid
from monitor.errors import InputError
from monitor.kernels.compiled import Floats

HORIZON = 20  # In days. Alerts and `status` use this one.


def scaling_ratio(returns: Floats, horizon: int = HORIZON) -> float:
    """Return the standard deviation of `horizon`-day moves, over √horizon times the daily one.

    It is NaN if the daily log `returns` are all the same.

    >>> scaling_ratio(np.tile([0.01, -0.01], 50), horizon=2)  # Each move is undone at once.
    0.0
    """
    path = np.append(0, returns.cumsum())
    long, daily = (path[horizon:] - path[:-horizon]).std(ddof=1), returns.std(ddof=1)
    return float(long / daily / math.sqrt(horizon)) if daily else math.nan


def scaling_interval(returns: Floats, horizon: int) -> tuple[float, float, float]:
    """Return the ratio, and the ends of an interval that allows for changing volatility."""
    ratio = scaling_ratio(returns, horizon)
    if math.isnan(ratio):
        return ratio, ratio, ratio
    squares = np.square(returns - returns.mean())
    products = sum(
        (1 - lag / horizon) ** 2 * (squares[lag:] @ squares[:-lag]) for lag in range(1, horizon)
    )
    # Lo and MacKinlay's error is for a variance ratio of 1, and the true error grows with the
    # ratio. So it is taken as the error of the logarithm. The square root halves it.
    log_error = math.sqrt(products) / squares.sum()
    factor = math.exp(scipy.special.ndtri((1 + LEVEL) / 2) * log_error)
    # Taking out the window's own drift shrinks the long moves more than the daily ones.
    unbiased = ratio / math.sqrt(1 - horizon / len(returns))
    return ratio, unbiased / factor, unbiased * factor


def measured_scaling(closes: xr.Dataset, horizon: int, window: int) -> xr.Dataset:
    """Return the ratio and its interval over each market's last `window` closes."""
    for name, days in (("horizon", horizon), ("window", window)):
        if not isinstance(days, int | np.integer) or days < 2:
            raise InputError(f"the {name} must be a whole number of at least 2 days, not {days!r}")
    if window < 3 * horizon:
        raise InputError(f"a horizon of {horizon} days needs a window of at least {3 * horizon}")
    kinds, last = kinds_of(closes), last_positions(closes["close"])
    ends = np.where(kinds == "volatility", -1, last)
    found = np.full((3, len(ends)), np.nan)
    read = partial(read_grid, closes["close"])
    for row, returns in read_windows(read, ends, window, is_path="path" in kinds):
        if len(returns.values) == window - 1:
            found[:, row] = scaling_interval(returns.values, horizon)
    by_market = closes if "market" in closes.dims else closes.expand_dims("market")
    long_names = {
        "ratio": f"size of {horizon}-day moves, relative to square-root-of-time scaling",
        "ci_low": "lower end of the interval",
        "ci_high": "upper end of the interval",
    }
    result = read_days(by_market, last).drop_vars("close")
    for (name, long_name), values in zip(long_names.items(), found, strict=True):
        result[name] = "market", values, {"long_name": long_name}
    result = result.assign_coords(horizon=horizon, window=window)
    return result if "market" in closes.dims else result.squeeze("market")
