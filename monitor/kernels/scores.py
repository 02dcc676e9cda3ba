"""Turn returns into the normal scores that the robust and likelihood readings and warnings use.

A return is ranked among recent returns, and replaced by the normal quantile of its rank. The result
is divided by its recent volatility, and is then ranked and replaced once more.
"""

from functools import cache

import numpy as np
import scipy

from monitor.kernels.compiled import Floats, at, kernel
from monitor.kernels.ordering import bucket_numbers

RANK_WINDOW = 500  # A value is ranked among this many of the latest values, itself included.
VOLATILITY_DAYS = 120
FEWEST_VOLATILITY_DAYS = 20
DECAY = 0.94
UNSCORED = 60  # This many returns at the start of a series get no score.
MEMORY = 2 * (RANK_WINDOW - 1) + VOLATILITY_DAYS  # How many earlier returns a score depends on.

# Scores are rounded to multiples of this. Their sums are then exact, so a window's path does not
# depend on where the sum began.
SCORE_STEP = 2.0**-36


@cache
def _normal_quantiles() -> Floats:
    """Tabulate scipy.special.ndtri((rank - 1/2) / count) by count and by 2 * rank - 1."""
    count = np.arange(RANK_WINDOW + 1).clip(1)[:, None]
    quantiles: Floats = scipy.special.ndtri(np.arange(2 * RANK_WINDOW) / (2 * count))
    return quantiles


@kernel
def _normal_scores(values: Floats, first: int, quantiles: Floats) -> Floats:
    """Return the normal quantile of each value's rank, from position `first` on.

    Most ranks follow from comparing 16-bit bucket numbers, which vectorises well. Only a value that
    shares its bucket with another is ranked by exact comparisons.
    """
    size = len(values)
    buckets = bucket_numbers(values, 32_000)
    lower, same_bucket = np.zeros(size, np.int16), np.zeros(size, np.int16)
    for lag in range(1, RANK_WINDOW):
        for t in range(max(first, lag), size):
            own, other = buckets[at(t)], buckets[at(t - lag)]
            lower[at(t)] += other < own
            same_bucket[at(t)] += other == own
    scores = np.zeros(size)
    for t in range(first, size):
        oldest, twice_mid_rank = max(0, t + 1 - RANK_WINDOW), 2 * lower[t] + 1
        if same_bucket[t]:
            value, twice_mid_rank = values[t], 0
            for k in range(oldest, t + 1):
                twice_mid_rank += (values[at(k)] < value) + (values[at(k)] <= value)
        scores[t] = quantiles[t + 1 - oldest, twice_mid_rank]
    return scores


@kernel
def _divide_by_volatility(scores: Floats, first: int) -> Floats:
    """Divide each score from `first` on by the weighted root mean square of those before it."""
    size = len(scores)
    squares = scores * scores
    total, weights = np.zeros(size), np.zeros(VOLATILITY_DAYS + 1)
    weight = 1.0
    # Each day's sum is computed separately. A running sum would carry rounding errors from before
    # the 120 days, and a score would then depend on where the computation began.
    for lag in range(1, VOLATILITY_DAYS + 1):
        weight *= DECAY
        weights[lag] = weights[lag - 1] + weight
        for t in range(max(first, lag), size):
            total[at(t)] += weight * squares[at(t - lag)]
    standardised = np.zeros(size)
    for t in range(first, size):
        if total[t] > 0:
            standardised[t] = scores[t] / np.sqrt(total[t] / weights[min(t, VOLATILITY_DAYS)])
    return standardised[first:]


@kernel
def _latest_scores(returns: Floats, count: int, quantiles: Floats) -> Floats:
    first = max(FEWEST_VOLATILITY_DAYS, len(returns) - count - (RANK_WINDOW - 1))
    normal = _normal_scores(returns, max(0, first - VOLATILITY_DAYS), quantiles)
    standardised = _divide_by_volatility(normal, first)
    unwanted = len(standardised) - count
    scores = _normal_scores(standardised, unwanted, quantiles)[unwanted:]
    for t in range(count):
        scores[t] = np.rint(scores[t] / SCORE_STEP) * SCORE_STEP
    return scores


def latest_scores(path: Floats, count: int) -> Floats:
    """Return the scores of a path's last `count` increments, or fewer if the path is too short."""
    count = min(count, len(path) - 1 - UNSCORED)
    if count <= 0:
        return np.empty(0)
    path = path[-(count + MEMORY + 1) :]
    return _latest_scores(path[1:] - path[:-1], count, _normal_quantiles())


def running_sum(scores: Floats) -> Floats:
    path = np.zeros(len(scores) + 1)
    np.cumsum(scores, out=path[1:])
    return path


def score_path(path: Floats) -> Floats:
    """Return the running sum of a path's scores. It has `UNSCORED` fewer points than the path."""
    return running_sum(latest_scores(path, len(path)))
