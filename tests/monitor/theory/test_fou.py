import numpy as np
import pytest
from scipy.signal import lfilter

import monitor


def fou(hurst, eta, reversion, *, days=10_000, size=1, substeps=4):
    """Log volatility by Euler steps within each day, after a warm-up."""
    warm_up = int(5 / reversion)
    driver = monitor.fbm(hurst, (days + warm_up) * substeps + 1, seed=0, size=size)
    shocks = eta * np.diff(driver) * substeps**-hurst
    return lfilter([1], [1, reversion / substeps - 1], shocks)[:, ::substeps][:, warm_up:] - 4


# At H = 0.5 the process is smoother than any real volatility.
@pytest.mark.filterwarnings("error", "ignore:the values look like a moving average")
@pytest.mark.parametrize("hurst", [0.15, 0.3, 0.5])
def test_the_fit_recovers_a_simulated_process(hurst):
    fits = [monitor.fit_fou(np.exp(path), hurst) for path in fou(hurst, 0.3, 0.005, size=20)]
    assert np.mean([fit.eta for fit in fits]) == pytest.approx(0.3, rel=0.01)
    assert np.mean([fit.mean for fit in fits]) == pytest.approx(-4, abs=0.5)
    assert np.median([fit.reversion for fit in fits]) == pytest.approx(0.005, rel=0.2)
    assert fits[0].a_lambda == 10 * fits[0].reversion


def test_h_comes_from_the_plain_estimator_and_variance_gives_the_same_lambda():
    volatility = np.exp(fou(0.15, 0.3, 0.002)[0])
    found, squared = monitor.fit_fou(volatility), monitor.fit_fou(volatility**2)
    assert found.hurst == monitor.estimate(volatility, kind="volatility").hurst
    assert (squared.eta, squared.reversion) == pytest.approx((2 * found.eta, found.reversion))


def test_fast_mean_reversion_warns():
    with pytest.warns(monitor.MethodWarning, match="not small"):
        monitor.fit_fou(np.exp(fou(0.3, 0.3, 0.2)[0]))


def test_a_zigzag_gives_a_finite_lambda():
    zigzag = np.resize([1.0, -1.0], 300) + 0.01 * monitor.fbm(0.1, 300, seed=0)
    with pytest.warns(monitor.MethodWarning, match="not small"):
        assert np.isfinite(monitor.fit_fou(zigzag, 0.001, kind="path").a_lambda)


def test_an_impossible_h_is_refused():
    with pytest.raises(monitor.InputError, match="hurst"):
        monitor.fit_fou(np.exp(monitor.fbm(0.1, 300, seed=0)), 1.0)
