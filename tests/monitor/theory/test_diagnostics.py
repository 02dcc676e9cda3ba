import subprocess
import sys

import numpy as np
import pytest

import monitor
from tests.markets import closes


def t_ratio_with_a_constant_and_one_lag(values):
    changes = np.diff(values)
    regressors = np.c_[values[1:-1], changes[:-1], np.ones(len(changes) - 1)]
    slopes, (squares,), *_ = np.linalg.lstsq(regressors, changes[1:])
    variance = squares / (len(regressors) - 3) * np.linalg.inv(regressors.T @ regressors)[0, 0]
    return slopes[0] / np.sqrt(variance)


@pytest.mark.parametrize(
    ("kind", "tested"),
    [("price", lambda v: np.diff(np.log(v))), ("volatility", np.log), ("path", lambda v: v)],
)
def test_adf_tests_the_series_that_suits_the_kind(kind, tested):
    series = closes(300)
    expected = t_ratio_with_a_constant_and_one_lag(tested(series.to_numpy()))
    assert monitor.adf_test(series, kind=kind).statistic == pytest.approx(expected)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_the_variance_ratio_of_fbm_is_a_power_of_the_scale(hurst):
    found = monitor.variance_ratio_test(closes(20_000, hurst=hurst), scale=5)
    assert found.ratio == pytest.approx(5 ** (2 * hurst - 1), rel=0.06)
    assert found.p_value < 0.001


@pytest.mark.parametrize("test", [monitor.adf_test, monitor.variance_ratio_test])
def test_unusable_input_is_refused_as_by_the_estimator(test):
    with pytest.raises(monitor.InputError, match="constant"):
        test(np.ones(300))


def test_a_series_too_regular_for_adf_is_refused():
    with pytest.raises(monitor.InputError, match="too regular"):
        monitor.adf_test(np.resize([1.0, 2.0], 300), kind="path")


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import monitor, sys; print({'arch', 'scipy.stats', 'statsmodels'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_rate_that_goes_up_once_and_back_has_no_variance_ratio():
    rate = np.repeat([0.25, 0.26, 0.25], 70)
    with pytest.raises(monitor.InputError, match="moves too rarely"):
        monitor.variance_ratio_test(rate)
