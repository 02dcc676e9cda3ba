"""Normal scores of returns: what the robust reading fits in place of the returns themselves."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from monitor.kernels.compiled import Floats, at, kernel

RANKED = 500  # A value is ranked among this many of the latest, itself included.
VOLATILITY_DAYS = 120
FEWEST_VOLATILITY_DAYS = 20
DECAY = 0.94
UNSCORED = 60  # The first returns of a series get no score.
MEMORY = 2 * (RANKED - 1) + VOLATILITY_DAYS  # How many earlier returns a score depends on.

# Sums of multiples of this are exact, so a window's path does not depend on where summing began.
QUANTUM = 2.0**-36


@cache
def _normal_quantiles() -> Floats:
    """Tabulate ndtri((rank - 1/2) / count) by count and by 2 * rank - 1."""
    count = np.arange(RANKED + 1).clip(1)[:, None]
    quantiles: Floats = ndtri(np.arange(2 * RANKED) / (2 * count))
    return quantiles


@kernel
def _normal_scores(values: Floats, quantiles: Floats) -> Floats:
    scores = np.empty(len(values))
    for t, value in enumerate(values):
        first = max(0, t + 1 - RANKED)
        twice_mid_rank = 0
        for k in range(first, t + 1):
            other = values[at(k)]
            twice_mid_rank += (other < value) + (other <= value)
        scores[t] = quantiles[t + 1 - first, twice_mid_rank]
    return scores


@kernel
def _divide_by_volatility(scores: Floats) -> Floats:
    """Divide each score by the weighted root mean square of those before it."""
    size = len(scores)
    squares = scores * scores
    total, weights = np.zeros(size), np.zeros(VOLATILITY_DAYS + 1)
    weight = 1.0
    # Summed afresh for each day: a running sum would carry rounding from outside the 120 days.
    for lag in range(1, VOLATILITY_DAYS + 1):
        weight *= DECAY
        weights[lag] = weights[lag - 1] + weight
        for t in range(lag, size):
            total[at(t)] += weight * squares[at(t - lag)]
    standardised = np.zeros(size)
    for t in range(FEWEST_VOLATILITY_DAYS, size):
        if total[t] > 0:
            standardised[t] = scores[t] / np.sqrt(total[t] / weights[min(t, VOLATILITY_DAYS)])
    return standardised[FEWEST_VOLATILITY_DAYS:]


def score_path(path: Floats) -> Floats:
    """Return the running sum of the scores of a path's increments, `UNSCORED` points shorter."""
    quantiles = _normal_quantiles()
    standardised = _divide_by_volatility(_normal_scores(np.diff(path), quantiles))
    scores = _normal_scores(standardised, quantiles)[UNSCORED - FEWEST_VOLATILITY_DAYS :]
    return np.concatenate([[0.0], np.cumsum(np.rint(scores / QUANTUM) * QUANTUM)])
