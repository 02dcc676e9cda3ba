"""Made-up volatility for tests."""

import numpy as np
import pandas as pd

import monitor


def variances(days, *, hurst=0.1, seed=0):
    """Return daily variances whose log is fBm, with steps as large as those of an index."""
    dates = pd.bdate_range("2015-01-01", periods=days, name="date")
    path = 0.5 * monitor.fbm(hurst, days, seed=seed)
    return pd.Series(1e-4 * np.exp(path - path.mean()), dates, name="rv")


def shifting(*stretches, seed=0):
    """Return daily variances whose H changes. Each stretch is a number of days and its H."""
    paths = [monitor.fbm(h, days + 1, seed=seed + k) for k, (days, h) in enumerate(stretches)]
    path = 0.2 * np.concatenate([np.diff(own) for own in paths]).cumsum()
    return pd.Series(1e-4 * np.exp(path), variances(len(path)).index, name="rv")
