import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from monitor.estimator.procedure import Procedure, fit_path, standard_procedure
from monitor.kernels import filtering
from monitor.kernels.distance import GRID, distance, grid_minimum, no_hint, rescaling_factors
from monitor.kernels.scores import MEMORY, score_path
from monitor.kernels.sliding import sweep
from tests.monitor import twin

seeded = settings(derandomize=True, deadline=None, database=None)
small_whole_numbers = st.lists(st.integers(-6, 6), min_size=1, max_size=40)
FILTERS = {"paper": (np.nan, np.nan), "robust": (0.5, 0.53)}
TEXTURES = ["smooth", "cents", "ticks", "lattice", "fat tails", "stale stretch"]


def textured_path(texture, length, seed):
    rng = np.random.default_rng(seed)
    path = monitor.fbm(rng.uniform(0.05, 0.95), length, seed=rng)
    if texture == "cents":
        return np.log(np.round(20 * np.exp(0.003 * path), 2))
    if texture == "ticks":
        return np.log(np.round(100 * np.exp(0.005 * path)))
    if texture == "lattice":
        return np.cumsum(rng.integers(-1, 2, length)).astype(float)
    if texture == "fat tails":
        return np.cumsum(rng.standard_t(2, length))
    if texture == "stale stretch":
        path[length // 3 : length // 2] = path[length // 3]
    return path


@settings(seeded, max_examples=60)
@given(small_whole_numbers, small_whole_numbers, st.integers(0, 998), st.integers(0, 50))
def test_the_search_finds_the_full_grids_minimum_from_any_hint(x, y, theta, rank):
    # At scale 16, three grid points give factors of 1/2, 1/4 and 1/8, so the samples do tie.
    x, y = np.sort(x).astype(float), 4 * np.sort(y).astype(float)
    factors = rescaling_factors(16)
    curve = np.array([twin.distance(x, factor * y) for factor in factors])
    run = np.flatnonzero(curve == curve.min())
    assert [distance(x, y, factor, no_hint())[0] for factor in factors] == list(curve)
    found = grid_minimum(x, y, factors, np.array([theta, rank, rank // 2]))
    assert found == (run[0], run[-1], curve.min())


@pytest.mark.parametrize("seed", range(10))
def test_no_hint_misleads_the_search_when_most_values_tie_at_zero(seed):
    rng = np.random.default_rng(seed)
    x, y = (np.sort(rng.normal(size=n) * (rng.random(n) < 0.4)) for n in rng.integers(40, 150, 2))
    factors = rescaling_factors(4)
    curve = np.array([twin.distance(x, 2 * factor * y) for factor in factors])
    run = np.flatnonzero(curve == curve.min())
    hints = rng.integers(0, [999, len(y), len(y)], (3000, 3))
    found = {grid_minimum(x, 2 * y, factors, hint) for hint in hints}
    assert found == {(run[0], run[-1], curve.min())}


@pytest.mark.parametrize("texture", TEXTURES)
@pytest.mark.parametrize("seed", range(8))
def test_a_fit_equals_the_twin(texture, seed):
    rng = np.random.default_rng(seed)
    scale, center = int(rng.choice([2, 4, 7, 10, 20])), bool(seed % 2)
    path = textured_path(texture, int(rng.integers(100, 500)), seed)
    alpha, gamma = rng.uniform(0.1, 0.9), rng.uniform(0.3, 0.7)
    pairs = [
        (Procedure(scale, center=center), twin.paper(path, scale, center)),
        (
            Procedure(scale, "paper", "gl", alpha, gamma, center),
            twin.fit(path, scale, alpha, gamma, center),
        ),
    ]
    for procedure, expected in pairs:
        fit = fit_path(path, procedure)
        sizes = len(fit.samples.unit), len(fit.samples.scaled)
        assert (fit.hurst, fit.statistic, fit.samples.alpha, *sizes) == pytest.approx(
            expected, rel=1e-12
        )


@pytest.mark.parametrize("texture", TEXTURES)
@pytest.mark.parametrize("reading", ["paper", "robust"])
@pytest.mark.parametrize(("window", "scale"), [(60, 4), (252, 20), (333, 10)])
def test_every_sliding_window_equals_a_fresh_fit_to_the_last_bit(texture, reading, window, scale):
    path = textured_path(texture, window + 500, seed=window)
    fits = sweep(path, window, scale, rescaling_factors(scale), *FILTERS[reading])
    procedure = standard_procedure(reading, scale)
    for start, swept in enumerate(fits.T):
        fit = fit_path(path[start : start + window], procedure)
        assert tuple(swept) == (fit.hurst, fit.statistic, fit.samples.alpha, fit.at_edge)


def test_sliding_follows_a_filter_order_that_changes_daily():
    path = monitor.fbm(0.85, 900, seed=3)
    fits = sweep(path, 400, 20, rescaling_factors(20), *FILTERS["paper"])
    assert len(np.unique(fits[2])) > 20
    fresh = [fit_path(path[k : k + 400], Procedure(20)).hurst for k in range(501)]
    assert list(fits[0]) == fresh


@pytest.mark.parametrize("texture", TEXTURES)
def test_scores_equal_the_twin(texture):
    path = textured_path(texture, 1400, seed=1)
    np.testing.assert_allclose(np.diff(score_path(path)), twin.scores(path), atol=1e-10)


def test_a_score_depends_on_a_bounded_past_and_no_future():
    path = textured_path("fat tails", 2000, seed=2)
    whole = np.diff(score_path(path))
    assert np.array_equal(np.diff(score_path(path[:1500])), whole[:-500])
    assert np.array_equal(np.diff(score_path(path[-(MEMORY + 101) :]))[-100:], whole[-100:])


@pytest.mark.parametrize("lag", [1, 7])
def test_long_series_get_the_same_filter_by_fft(lag, monkeypatch):
    values = np.random.default_rng(0).normal(size=1003)
    direct = filtering.filter_branches(values, 0.4, lag, mean=0.2)
    monkeypatch.setattr(filtering, "LONGEST_DIRECT_FILTER", 10)
    np.testing.assert_allclose(filtering.filter_branches(values, 0.4, lag, 0.2), direct, atol=1e-12)


def test_the_grid_is_the_papers():
    assert list(GRID) == twin.THETAS
