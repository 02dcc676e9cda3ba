"""The diagnostics beside an estimate: classical tests, and a check that mean reversion is slow.

The tests come from the arch package. The check fits a fractional Ornstein-Uhlenbeck (fOU) process.
Both have the same input checks as the estimator.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from monitor.errors import InputError, MethodWarning
from monitor.estimator.estimation import path_to_fit
from monitor.estimator.procedure import Procedure, fit_path
from monitor.inputs import Kind, Values, as_path, check_hurst, choose_scale, shortest_length

# The paper requires only that a * lambda be far below 1. For its own series it is under 0.04.
LARGEST_SMALL_REVERSION = 0.1
LARGEST_EXPONENT = 500  # Near H = 0 the power 1 / (2 H) would overflow.


@dataclass(frozen=True)
class AdfTest:
    """The result of `adf_test`.

    Attributes:
        statistic: The Dickey-Fuller t statistic.
        p_value: The p-value of the null hypothesis of a unit root. A small one is evidence that the
            tested series is stationary.
        lags: The number of lagged differences in the regression.
    """

    statistic: float
    p_value: float
    lags: int


@dataclass(frozen=True)
class VarianceRatioTest:
    """The result of `variance_ratio_test`.

    Attributes:
        ratio: The variance of the long increments, divided by `scale` times that of the one-step
            increments. Above 1 suggests persistence, and below 1 suggests reversal.
        statistic: The test statistic, which is about standard normal for a random walk.
        p_value: The p-value of the null hypothesis of a random walk.
        scale: The length of the long increments, in steps.
    """

    ratio: float
    statistic: float
    p_value: float
    scale: int


def adf_test(values: Values, *, kind: Kind = "price", lags: int = 1) -> AdfTest:
    """Run the augmented Dickey-Fuller test with a constant, as the paper's data tables do.

    Args:
        values: One series, as for `estimate`.
        kind: Chooses what is tested: the log returns of a "price", the log of a "volatility", or a
            "path" as it is.
        lags: The number of lagged differences in the regression.

    Returns:
        The statistic and its p-value.

    Raises:
        InputError: If the series is unusable or too regular for the regression, or if `lags` is not
            a whole number of at least 0.

    Examples:
        >>> from monitor import fbm
        >>> adf_test(np.exp(0.01 * fbm(0.5, 1000, seed=1))).p_value < 0.001
        True
    """
    if not isinstance(lags, int | np.integer) or lags < 0:
        raise InputError(f"lags must be a whole number of at least 0, not {lags!r}")
    choose_scale(kind, None)
    path = as_path(values, kind, shortest_length(lags))
    # arch takes seconds to import.
    from arch.unitroot import ADF
    from arch.utility.exceptions import InfeasibleTestException

    try:
        test = ADF(np.diff(path) if kind == "price" else path, lags=int(lags), trend="c")
        return AdfTest(float(test.stat), float(test.pvalue), int(lags))
    except InfeasibleTestException as error:
        raise InputError("the series is too regular for the ADF regression") from error


def variance_ratio_test(
    values: Values, *, kind: Kind = "price", scale: int | None = None
) -> VarianceRatioTest:
    """Run the Lo-MacKinlay variance ratio test, in the form that allows for changing volatility.

    Args:
        values: One series, as for `estimate`.
        kind: "price", "volatility" or "path", as for `estimate`.
        scale: The length of the long increments, in steps. The default is 10 for volatility, and
            otherwise 20.

    Returns:
        The variance ratio, its statistic and its p-value.

    Raises:
        InputError: If the series or the scale is unusable, or if the series changes too rarely.

    Examples:
        >>> from monitor import fbm
        >>> variance_ratio_test(fbm(0.7, 1000, seed=1), kind="path").ratio > 1
        True
    """
    scale = choose_scale(kind, scale)
    path = as_path(values, kind, shortest_length(scale))
    from arch.unitroot import VarianceRatio
    from arch.utility.exceptions import InfeasibleTestException

    with np.errstate(divide="ignore", invalid="ignore"):
        test = VarianceRatio(path, lags=scale, trend="c", robust=True)
        try:
            statistic = float(test.stat)
        # The robust variance is 0 if no two moves are within `scale` steps of each other.
        except InfeasibleTestException:
            statistic = np.nan
    if not np.isfinite(statistic):
        raise InputError("the series moves too rarely for a variance ratio")
    return VarianceRatioTest(float(test.vr), statistic, float(test.pvalue), scale)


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
