"""Whether a series holds levels at all, judged from its values alone."""

from typing import Literal

import numpy as np

from monitor.kernels.compiled import Floats

NotLevels = Literal["constant", "constant rate", "returns", "gross returns", "crosses zero"]

FEWEST_TO_JUDGE = 30  # Fewer values than this can look constant, or forgetful, by chance.
LARGEST_RETURN = 0.5
# A peg scatters around 1 as gross returns do, but by less than a market moves in a day. This bounds
# the median distance from the middle; an index's returns exceed it even in the calmest years.
WIDEST_PEG = 0.0017


def what_else(values: Floats, kind: str) -> NotLevels | None:
    """Say what values in date order are, if they are not the noisy levels that `kind` names.

    A few negative values among levels are bad closes, which is not for this to say. A path may
    cross zero, and one that looks like returns may only be very rough.

    >>> what_else(np.array([0.01, -0.02, 0.005, -0.01]), "price")
    'returns'
    """
    values = values[np.isfinite(values)]
    enough = len(values) >= FEWEST_TO_JUDGE
    if enough and np.ptp(values) == 0:
        return "constant"
    if _often_negative(values, kind):
        if kind != "path":
            return "crosses zero" if _remembers(values) else "returns"
        if enough and not _remembers(values) and abs(values.mean()) < values.std():
            return "returns"
    if not enough:
        return None
    if kind == "price" and _glides_through_zero(values):
        return "crosses zero"
    if kind != "volatility" and _scatter_around_one(values) and not _remembers(values):
        return "gross returns" if kind == "price" else "returns"
    if kind == "path" or values.min() > 0:
        path = values if kind == "path" else np.log(values)
        if np.ptp(np.diff(path)) <= 1e-13 * max(np.abs(path).max(), kind != "path"):
            return "constant rate"
    return None


def _often_negative(values: Floats, kind: str) -> bool:
    negative = int(np.count_nonzero(values < 0))
    if not negative or negative < len(values) / (5 if len(values) >= FEWEST_TO_JUDGE else 4):
        return False
    return negative >= 3 or (kind == "price" and bool(np.abs(values).max() < LARGEST_RETURN))


def _glides_through_zero(values: Floats) -> bool:
    """A yield reaches negative values by ordinary steps, and a bad close by a leap."""
    negative = values < 0
    if np.count_nonzero(negative) < max(5, len(values) / 50) or not np.any(values > 0):
        return False
    steps = np.abs(np.diff(values))
    return bool(np.median(steps[np.diff(negative)]) < 5 * steps.mean()) and _remembers(values)


def _remembers(values: Floats) -> bool:
    """Tell whether each value stays near the last, by more than returns would by chance."""
    centred = values - values.mean()
    least = max(0.3, 2.5 / np.sqrt(len(values)))
    return bool(centred[1:] @ centred[:-1] > least * (centred @ centred))


def _scatter_around_one(values: Floats) -> bool:
    if abs(values.mean() - 1) >= 0.01:
        return False
    return bool(np.median(np.abs(values - np.median(values))) >= WIDEST_PEG)
