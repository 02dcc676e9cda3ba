"""Classical tests from arch, on the same checked input as the estimator's."""

from dataclasses import dataclass

import numpy as np

from monitor.errors import InputError
from monitor.inputs import Kind, Values, as_path, choose_scale, shortest_length


@dataclass(frozen=True)
class AdfTest:
    """The null is a unit root, so a small `p_value` speaks for stationarity."""

    statistic: float
    p_value: float
    lags: int


@dataclass(frozen=True)
class VarianceRatioTest:
    """The null is a random walk. A `ratio` above 1 points to persistence, below 1 to reversal."""

    ratio: float
    statistic: float
    p_value: float
    scale: int


def adf_test(values: Values, *, kind: Kind = "price", lags: int = 1) -> AdfTest:
    """Run the augmented Dickey-Fuller test with a constant, as the paper's data tables do.

    It tests the log returns of a price, the log of a volatility, or a path as it is.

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
    """Run the Lo-MacKinlay test over `scale` steps, robust to changing volatility.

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
        except InfeasibleTestException:  # The robust variance is 0 if all moves are far apart.
            statistic = np.nan
    if not np.isfinite(statistic):
        raise InputError("the series moves too rarely for a variance ratio")
    return VarianceRatioTest(float(test.vr), statistic, float(test.pvalue), scale)
