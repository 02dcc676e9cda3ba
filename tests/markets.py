"""Made-up markets for tests and benchmarks."""

import numpy as np
import pandas as pd

import monitor


def leveraged_garch(rng, days, size):
    """Simulate returns with fat tails, clustering and leverage but no memory, one path a row."""
    shocks = rng.standard_t(6, (size, days + 200)) / np.sqrt(1.5)
    returns, variance = np.empty_like(shocks), np.ones(size)
    for t in range(shocks.shape[1]):
        r = returns[:, t] = np.sqrt(variance) * shocks[:, t]
        variance = 0.02 + (0.03 + 0.11 * (r < 0)) * r**2 + 0.895 * variance
    return returns[:, 200:]


def closes(days, *, hurst=0.5, seed=0, start="2015-01-01", weekmask="Mon Tue Wed Thu Fri"):
    """Return daily closes whose log is fBm."""
    dates = pd.bdate_range(start, periods=days, freq="C", weekmask=weekmask, name="Date")
    return pd.Series(100 * np.exp(0.01 * monitor.fbm(hurst, days, seed=seed)), dates, name="Close")


def turning_persistent(calm_days, trending_days, *, seed=0):
    """Return the closes of a random walk that later becomes strongly persistent."""
    series = closes(calm_days + trending_days, seed=seed)
    trend = 0.005 * monitor.fbm(0.9, trending_days + 1, seed=seed + 1)[1:]
    series.iloc[calm_days:] = series.iloc[calm_days - 1] * np.exp(trend)
    return series


def halted(series, *stretches):
    """Return the closes with halts. Each (start, days) stretch repeats the close before it."""
    series = series.copy()
    for start, days in stretches:
        series.iloc[start : start + days] = series.iloc[start - 1]
    return series


def with_repeats(series, positions):
    """Return the closes, changed so that each given position repeats the close before it."""
    series = series.copy()
    series.iloc[positions] = series.iloc[np.subtract(positions, 1)].to_numpy()
    return series
