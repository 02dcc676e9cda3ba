"""Simulate exact fractional Brownian motion (fBm) by circulant embedding, and intraday bars."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from monitor.errors import InputError
from monitor.inputs import as_series, check_hurst
from monitor.kernels.compiled import Floats

Seed = int | np.random.Generator | np.random.SeedSequence | None

POINTS_PER_BATCH = 200_000
BAR_TIMES = pd.timedelta_range("09:30:00", "15:55:00", freq="5min")


def noise_covariance(hurst: float, lags: Floats) -> Floats:
    """Return the autocovariance of unit-variance fractional Gaussian noise."""
    lags, power = np.abs(lags), 2 * hurst
    near = ((lags + 1) ** power + np.abs(lags - 1) ** power) / 2 - lags**power
    # The same formula, rearranged so that it does not lose precision at long lags.
    step = 1 / np.maximum(lags, 2)
    far = lags**power * (np.expm1(power * np.log1p(step)) + np.expm1(power * np.log1p(-step))) / 2
    return np.where(lags < 2, near, far)


def fbm(hurst: float, n: int, *, seed: Seed = None, size: int | None = None) -> Floats:
    """Simulate exact fractional Brownian motion that starts at 0, with unit-variance increments.

    Args:
        hurst: The Hurst exponent H, strictly between 0 and 1.
        n: The number of points in a path, at least 2.
        seed: A seed or a NumPy generator. With None, every call gives a different path.
        size: The number of independent paths. By default there is one.

    Returns:
        An array of shape `(n,)`, or `(size, n)` if `size` is given.

    Raises:
        InputError: If `hurst`, `n` or `size` is out of range.

    Examples:
        >>> fbm(0.7, 1000, seed=1, size=3).shape
        (3, 1000)
    """
    check_hurst(hurst)
    if not isinstance(n, int | np.integer) or n < 2:
        raise InputError(f"n must be a whole number of at least 2 points, not {n}")
    if size is not None and (not isinstance(size, int | np.integer) or size < 1):
        raise InputError(f"size must be a whole number of at least 1 path, not {size}")
    count = size or 1
    half = scipy.fft.next_fast_len(int(n), real=True)
    covariance = noise_covariance(hurst, np.arange(half + 1.0))
    # In theory no eigenvalue is negative for this noise. The clip removes rounding errors.
    eigenvalues = scipy.fft.dct(covariance, type=1).clip(0)
    amplitude = np.sqrt(eigenvalues * half)
    # These two coefficients have no imaginary part, so the real part carries all their variance.
    amplitude[[0, -1]] *= np.sqrt(2)
    draws = np.random.default_rng(seed).standard_normal((count, half + 1, 2))
    noise = scipy.fft.irfft(amplitude * draws.view(np.complex128)[..., 0], axis=1)
    paths = np.zeros((count, n))
    np.cumsum(noise[:, : n - 1], axis=1, out=paths[:, 1:])
    return paths[0] if size is None else paths


def fbm_paths(hurst: float, n: int, count: int, seed: Seed) -> Iterator[Floats]:
    """Yield `count` paths of `n` points. They are simulated in batches, to limit memory."""
    generator = np.random.default_rng(seed)
    batch = max(1, POINTS_PER_BATCH // n)
    for done in range(0, count, batch):
        yield from fbm(hurst, n, seed=generator, size=min(batch, count - done))


def simulate_bars(variance: pd.Series, *, seed: Seed = None) -> pd.Series:
    """Simulate five-minute prices, 78 a day from 09:30, whose variance on each day is known.

    Within a day the log price is a random walk. It also moves overnight, with a quarter of the
    day's variance.

    Args:
        variance: A Series on dates: the variance of each day's log move from its first price to
            its last.
        seed: A seed or a NumPy generator. With None, every call gives different prices.

    Returns:
        The prices, which start near 100, on time stamps without a zone.

    Raises:
        InputError: If `variance` is not on dates, or is missing or negative on some day.

    Examples:
        >>> days = pd.bdate_range("2024-01-01", periods=500)
        >>> rough = pd.Series(1e-4 * np.exp(0.5 * fbm(0.1, 500, seed=1)), days)
        >>> len(simulate_bars(rough, seed=2))
        39000
    """
    variance = as_series(variance)
    if not isinstance(variance.index, pd.DatetimeIndex) or not (variance >= 0).all():
        raise InputError("variance must be a Series on dates, with no missing or negative value")
    moves_a_day = len(BAR_TIMES) - 1
    shares = np.append(1 / 4, np.full(moves_a_day, 1 / moves_a_day))
    moves = np.random.default_rng(seed).normal(scale=np.sqrt(np.outer(variance, shares)))
    days = variance.index.tz_localize(None).normalize()
    stamps = np.add.outer(days.to_numpy(), BAR_TIMES.to_numpy()).ravel()
    return pd.Series(100 * np.exp(moves.cumsum()), pd.Index(stamps, name="date"), name="close")
