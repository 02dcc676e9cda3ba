import dataclasses

import numpy as np
import pytest

import monitor
from tests.markets import closes
from tests.monitor import twin


def run(path, hurst, **settings):
    return monitor.self_similarity_test(path, hurst, kind="path", **{"paths": 199} | settings)


@pytest.mark.parametrize(
    ("hurst", "method", "alpha", "gamma", "sizes"),
    [(0.5, "KS", 0, None, (1000, 981)), (0.7, "GL-KS", 0.45, 2 / 3 + 0.03, (877, 681))],
)
def test_the_filter_is_used_only_above_one_half(hurst, method, alpha, gamma, sizes):
    found = run(monitor.fbm(hurst, 1001, seed=0), hurst)
    assert (found.method, found.n_eff, found.m_eff) == (method, *sizes)
    assert (found.alpha, found.gamma) == pytest.approx((alpha, gamma))
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.p_value = 1.0


def test_the_statistic_is_the_filtered_distance_at_the_stated_h():
    path = monitor.fbm(0.6, 300, seed=0)
    found = run(path, 0.8, scale=5, center=False)
    x = twin.gl_filter(np.diff(path), 0.55, found.gamma)
    y = np.concatenate([twin.gl_filter(np.diff(path[r::5]), 0.55, found.gamma) for r in range(5)])
    n, m = len(x), len(y)
    assert found.distance == pytest.approx(twin.distance(x, 5**-0.8 * y) / (n * m))
    assert found.statistic == pytest.approx(found.distance * np.sqrt(n * m / (n + m)))


@pytest.mark.parametrize("hurst", [0.3, 0.8])
def test_true_nulls_are_rejected_at_the_level_whatever_the_drift_and_units(hurst):
    paths = 7 * monitor.fbm(hurst, 150, seed=0, size=1500) + 3 * np.arange(150)
    tests = [run(path, hurst, paths=2999) for path in paths]
    for level in (0.1, 0.05, 0.01):
        rejected = [test.p_value <= level for test in tests]
        assert rejected == [test.statistic > test.critical_values[level] for test in tests]
        error = np.sqrt(level * (1 - level) * (1 / 1500 + 1 / 2999))
        assert np.mean(rejected) == pytest.approx(level, abs=4 * error)


def test_a_wrong_h_is_rejected_with_a_p_value_above_zero():
    found = monitor.self_similarity_test(closes(1000, hurst=0.8), 0.4, paths=199)
    assert found.p_value == 1 / 200
    assert "p_value 0.005" in str(found)


def test_a_second_simulation_gives_the_same_answer():
    path = monitor.fbm(0.5, 200, seed=0)
    first = run(path, 0.5)
    monitor.theory.self_similarity._null_law.cache_clear()
    assert run(path, 0.5) == first


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"alpha": 0}, "long memory"), ({"alpha": 0.2}, "long memory"), ({"gamma": 0.5}, "bound")],
)
def test_a_chosen_filter_outside_the_papers_conditions_warns(setting, message):
    with pytest.warns(monitor.MethodWarning, match=message):
        run(monitor.fbm(0.8, 200, seed=0), 0.8, **setting)


@pytest.mark.parametrize(
    ("hurst", "setting", "cause"),
    [
        (1.0, {}, "hurst"),
        (np.nan, {}, "hurst"),
        ("0.5", {}, "hurst"),
        (0.4, {"gamma": 0.6}, "needs an alpha"),
        (0.7, {"alpha": -1}, "alpha"),
        (0.7, {"paths": 10}, "paths"),
        (0.7, {"scale": 100}, "too short"),
    ],
)
def test_a_bad_setting_is_named(hurst, setting, cause):
    with pytest.raises(monitor.InputError, match=cause):
        run(monitor.fbm(0.5, 200, seed=0), hurst, **setting)
