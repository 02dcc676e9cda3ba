"""The auxiliary fractional Ornstein-Uhlenbeck fit: is mean reversion slow at the chosen scale?"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from monitor.errors import MethodWarning
from monitor.estimator.estimation import path_to_fit
from monitor.estimator.procedure import Procedure, fit_path
from monitor.inputs import Kind, Values, check_hurst, choose_scale

# The paper asks only that a * lambda be far below 1. Its own series stay under 0.04.
LARGEST_SMALL_REVERSION = 0.1
LARGEST_EXPONENT = 500  # Near H = 0 the power 1 / (2 H) would overflow.


@dataclass(frozen=True)
class FouFit:
    """dX = -lambda (X - mean) dt + eta dB, with time in steps. `reversion` is lambda."""

    hurst: float
    mean: float
    eta: float
    reversion: float
    a_lambda: float


def fit_fou(
    values: Values,
    hurst: float | None = None,
    *,
    kind: Kind = "volatility",
    scale: int | None = None,
) -> FouFit:
    """Fit an fOU process to the log of `values` by moments, given H or else the plain KS estimate.

    H is only a roughness while `a_lambda`, the scale times lambda, is small: above 0.1 this warns.
    The log of a variance has twice the `eta` of the log of a volatility, and the same lambda.

    >>> from monitor import fbm
    >>> round(fit_fou(0.3 * fbm(0.2, 5000, seed=1), 0.2, kind="path").eta, 1)
    0.3
    """
    procedure = Procedure(choose_scale(kind, scale), method="ks")
    path = path_to_fit(values, kind, procedure)
    hurst = fit_path(path, procedure).hurst if hurst is None else hurst
    check_hurst(hurst)
    eta_squared = np.sum(np.diff(path, 2) ** 2) / (len(path) * (4 - 4**hurst))
    # The stationary variance is eta**2 H Gamma(2 H) lambda**(-2 H).
    ratio = eta_squared * hurst * math.gamma(2 * hurst) / np.var(path)
    reversion = math.exp(min(math.log(ratio) / (2 * hurst), LARGEST_EXPONENT))
    a_lambda = procedure.scale * reversion
    if a_lambda > LARGEST_SMALL_REVERSION:
        warnings.warn(
            f"a*lambda is {a_lambda:.3g}, which is not small: mean reversion within "
            f"{procedure.scale} steps can pull H down",
            MethodWarning,
            stacklevel=2,
        )
    return FouFit(float(hurst), float(path.mean()), math.sqrt(eta_squared), reversion, a_lambda)
