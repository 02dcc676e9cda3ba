"""Exact fractional Brownian motion, by circulant embedding."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from monitor.errors import InputError
from monitor.inputs import check_hurst
from monitor.kernels.compiled import Floats

Seed = int | np.random.Generator | np.random.SeedSequence | None

POINTS_PER_BATCH = 200_000


def noise_covariance(hurst: float, lags: Floats) -> Floats:
    """Return the autocovariance of unit-variance fractional Gaussian noise."""
    lags, power = np.abs(lags), 2 * hurst
    near = ((lags + 1) ** power + np.abs(lags - 1) ** power) / 2 - lags**power
    # The same second difference, in a form that does not cancel at long lags.
    step = 1 / np.maximum(lags, 2)
    far = lags**power * (np.expm1(power * np.log1p(step)) + np.expm1(power * np.log1p(-step))) / 2
    return np.where(lags < 2, near, far)


def fbm(hurst: float, n: int, *, seed: Seed = None, size: int | None = None) -> Floats:
    """Simulate a path of `n` points that starts at 0 and has increments of unit variance.

    With `size`, return that many independent paths, one per row.

    >>> fbm(0.7, 1000, seed=1, size=3).shape
    (3, 1000)
    """
    check_hurst(hurst)
    if not isinstance(n, int | np.integer) or n < 2:
        raise InputError(f"n must be a whole number of at least 2 points, not {n}")
    if size is not None and (not isinstance(size, int | np.integer) or size < 1):
        raise InputError(f"size must be a whole number of at least 1 path, not {size}")
    count = size or 1
    half = fft.next_fast_len(int(n), real=True)
    covariance = noise_covariance(hurst, np.arange(half + 1.0))
    # The eigenvalues are never negative for this noise; the clip only removes rounding.
    eigenvalues = fft.dct(covariance, type=1).clip(0)
    amplitude = np.sqrt(eigenvalues * half)
    amplitude[[0, -1]] *= np.sqrt(2)  # These two coefficients are real, so they carry it all.
    draws = np.random.default_rng(seed).standard_normal((count, half + 1, 2))
    noise = fft.irfft(amplitude * draws.view(np.complex128)[..., 0], axis=1)
    paths = np.zeros((count, n))
    np.cumsum(noise[:, : n - 1], axis=1, out=paths[:, 1:])
    return paths[0] if size is None else paths


def fbm_paths(hurst: float, n: int, count: int, seed: Seed) -> Iterator[Floats]:
    """Yield many paths, holding only a few in memory."""
    generator = np.random.default_rng(seed)
    batch = max(1, POINTS_PER_BATCH // n)
    for done in range(0, count, batch):
        yield from fbm(hurst, n, seed=generator, size=min(batch, count - done))
