"""`early_warning` and `onset`: whether H has shifted lately, and since when."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
import xarray as xr

from monitor.cube.cells import Span, compute_cells
from monitor.cube.markets import Markets
from monitor.cube.schema import LEVEL, WARNING_VARIABLES, Cells
from monitor.cube.warnings import DEFAULT_WARN_AT, check_warn_at, find_onsets, warnings_of
from monitor.errors import InputError
from monitor.inputs import (
    Kind,
    Values,
    as_series,
    check_choice,
    check_length,
    choose_scale,
    path_of,
)
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.scores import UNSCORED

SHORTEST = UNSCORED + 2  # The fewest values that give one score.
SIDES = {"persistent": 1, "anti-persistent": -1}


@dataclass(frozen=True)
class Onset:
    """When a shift probably began: dates, or positions in a series that has none.

    The first day lies between `earliest` and `latest` about four times in five.
    """

    earliest: Any
    likely: Any
    latest: Any

    def __str__(self) -> str:
        earliest, likely, latest = (
            f"{day:%Y-%m}" if isinstance(day, pd.Timestamp) else day
            for day in (self.earliest, self.likely, self.latest)
        )
        return f"about {likely}, between {earliest} and {latest}"


def early_warning(
    values: Values, *, kind: Kind = "price", warn_at: float = DEFAULT_WARN_AT
) -> xr.Dataset:
    """Return `prob_persistent`, `prob_anti_persistent` and `warning` on the dates of `values`.

    `warning` becomes 1 or -1 when that side's probability reaches `warn_at`, and 0 again when it
    falls to 0.2. All three are NaN for the first 61 values, and on missing and frozen days. A
    warning is not a confirmed regime. `values` is as for `rolling`.

    >>> from monitor import fbm
    >>> int(early_warning(fbm(0.7, 500, seed=1), kind="path").warning[-1])
    1
    """
    scale = choose_scale(kind, None)
    check_warn_at(warn_at)
    if kind == "volatility":
        raise InputError("volatility is always rough, so it has no early warning")

    def compute(path: Floats, days: Integers) -> Cells:
        span = Span(path, days, len(path), scale, (), LEVEL, (), warnings=True)
        return warnings_of(compute_cells(span), warn_at)

    markets = Markets.of(values, kind, scale, shortest=SHORTEST)
    cube = markets.cube(compute, list(WARNING_VARIABLES), settings={"warn_at": warn_at})
    return cube.drop_vars(["window", "reading"])


def onset(
    values: Values, side: Literal["persistent", "anti-persistent"], *, kind: Kind = "price"
) -> Onset | None:
    """Date the shift to `side` that a series ends in, or return None if it has no clear start.

    The start is sought among the last 1,500 days. To date an earlier warning, cut the series there.

    >>> import numpy as np
    >>> from monitor import fbm
    >>> steps = np.r_[np.diff(fbm(0.5, 801, seed=1)), np.diff(fbm(0.8, 201, seed=2))]
    >>> round(onset(steps.cumsum(), "persistent", kind="path").likely, -2)
    800
    """
    choose_scale(kind, None)
    check_choice("side", side, SIDES)
    series = as_series(values).dropna()
    path = path_of(series, kind)
    check_length(len(path), SHORTEST)
    [found] = find_onsets(path, [(len(path) - 1, SIDES[side])])
    if found is None:
        return None
    days = series.index[list(found)]
    return Onset(*(days.tz_localize(None) if isinstance(days, pd.DatetimeIndex) else days).tolist())
