"""Made-up markets for tests, with those that the benchmarks use too."""

import numpy as np
import pandas as pd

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


def fading(last_day):
    """A trend, and after it a random walk until its warning's probability is under a half."""
    trend = turning_persistent(400, 200)
    longer = pd.concat([trend, trend.iloc[-1] * closes(400, seed=9) / 100], ignore_index=True)
    probability = monitor.early_warning(longer)["prob_persistent"].to_series()[len(trend) :]
    end = probability.index[probability < 0.5][0] + 1
    return longer[:end].set_axis(pd.bdate_range(end=last_day, periods=end))


def with_repeats(series, positions):
    """Return the closes, changed so that each given position repeats the close before it."""
    series = series.copy()
    series.iloc[positions] = series.iloc[np.subtract(positions, 1)].to_numpy()
    return series
