import numpy as np
import pytest
from scipy.special import kolmogi, ndtr
from scipy.stats import multivariate_normal

import monitor
from monitor.estimator.procedure import Procedure
from monitor.theory import limit_laws as limits
from monitor.theory.limit_laws import HERMITE_TERMS, correlations, hermite_variances, kernel_matrix


def fbm_covariance(hurst, length):
    t = np.arange(length) ** (2 * hurst)
    apart = np.abs(np.subtract.outer(np.arange(length), np.arange(length))) ** (2 * hurst)
    return (np.add.outer(t, t) - apart) / 2


def test_the_finite_kernel_is_the_covariance_of_the_indicators():
    hurst, scale, length, points = 0.3, 3, 8, np.array([-0.4, 0.9])
    unit = np.eye(length)
    rows = np.vstack([unit[1:] - unit[:-1], (unit[scale:] - unit[:-scale]) * scale**-hurst])
    rho = (rows @ fbm_covariance(hurst, length) @ rows.T).clip(-1, 1)
    n, m = length - 1, length - scale
    weights = np.repeat([1 / n, -1 / m], [n, m])
    both_below = np.vectorize(
        lambda r: multivariate_normal.cdf(points, cov=[[1, r], [r, 1]], allow_singular=True)
    )(rho)
    expected = weights @ both_below @ weights * n * m / (n + m)
    variances = hermite_variances(hurst, Procedure(scale), length)
    assert kernel_matrix(variances, points, ndtr(points))[0, 1] == pytest.approx(expected, abs=1e-4)


def test_filtered_correlations_are_those_of_the_filter_with_a_long_history():
    hurst, alpha, scale, length = 0.8, 0.55, 3, 900
    unit = np.eye(length)

    def filtered(position, lag):
        weights = monitor.gl_filter(np.eye(position + 1)[0], alpha, step=lag)[::-1]
        return weights @ (unit[lag:] - unit[:-lag])[: position + 1]

    rows = np.array([filtered(890, 1), *(filtered(890 + k, scale) for k in range(-4, 5))])
    covariance = rows @ fbm_covariance(hurst, length) @ rows.T
    rho = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    _, within_y, across = correlations(hurst, scale, alpha, 500)[:, 496:505]
    assert within_y == pytest.approx(rho[5, 1:], abs=1e-3)
    assert across == pytest.approx(rho[0, 1:], abs=1e-3)


@pytest.mark.parametrize("hurst", [0.05, 0.5])
def test_the_finite_kernel_tends_to_the_pure_one(hurst):
    finite, pure = (hermite_variances(hurst, Procedure(4), n, terms=5) for n in (5000, None))
    assert finite == pytest.approx(pure, abs=0.003)


def test_independent_samples_would_give_kolmogorovs_law(monkeypatch):
    monkeypatch.setattr(limits, "hermite_variances", lambda *_: np.ones(HERMITE_TERMS))
    suprema = limits._suprema.__wrapped__(0.5, Procedure(20), None)
    assert np.quantile(suprema, [0.5, 0.95]) == pytest.approx(kolmogi([0.5, 0.05]), rel=0.015)


def test_the_long_memory_law_with_many_points_tends_to_its_closed_form():
    pure, finite = (monitor.limit_law(0.7, scale=4, alpha=0, n=n) for n in (None, 10_000))
    assert finite.critical_value(0.05) == pytest.approx(pure.critical_value(0.05), rel=0.01)
    assert pure.statistic(0.1, 1000, 1000) == pytest.approx(0.1 * 1000**0.3 / 2)


@pytest.mark.parametrize(
    ("hurst", "alpha", "name"),
    [(0.5, None, "short-memory"), (0.7, None, "GL-filtered"), (0.7, 0, "long-memory")],
)
def test_each_laws_p_value_inverts_its_critical_value(hurst, alpha, name):
    law = monitor.limit_law(hurst, alpha=alpha, n=500)
    assert law.name == name
    assert law.p_value(law.critical_value(0.05)) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({"alpha": 0.2}, "long memory"), ({"n": 50}, "n must"), ({"n": 100, "gamma": 0.99}, "burn")],
)
def test_settings_without_a_law_are_refused(setting, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.limit_law(0.7, **setting)


def test_long_memory_has_no_asymptotic_variance():
    with pytest.raises(monitor.InputError, match="root-n"):
        monitor.asymptotic_variance(0.7, alpha=0)
