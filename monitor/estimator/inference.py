"""Fit rolling windows, turn fits into intervals, p-values and states, and say when those fail."""

from functools import lru_cache
from typing import Literal

import numpy as np
import scipy

from monitor.errors import warn
from monitor.estimator.calibration import calibrate
from monitor.estimator.procedure import Procedure, fit_path, standard_procedure
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.estimator.tables import SEED
from monitor.kernels.compiled import Floats
from monitor.kernels.distance import rescaling_factors
from monitor.kernels.sliding import ALPHA, AT_EDGE, HURST, STATISTIC, sweep
from monitor.simulation import fbm_paths

State = Literal["anti-persistent", "neutral", "persistent"]
STATES: dict[int, State] = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}
FIT_ROWS = ("hurst", "se", "statistic", "p_fit", "alpha")

ROUGH_IS_NORMAL = "rough is normal for volatility"  # To be said wherever "rough" is shown.

WALKS = 3000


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
    margin = scipy.special.ndtri((1 + level) / 2) * se
    ci_low, ci_high = hurst - margin, hurst + margin
    return named | {
        "ci_low": ci_low,
        "ci_high": ci_high,
        "p_brownian": 2 * scipy.special.ndtr(-np.abs(hurst - 0.5) / se),
        "state": (ci_low > 0.5).astype(float) - (ci_high < 0.5),
    }


def warn_if_short(procedure: Procedure, length: int, level: float) -> None:
    """Warn if the series has fewer than 100 points, or fewer than ten times the scale.

    Readings that fit scores keep their coverage at such lengths, so they get no warning.
    """
    if length < 10 * max(procedure.scale, 10) and not DEFINITIONS[procedure.reading].scored:
        warn(
            f"{length} points are few for the {procedure.reading} reading: at that length it flags "
            f"{_flagged_share(procedure, length, level):.0%} of simulated random walks, where the "
            f"interval promises {100 * (1 - level):.3g}%"
        )


@lru_cache(maxsize=256)
def _flagged_share(procedure: Procedure, length: int, level: float) -> float:
    """Return the share of simulated random walks whose interval wrongly excludes 1/2."""
    walks = fbm_paths(0.5, length, WALKS, np.random.SeedSequence([SEED, length, 2]))
    hurst, statistic = np.array([fit_path(walk, procedure)[:2] for walk in walks]).T.copy()
    se, p_fit = calibrate(procedure, length, hurst, statistic)
    rows = np.array([hurst, se, statistic, p_fit, np.full(WALKS, np.nan)])
    return float(np.abs(infer(rows, level)["state"]).mean())
