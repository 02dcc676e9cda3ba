"""Fit rolling windows, and turn fits into intervals, p-values and states."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from monitor.estimator.calibration import calibrate
from monitor.estimator.procedure import standard_procedure
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.kernels.compiled import Floats
from monitor.kernels.distance import rescaling_factors
from monitor.kernels.sliding import ALPHA, AT_EDGE, HURST, STATISTIC, sweep

State = Literal["anti-persistent", "neutral", "persistent"]
STATES: dict[int, State] = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}
FIT_ROWS = ("hurst", "se", "statistic", "p_fit", "alpha")


def shown_state(state: str, kind: str) -> str:
    """Return the word to show for a state. Anti-persistent volatility is shown as "rough"."""
    return "rough" if (state, kind) == ("anti-persistent", "volatility") else state


def fit_windows(
    path: Floats, reading: Reading, window: int, scale: int, count: int
) -> tuple[Floats, Floats]:
    """Fit the last `count` windows of a path.

    Return an array with a row for each of `FIT_ROWS` and a column for each window, and an array
    that is 1 where H is at the edge of the grid.
    """
    definition = DEFINITIONS[reading]
    path = path[-(count + window - 1 + definition.lead_in) :]
    if definition.own_fit:
        hurst, se, at_edge = definition.own_fit(path, window, count)
        return np.vstack([hurst, se, np.full((3, count), np.nan)]), at_edge.astype(float)
    alpha, gamma = definition.fixed_filter or (np.nan, np.nan)
    fits = sweep(path, window, scale, rescaling_factors(scale), alpha, gamma)
    hurst, statistic = fits[HURST], fits[STATISTIC]
    se, p_fit = calibrate(standard_procedure(reading, scale), window, hurst, statistic)
    return np.array([hurst, se, statistic, p_fit, fits[ALPHA]]), fits[AT_EDGE]


def infer(fits: Floats, level: float) -> dict[str, Floats]:
    """Return the rows of `fits` by name, along with the interval, `p_brownian` and `state`."""
    named = dict(zip(FIT_ROWS, fits, strict=True))
    hurst, se = named["hurst"], named["se"]
    margin = ndtri((1 + level) / 2) * se
    ci_low, ci_high = hurst - margin, hurst + margin
    return named | {
        "ci_low": ci_low,
        "ci_high": ci_high,
        "p_brownian": 2 * ndtr(-np.abs(hurst - 0.5) / se),
        "state": (ci_low > 0.5).astype(float) - (ci_high < 0.5),
    }
