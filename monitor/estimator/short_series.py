"""Warn when a series is too short for its confidence interval to have the stated coverage."""

from functools import lru_cache

import numpy as np

from monitor.errors import warn
from monitor.estimator.calibration import calibrate
from monitor.estimator.inference import infer
from monitor.estimator.procedure import Procedure, fit_path
from monitor.estimator.readings import DEFINITIONS
from monitor.estimator.tables import SEED
from monitor.simulation import fbm_paths

WALKS = 3000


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
