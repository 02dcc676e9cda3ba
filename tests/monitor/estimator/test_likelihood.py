import numpy as np
import pytest

import monitor
from monitor.estimator import likelihood
from monitor.kernels.scores import latest_scores
from tests.markets import closes
from tests.monitor import twin


@pytest.mark.parametrize("hurst", [0.15, 0.3, 0.5, 0.7, 0.9])
def test_the_likeliest_h_equals_the_twin(hurst):
    path = monitor.fbm(hurst, 700, seed=1)
    totals = likelihood.running_totals(latest_scores(path, 700), 400)
    expected = twin.likeliest(twin.scores(path), 400)
    assert likelihood.likeliest(totals[-1:])[0] == pytest.approx(expected, abs=1e-6)


def test_the_map_removes_the_pull_toward_the_middle():
    paths = monitor.fbm(0.9, 1068, seed=0, size=100)
    found = [monitor.estimate(path, kind="path", reading="likelihood").hurst for path in paths]
    assert np.mean(found) == pytest.approx(0.9, abs=0.012)


def test_it_has_no_ks_numbers_and_no_scale():
    series = closes(600, hurst=0.7)
    found = monitor.estimate(series, reading="likelihood")
    assert np.isnan([found.statistic, found.p_fit, found.alpha]).all()
    assert (found.state, found.method, found.n_eff) == ("persistent", "likelihood", 539)
    assert "nan" not in str(found)
    assert str(monitor.estimate(series, reading="likelihood", scale=200)) == str(found)
    cube = monitor.rolling(series, windows=[252], readings=["likelihood"])
    assert cube[["statistic", "p_fit", "alpha"]].isnull().to_dataarray().all()
    assert cube.regime[-1] == 1


def test_a_smooth_wave_is_at_the_edge():
    wave = 100 + np.sin(np.arange(800) / 20)
    with pytest.warns(monitor.MethodWarning, match="edge"):
        assert monitor.estimate(wave, reading="likelihood").hurst == pytest.approx(0.999)


@pytest.mark.parametrize(
    "setting", [{"method": "ks"}, {"alpha": 0.5}, {"gamma": 0.6}, {"center": False}]
)
def test_settings_of_the_gl_ks_fit_are_refused(setting):
    with pytest.raises(monitor.InputError, match="likelihood reading does not use"):
        monitor.estimate(closes(300), reading="likelihood", **setting)


def test_it_has_no_criterion_curve():
    with pytest.raises(monitor.InputError, match="no KS distance"):
        monitor.criterion_curve(closes(300), reading="likelihood")


@pytest.mark.parametrize("table", ["first", "settled"])
def test_the_map_can_be_inverted_at_any_length(table):
    for length in np.geomspace(50, 50_000, 40).astype(int):
        mean, se = likelihood._calibration_curves(table, length)
        assert (np.diff(mean) > 0).all()
        assert ((se > 0) & (se < 2 / np.sqrt(length))).all()
