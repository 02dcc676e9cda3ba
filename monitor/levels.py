"""Recognise a series that does not hold levels, such as returns that were passed as prices."""

from typing import Literal

import numpy as np
import pandas as pd

from monitor.kernels.compiled import Floats

NotLevels = Literal["constant", "constant rate", "returns", "gross returns", "crosses zero"]

FEWEST_TO_JUDGE = 30  # A shorter series can look constant, or uncorrelated, by chance.
LARGEST_RETURN = 0.5
# Both a pegged price and gross returns scatter around 1, but a peg scatters less. This is the
# largest median absolute deviation of a peg. An index's daily returns exceed it even in the calmest
# years.
WIDEST_PEG = 0.0017

# By `smoothness`, 99 in 100 years of real variances are under 0.31. Prices are near 0.47, and
# moving averages are from 0.5 to 0.8.
SMOOTHEST_VOLATILITY = 0.38
FEWEST_FOR_SMOOTHNESS = 100
SMOOTHNESS_DAYS = 5
TOO_SMOOTH = (
    "the values look like a moving average or a price, and not like each day's own volatility: "
    "they are too smooth, so their H does not measure roughness. Give a variance from each day "
    'alone, such as the realized variance of intraday prices; for prices, the kind is "price"'
)


def what_else(values: Floats, kind: str) -> NotLevels | None:
    """Return what the values look like if they are not levels of this `kind`, and otherwise None.

    The values must be in date order. A few negative values among levels are bad closes, and are
    left to other checks. A path may cross zero. If a path looks like returns, it may just be very
    rough, so the caller should only warn.

    >>> what_else(np.array([0.01, -0.02, 0.005, -0.01]), "price")
    'returns'
    """
    values = values[np.isfinite(values)]
    enough = len(values) >= FEWEST_TO_JUDGE
    if enough and np.ptp(values) == 0:
        return "constant"
    if _often_negative(values, kind):
        if kind != "path":
            return "crosses zero" if _is_autocorrelated(values) else "returns"
        if enough and not _is_autocorrelated(values) and abs(values.mean()) < values.std():
            return "returns"
    if not enough:
        return None
    if kind == "price" and _crosses_zero_gradually(values):
        return "crosses zero"
    if kind != "volatility" and _scatter_around_one(values) and not _is_autocorrelated(values):
        return "gross returns" if kind == "price" else "returns"
    if kind == "path" or values.min() > 0:
        path = values if kind == "path" else np.log(values)
        if np.ptp(np.diff(path)) <= 1e-13 * max(np.abs(path).max(), kind != "path"):
            return "constant rate"
    return None


def _often_negative(values: Floats, kind: str) -> bool:
    """Return whether too many values are negative for them to be occasional bad closes."""
    negative = int(np.count_nonzero(values < 0))
    if not negative or negative < len(values) / (5 if len(values) >= FEWEST_TO_JUDGE else 4):
        return False
    return negative >= 3 or (kind == "price" and bool(np.abs(values).max() < LARGEST_RETURN))


def _crosses_zero_gradually(values: Floats) -> bool:
    """Return whether the values turn negative in ordinary steps, as a yield does.

    A bad close, in contrast, is far from its neighbours.
    """
    negative = values < 0
    if np.count_nonzero(negative) < max(5, len(values) / 50) or not np.any(values > 0):
        return False
    steps = np.abs(np.diff(values))
    return bool(np.median(steps[np.diff(negative)]) < 5 * steps.mean()) and _is_autocorrelated(
        values
    )


def _is_autocorrelated(values: Floats) -> bool:
    """Return whether the lag-1 autocorrelation is higher than returns would show by chance."""
    centred = values - values.mean()
    least = max(0.3, 2.5 / np.sqrt(len(values)))
    return bool(centred[1:] @ centred[:-1] > least * (centred @ centred))


def _scatter_around_one(values: Floats) -> bool:
    """Return whether the values have a mean near 1, and vary more than a pegged price does."""
    if abs(values.mean() - 1) >= 0.01:
        return False
    return bool(np.median(np.abs(values - np.median(values))) >= WIDEST_PEG)


def smoothness(variances: Floats) -> float:
    """Return a quick H for positive values in date order, or NaN if they are too few to judge.

    It compares five-day sums of the daily changes' ranks with the ranks themselves. So it depends
    on no reading or scale, and a few wild days cannot sway it.

    >>> from monitor import fbm
    >>> [round(smoothness(np.exp(fbm(hurst, 2000, seed=1))), 1) for hurst in (0.1, 0.5)]
    [0.1, 0.5]
    """
    changes = np.diff(np.log(variances))
    changes = changes[changes != 0]  # Repeated values would hide how the others move.
    if len(changes) < FEWEST_FOR_SMOOTHNESS:
        return np.nan
    ranks = pd.Series(changes).rank().to_numpy() - (len(changes) + 1) / 2
    sums = np.convolve(ranks, np.ones(SMOOTHNESS_DAYS), "valid")
    return float(np.log(np.mean(sums**2) / np.mean(ranks**2)) / (2 * np.log(SMOOTHNESS_DAYS)))
