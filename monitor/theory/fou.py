"""Fit a fractional Ornstein-Uhlenbeck (fOU) process, to check that mean reversion is slow."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from monitor.errors import MethodWarning
from monitor.estimator.estimation import path_to_fit
from monitor.estimator.procedure import Procedure, fit_path
from monitor.inputs import Kind, Values, check_hurst, choose_scale

# The paper requires only that a * lambda be far below 1. For its own series it is under 0.04.
LARGEST_SMALL_REVERSION = 0.1
LARGEST_EXPONENT = 500  # Near H = 0 the power 1 / (2 H) would overflow.


@dataclass(frozen=True)
class FouFit:
    """The result of `fit_fou`: the parameters of `dX = -lambda (X - mean) dt + eta dB`.

    Time is measured in steps, and B is fractional Brownian motion.

    Attributes:
        hurst: The Hurst exponent of B, as given or estimated.
        mean: The long-run mean.
        eta: The size of the noise.
        reversion: The speed of mean reversion, lambda.
        a_lambda: The scale times lambda. H measures roughness only if this is small.
    """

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
    """Fit a fractional Ornstein-Uhlenbeck process by the method of moments.

    Use it to check that a low H comes from roughness, and not from fast mean reversion. The log of
    a variance has twice the `eta` of the log of a volatility, and the same lambda.

    Args:
        values: One series, as for `estimate`.
        hurst: The Hurst exponent. By default it is the unfiltered KS estimate.
        kind: For "volatility" and "price", the log of the values is fitted. A "path" is fitted as
            it is.
        scale: The length of the long increments, in steps. The default is 10 for volatility, and
            otherwise 20.

    Returns:
        The fitted parameters.

    Raises:
        InputError: If the series or a setting is unusable.

    Warns:
        MethodWarning: If `a_lambda` is above 0.1, because mean reversion can then lower H.

    Examples:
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
