"""Made-up markets for tests, with those that the benchmarks use too."""

import numpy as np

import monitor
from benchmarks.markets import closes as closes
from benchmarks.markets import halted as halted
from benchmarks.markets import leveraged_garch as leveraged_garch


def turning_persistent(calm_days, trending_days, *, seed=0):
    """Return the closes of a random walk that later becomes strongly persistent."""
    series = closes(calm_days + trending_days, seed=seed)
    trend = 0.005 * monitor.fbm(0.9, trending_days + 1, seed=seed + 1)[1:]
    series.iloc[calm_days:] = series.iloc[calm_days - 1] * np.exp(trend)
    return series


def with_repeats(series, positions):
    """Return the closes, changed so that each given position repeats the close before it."""
    series = series.copy()
    series.iloc[positions] = series.iloc[np.subtract(positions, 1)].to_numpy()
    return series
