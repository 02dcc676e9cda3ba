"""Made-up markets for benchmarks and tests."""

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


def halted(series, *stretches):
    """Return the closes with halts. Each (start, days) stretch repeats the close before it."""
    series = series.copy()
    for start, days in stretches:
        series.iloc[start : start + days] = series.iloc[start - 1]
    return series
