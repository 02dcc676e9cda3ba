"""Classical tests from the arch package, with the same input checks as the estimator."""

from dataclasses import dataclass

import numpy as np

from monitor.errors import InputError
from monitor.inputs import Kind, Values, as_path, choose_scale, shortest_length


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
