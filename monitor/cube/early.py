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
    """The result of `onset`: when a shift in H probably began.

    Each attribute is a date, or a position if the series has no dates. The true first day lies
    between `earliest` and `latest` about four times in five.

    Attributes:
        earliest: The 10% quantile of the first day.
        likely: The median of the first day.
        latest: The 90% quantile of the first day.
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
    """Return, for each day, the probability that H has shifted above or below 1/2.

    A warning says that a shift is probable. It is not a confirmed regime.

    Args:
        values: One series or a frame of markets, as for `rolling`.
        kind: "price" or "path", as for `estimate`.
        warn_at: The probability at which a warning begins, at least 0.5 and below 1.

    Returns:
        A dataset with `prob_persistent`, `prob_anti_persistent` and `warning`. `warning` becomes 1
            (persistent) or -1 (anti-persistent) when that side's probability reaches `warn_at`, and
            0 again when it falls to 0.2. All three are NaN for the first 61 values, and on missing
            and frozen days.

    Raises:
        InputError: If the values or `warn_at` are unusable, or if `kind` is "volatility", which is
            always rough.

    Examples:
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
    """Estimate when the shift in H that is in force at the end of a series began.

    The search covers the last 1,500 days. To date an earlier warning, cut the series at that
    warning's day.

    Args:
        values: One series, as for `estimate`.
        side: The direction of the shift: "persistent" or "anti-persistent".
        kind: "price", "volatility" or "path", as for `estimate`.

    Returns:
        The likely first day and a range around it, or None if there is no clear start.

    Raises:
        InputError: If the series or `side` is unusable.

    Examples:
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
