import numpy as np
import pytest

import monitor


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_paths_have_the_covariance_of_fbm(hurst):
    paths = monitor.fbm(hurst, 12, seed=0, size=40_000)[:, 1:]
    t = np.arange(1, 12)
    exact = (t ** (2 * hurst) + t[:, None] ** (2 * hurst) - abs(t - t[:, None]) ** (2 * hurst)) / 2
    error = np.sqrt((np.outer(exact.diagonal(), exact.diagonal()) + exact**2) / len(paths))
    assert (abs(paths.T @ paths / len(paths) - exact) < 4.5 * error).all()


def test_a_seed_fixes_a_path_that_starts_at_zero():
    path = monitor.fbm(0.3, 100, seed=5)
    assert path.shape == (100,)
    assert path[0] == 0
    assert np.array_equal(path, monitor.fbm(0.3, 100, seed=5))
    assert not np.array_equal(path, monitor.fbm(0.3, 100, seed=6))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"hurst": 1.0}, "hurst"),
        ({"n": 1}, "n must"),
        ({"n": 9.5}, "n must"),
        ({"size": 0}, "size"),
    ],
)
def test_impossible_settings_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        monitor.fbm(**{"hurst": 0.5, "n": 10} | arguments)
