from itertools import combinations

import numpy as np
import pytest
from scipy.special import binom

import monitor
from tests.markets import closes
from tests.monitor import twin


@pytest.mark.parametrize("size", [50, 5000], ids=["direct", "by FFT"])
def test_the_filters_weights_are_signed_binomial_coefficients(size):
    k = np.arange(size)
    assert monitor.gl_filter(1.0 * (k == 0), 0.3) == pytest.approx((-1) ** k * binom(0.3, k))


@pytest.mark.parametrize("step", [1, 3])
def test_two_half_derivatives_make_a_difference_quotient(step):
    values = monitor.fbm(0.5, 100, seed=0)
    twice = monitor.gl_filter(monitor.gl_filter(values, 0.5, step=step), 0.5, step=step)
    assert twice[step:] == pytest.approx((values[step:] - values[:-step]) / step)


@pytest.mark.parametrize(
    ("values", "alpha", "step", "cause"),
    [([1, np.nan], 0.5, 1, "missing"), ([1, 2], -1, 1, "alpha"), ([1, 2], 0.5, 0, "step")],
)
def test_the_filter_refuses_bad_input(values, alpha, step, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.gl_filter(values, alpha, step=step)


def test_the_curve_is_the_ks_distance_at_each_theta():
    path = monitor.fbm(0.4, 200, seed=0)
    curve = monitor.criterion_curve(path, kind="path", method="ks", scale=7, center=False)
    x, y = np.diff(path), path[7:] - path[:-7]
    expected = [twin.distance(x, 7**-theta * y) / (len(x) * len(y)) for theta in twin.THETAS]
    assert curve.index.tolist() == twin.THETAS
    assert curve.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("reading", ["paper", "robust"])
def test_the_estimate_is_the_middle_of_the_curves_minimum(reading):
    series = closes(600, hurst=0.7)
    curve = monitor.criterion_curve(series, reading=reading)
    lowest = curve.index[curve == curve.min()]
    found = monitor.estimate(series, reading=reading)
    assert (lowest[0] + lowest[-1]) / 2 == pytest.approx(found.hurst)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rounded", [False, True])
def test_the_diameter_fit_equals_a_search_of_the_whole_grid(seed, rounded):
    path, scales = monitor.fbm(0.2 + 0.15 * seed, 120, seed=seed), (2, 3, 7)
    path = np.rint(20 * path) if rounded else path
    samples = {a: path[a:] - path[:-a] for a in scales}
    curve = np.max(
        [
            [twin.distance(x, (b / a) ** -theta * y) / (len(x) * len(y)) for theta in twin.THETAS]
            for (a, x), (b, y) in combinations(samples.items(), 2)
        ],
        axis=0,
    )
    run = np.flatnonzero(curve == curve.min()) + 1
    found = monitor.fit_diameter(path, [7, 2, 3, 3], kind="path", center=False)
    assert found == monitor.DiameterFit((run[0] + run[-1]) / 2000, curve.min(), scales)


def test_the_diameter_of_two_scales_gives_the_plain_estimate():
    series = closes(500, hurst=0.3)
    assert monitor.fit_diameter(series, [1, 20]).hurst == monitor.estimate(series).hurst


def test_a_diameter_fit_at_the_grids_edge_warns():
    zigzag = np.resize([1.0, -1.0], 300) + 0.01 * monitor.fbm(0.1, 300, seed=0)
    with pytest.warns(monitor.MethodWarning, match="edge"):
        monitor.fit_diameter(zigzag, [1, 2], kind="path")


@pytest.mark.parametrize("scales", [[5], [5, 5], [0, 5], [1, 2.5], 20, "12"])
def test_bad_scales_are_refused(scales):
    with pytest.raises(monitor.InputError, match="scales"):
        monitor.fit_diameter(closes(300), scales)
