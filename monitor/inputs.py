"""Turn what users pass into a checked path, or say what is wrong with it."""

from collections.abc import Collection
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from monitor.dates import in_date_order
from monitor.distortions import describe_jump, jump_positions
from monitor.errors import InputError, warn
from monitor.kernels.compiled import Floats
from monitor.levels import SMOOTHEST_VOLATILITY, TOO_SMOOTH, NotLevels, smoothness, what_else

Kind = Literal["price", "volatility", "path"]
Values = Any  # An array, a list, a Series or a DataArray; for many markets, also a frame.

DEFAULT_SCALES = {"price": 20, "volatility": 10, "path": 20}
SMALLEST_SCALE = 2
MOST_UNCHANGED = 0.1  # Beyond this share of unchanged closes, ties decide the fit.

_NOT_LEVELS: dict[NotLevels, str] = {
    "constant": "the series is constant: every value is {first:g}",
    "constant rate": "the series moves at a constant rate, so there is no noise to fit",
    "returns": (
        "the values look like returns, not levels. Pass prices, or the cumulative sum of "
        'log returns with kind="path"'
    ),
    "gross returns": (
        "the values look like gross returns, not prices: they scatter around 1 with no memory. "
        "Pass their cumulative product, or if they are a peg's prices, those times 100"
    ),
    "crosses zero": (
        "the values are levels that cross zero, as a yield or a spread may, and a {kind} is "
        'positive. To fit them as they are, use kind="path"'
    ),
}


def shortest_length(scale: int) -> int:
    """Return the fewest points with which some increments are left after the filter's burn-in."""
    return max(5 * scale, 50)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, as 0.95 does, not {level}")


def check_hurst(hurst: float) -> None:
    if not isinstance(hurst, Real) or not 0 < hurst < 1:
        raise InputError(f"hurst must lie strictly between 0 and 1, not {hurst!r}")


def check_alpha(alpha: float) -> None:
    if not 0 <= alpha <= 2:
        raise InputError(f"alpha must lie between 0 and 2, not {alpha}")


def choose_scale(kind: Kind, scale: int | None) -> int:
    check_choice("kind", kind, get_args(Kind))
    if scale is None:
        return DEFAULT_SCALES[kind]
    if not isinstance(scale, int | np.integer) or scale < SMALLEST_SCALE:
        raise InputError(f"scale must be a whole number of at least 2, not {scale!r}")
    return int(scale)


def check_window(window: int, scale: int) -> None:
    if not isinstance(window, int | np.integer):
        raise InputError(f"a window must be a whole number of days, not {window!r}")
    if window < shortest_length(scale):
        raise InputError(
            f"a window of {window} is too short: scale {scale} needs at least "
            f"{shortest_length(scale)} observations"
        )


def check_length(count: int, needed: int, counted: str = "values") -> None:
    if count < needed:
        raise InputError(f"the series is too short: it has {count} {counted} and needs {needed}")


def as_series(values: Values) -> pd.Series:
    """Return one series of floats, NaN on missing days, in date order if it has dates."""
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_series()
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    try:
        dimensions = np.ndim(values)
        series = pd.Series(values if dimensions == 1 else [])
        if series.dtype.kind in "mMc":
            raise TypeError(f"they are of type {series.dtype}")
        series = pd.to_numeric(series).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the values must be numbers: {error}") from error
    if dimensions != 1:
        raise InputError(f"pass one series of numbers, not an input of shape {np.shape(values)}")
    return in_date_order(series)


def without_zero_variance(series: pd.Series, kind: Kind, subject: str = "") -> pd.Series:
    """Make each day of zero variance a missing day, with a warning. Zero has no log to fit."""
    is_zero = series == 0
    if kind != "volatility" or not is_zero.any():
        return series
    first = _where(series.index[is_zero][0])
    warn(f"{subject}left out {is_zero.sum()} day(s) of zero variance, first {first}")
    return series.mask(is_zero)


def check_plausible(values: Floats, kind: Kind) -> None:
    """Refuse a whole series that is constant, or that holds something else in place of levels."""
    found = what_else(values, kind)
    if found and (found, kind) != ("returns", "path"):
        message = _NOT_LEVELS[found].format(first=values[np.isfinite(values)][0], kind=kind)
        raise InputError(message, code=found.replace(" ", "-"))


def path_of(series: pd.Series, kind: Kind, subject: str = "") -> Floats:
    """Return the path to fit, from a series with no missing days. `subject` starts each message."""
    values: Floats = series.to_numpy(dtype=float, copy=True)
    try:
        _refuse(series, np.isinf(values), "infinite")
        check_plausible(values, kind)
        if kind != "path":
            advice = f'. A {kind} is positive; logs take kind="path"'
            _refuse(series, values <= 0, "non-positive", advice)
    except InputError as error:
        raise InputError(f"{subject}{error}", code=error.code) from None
    if kind == "path" and what_else(values, kind) == "returns":
        warn(f"{subject}the values look like returns, and a path is their cumulative sum")
    if kind == "volatility" and smoothness(values) > SMOOTHEST_VOLATILITY:
        warn(subject + TOO_SMOOTH)
    if kind == "price" and len(jumps := jump_positions(values)):
        at, others = jumps[0], ", ".join(_where(day) for day in series.index[jumps[1:4]])
        warn(
            f"{subject}{_where(series.index[at])} {describe_jump(values[at - 1], values[at])}, and "
            "distorts H"
            + (f". It also jumps {others}, {len(jumps)} times in all" if others else "")
        )
    return values if kind == "path" else np.log(values)


def _where(label: Any) -> str:
    return f"on {label.date()}" if isinstance(label, pd.Timestamp) else f"at {label}"


def _refuse(series: pd.Series, bad: Any, cause: str, advice: str = "") -> None:
    if bad.any():
        raise InputError(
            f"the series has {bad.sum()} {cause} value(s), first {series[bad].iloc[0]:g} "
            f"{_where(series.index[bad][0])}{advice}",
            code=cause,
        )


def warn_of_ties(path: Floats, subject: str = "") -> None:
    unchanged = np.count_nonzero(np.diff(path) == 0) / max(1, len(path) - 1)
    if unchanged > MOST_UNCHANGED:
        warn(f"{subject}{unchanged:.0%} of the values are unchanged, and so many ties distort H")


def as_path(values: Values, kind: Kind, needed: int) -> Floats:
    """Return the checked path of `values`, skipping missing days."""
    path = path_of(without_zero_variance(as_series(values), kind).dropna(), kind)
    check_length(len(path), needed)
    return path
