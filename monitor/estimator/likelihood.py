"""The likelihood reading: the H under which the signs of the scores are most likely."""

from functools import cache, lru_cache

import numpy as np
import scipy

from monitor.estimator.tables import HURST_NODES, at_length, read_tables
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.distance import GRID
from monitor.kernels.evidence import LAGS, log_odds, peaks, running_log_likelihood
from monitor.simulation import noise_covariance

TABLE_FILE = "likelihood_tables.npz"
CANDIDATES = tuple(k / 50 for k in range(1, 50, 2))
# The first scores of a series are ranked among few returns, which adds to the estimate's bias
# toward 1/2. A window that starts after this many scores is free of that extra bias.
WARM_UP_SCORES = 250


@cache
def predictor_weights(hursts: tuple[float, ...]) -> Floats:
    """Return for each H the best linear predictor's weights, divided by its error variance."""
    rows = []
    for hurst in hursts:
        covariance = noise_covariance(hurst, np.arange(LAGS + 1.0))
        weights = scipy.linalg.solve_toeplitz(covariance[:-1], covariance[1:])
        rows.append(weights / (1 - weights @ covariance[1:]))
    # Rounding to float32 makes machines agree even if their linear algebra differs in the last
    # bits.
    return np.array(rows, dtype=np.float32).astype(float)


def running_totals(scores: Floats, count: int) -> Integers:
    """Return the cumulative log likelihood of the last `count` scores, by day and candidate H."""
    return running_log_likelihood(log_odds(scores, predictor_weights(CANDIDATES), count))


def likeliest(sums: Integers) -> Floats:
    """Return the maximum-likelihood H of each row of log likelihoods, before bias correction."""
    return CANDIDATES[0] + (CANDIDATES[1] - CANDIDATES[0]) * peaks(sums)


@lru_cache(maxsize=256)
def _calibration_curves(table: str, length: int) -> tuple[Floats, Floats]:
    """Return the mean uncorrected estimate and the standard error, at each true H of `GRID`.

    The table "first" is for a window at the start of a series, and "settled" for one that starts
    after the warm-up.
    """
    from scipy.interpolate import PchipInterpolator  # Slow to import, and this reading is optional.

    tables = read_tables(TABLE_FILE)
    spread, mean = at_length(tables[table], tables["lengths"], length).T
    # The curve is smooth, because a corner at each node would bias the estimates near it.
    curve = PchipInterpolator(HURST_NODES, mean)
    return curve(GRID), np.interp(GRID, HURST_NODES, spread / curve(HURST_NODES, 1))


def fit_windows(path: Floats, window: int, count: int) -> tuple[Floats, ...]:
    """Return H, its standard error and whether it is at the edge, for the last `count` windows.

    `path` is a running sum of scores. It must begin at the start of the series, or at least
    `WARM_UP_SCORES` points before the first window.
    """
    totals = running_totals(np.diff(path), count + window - 2)
    raw = likeliest(totals[window - 1 :] - totals[:count])
    # Correct the bias by inverting the mean curve. During the warm-up, blend the two tables.
    starts = np.arange(len(path) - window + 1)[-count:]
    weight = np.sqrt(np.minimum(starts / WARM_UP_SCORES, 1))
    first, settled = (
        np.array([np.interp(raw, mean, GRID), np.interp(raw, mean, se)])
        for mean, se in (
            _calibration_curves("first", window),
            _calibration_curves("settled", window),
        )
    )
    hurst, se = (1 - weight) * first + weight * settled
    return hurst, se, ~((GRID[0] + 1e-9 < hurst) & (hurst < GRID[-1] - 1e-9))
