"""From fits to intervals, p-values and states."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from monitor.estimator.calibration import calibrate
from monitor.estimator.procedure import Procedure
from monitor.kernels.compiled import Floats

State = Literal["anti-persistent", "neutral", "persistent"]
STATES: dict[int, State] = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}


def shown_state(state: str, kind: str) -> str:
    """Return the word that people use for a state: anti-persistent volatility is rough."""
    return "rough" if (state, kind) == ("anti-persistent", "volatility") else state


def infer(
    procedure: Procedure, length: int, hurst: Floats, statistic: Floats, level: float
) -> dict[str, Floats]:
    """Return all that follows from fits to paths of `length` points, by variable name."""
    se, p_fit = calibrate(procedure, length, hurst, statistic)
    margin = ndtri((1 + level) / 2) * se
    ci_low, ci_high = hurst - margin, hurst + margin
    return {
        "hurst": hurst,
        "se": se,
        "ci_low": ci_low,
        "ci_high": ci_high,
        "statistic": statistic,
        "p_fit": p_fit,
        "p_brownian": 2 * ndtr(-np.abs(hurst - 0.5) / se),
        "state": (ci_low > 0.5).astype(float) - (ci_high < 0.5),
    }
