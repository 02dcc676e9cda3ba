"""The likelihood reading: the H under which the signs of the scores are most likely."""

from functools import lru_cache

import numpy as np

from monitor.estimator.predictors import predictor_weights
from monitor.estimator.tables import HURST_NODES, at_length, read_tables
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.distance import GRID
from monitor.kernels.evidence import log_odds, peaks, running_log_likelihood

TABLE_FILE = "likelihood_tables.npz"
CANDIDATES = tuple(k / 50 for k in range(1, 50, 2))
# A series' first scores are ranked among few, which pulls H further toward the middle. A window
# that follows this many scores is clear of that.
SETTLED = 250


def running_totals(scores: Floats, count: int) -> Integers:
    """Sum each candidate's log likelihood over the last `count` scores, by day and candidate."""
    return running_log_likelihood(log_odds(scores, predictor_weights(CANDIDATES), count))


def likeliest(sums: Integers) -> Floats:
    return CANDIDATES[0] + (CANDIDATES[1] - CANDIDATES[0]) * peaks(sums)


@lru_cache(maxsize=256)
def _mapping(table: str, length: int) -> tuple[Floats, Floats]:
    """Return the mean likeliest H and the standard error, at each true H of `GRID`."""
    from scipy.interpolate import PchipInterpolator  # Slow to import, and this reading is optional.

    tables = read_tables(TABLE_FILE)
    spread, mean = at_length(tables[table], tables["lengths"], length).T
    # Smooth, since a corner at each node would bias the estimates around it.
    curve = PchipInterpolator(HURST_NODES, mean)
    return curve(GRID), np.interp(GRID, HURST_NODES, spread / curve(HURST_NODES, 1))


def fit_windows(path: Floats, window: int, count: int) -> tuple[Floats, ...]:
    """Return H, its standard error and whether it is at the edge, for the last `count` windows.

    `path` sums scores. It begins with the series, or at least `SETTLED` points before the windows.
    """
    totals = running_totals(np.diff(path), count + window - 2)
    raw = likeliest(totals[window - 1 :] - totals[:count])
    starts = np.arange(len(path) - window + 1)[-count:]
    weight = np.sqrt(np.minimum(starts / SETTLED, 1))
    first, settled = (
        np.array([np.interp(raw, mean, GRID), np.interp(raw, mean, se)])
        for mean, se in (_mapping("first", window), _mapping("settled", window))
    )
    hurst, se = (1 - weight) * first + weight * settled
    return hurst, se, ~((GRID[0] + 1e-9 < hurst) & (hurst < GRID[-1] - 1e-9))
