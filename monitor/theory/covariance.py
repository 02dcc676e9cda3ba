"""The paper's covariance kernels of U = sqrt(n m / (n + m)) (F - G), on uncentred fBm.

    Cov(U(x), U(y)) = phi(x) phi(y) sum over l >= 1 of He[l-1](x) He[l-1](y) c[l] / l!

F and G are the empirical distribution functions of X, the one-step increments, and of Y, the
rescaled long increments. phi is the normal density, and He[l] is a Hermite polynomial. c[l]
combines the sums of the correlations rho**l within X, within Y, and between them. In the limit, the
sums run over all lags. The finite-N kernel counts only the pairs in a path of N points.
"""

import numpy as np
from scipy import fft

from monitor.estimator.procedure import Procedure
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.filtering import burn_in
from monitor.simulation import noise_covariance

HERMITE_TERMS = 1500
NEGLIGIBLE = 1e-13
# In the limit, the sums stop at this many lags for each step of the scale. That is enough, because
# squared correlations fall at least as fast as lag**-2.
LAGS_PER_SCALE = 1000


def correlations(hurst: float, scale: int, alpha: float, reach: int) -> Floats:
    """Return the correlations of X with X, Y with Y, and X with Y, at lags from -reach to reach.

    Y is in time order, so its branches are interleaved. Both filters are taken to have an infinite
    history.
    """
    half = fft.next_fast_len(16 * reach, real=True)
    spectrum = fft.dct(noise_covariance(hurst, np.arange(half + 1.0)), type=1)
    lag_operator = np.exp(-1j * np.pi * np.arange(half + 1) / half)
    # Y[j] adds up X[j] to X[j + scale - 1], so it leads X.
    x, y = np.ones(half + 1), np.conj(fft.rfft(np.ones(scale), 2 * half)) * scale**-hurst
    if alpha:
        x, y = (1 - lag_operator) ** alpha, y * (1 - lag_operator**scale) ** alpha
    covariances: Floats = fft.irfft(spectrum * [np.conj(x) * x, np.conj(y) * y, np.conj(x) * y])
    at_zero = covariances[:2, 0]
    spreads: Floats = np.append(at_zero, np.sqrt(at_zero.prod()))
    return covariances[:, np.arange(-reach, reach + 1)] / spreads[:, None]


def kept_ranges(procedure: Procedure, length: int) -> tuple[range, range]:
    """Return the positions of X and of Y that are left after the burn-in."""
    gamma = procedure.gamma
    x, y = (
        range(0 if gamma is None else burn_in(length - lag, lag, gamma), length - lag)
        for lag in (1, procedure.scale)
    )
    return x, y


def hermite_variances(
    hurst: float, procedure: Procedure, length: int | None, terms: int = HERMITE_TERMS
) -> Floats:
    """Return c[1] to c[terms], for paths of `length` points or, with None, in the limit."""
    scale, alpha = procedure.scale, procedure.alpha or 0.0
    reach = LAGS_PER_SCALE * scale if length is None else length
    rho = correlations(hurst, scale, alpha, reach)
    if length is None:
        weights = np.broadcast_to([[0.5], [0.5], [-1.0]], rho.shape)
    else:
        x, y = kept_ranges(procedure, length)
        lags = np.arange(-reach, reach + 1)
        shares = [_pair_shares(x, x, lags), _pair_shares(y, y, lags), -2 * _pair_shares(x, y, lags)]
        weights = np.array(shares) / (1 / len(x) + 1 / len(y))
    variances = np.empty(terms)
    rho, summands = rho.ravel(), weights.ravel()
    for term in range(terms):
        summands = summands * rho
        variances[term] = summands.sum()
        alive = np.abs(summands) > NEGLIGIBLE
        rho, summands = rho[alive], summands[alive]
    if length is None:
        # The sum for c[1] converges too slowly to compute. It equals the spectral density at
        # frequency zero, which has a closed form.
        variances[0] = (np.sqrt(scale) - 1) ** 2 / 2 if hurst - alpha == 0.5 else 0.0
    return variances


def _pair_shares(first: range, second: range, lags: Integers) -> Floats:
    """Return the share of the pairs (i in first, j in second) that has j - i equal to each lag."""
    ends = np.minimum(first.stop, second.stop - lags)
    pairs = (ends - np.maximum(first.start, second.start - lags)).clip(0)
    return np.asarray(pairs / (len(first) * len(second)), dtype=float)


def kernel_matrix(variances: Floats, points: Floats, shares: Floats) -> Floats:
    """Return the covariance of U at `points`, which are the normal quantiles of `shares`."""
    # Row l - 1 is phi He[l-1] / sqrt((l-1)!), whose recurrence cannot overflow.
    rows = np.zeros((len(variances), len(points)))
    previous, current = np.zeros(len(points)), np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)
    for k in range(len(rows)):
        rows[k] = current
        previous, current = current, (points * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    # c[l] tends to 1, and with every c[l] equal to 1 the series is the covariance of the Brownian
    # bridge. So only the excess over 1 needs to be summed.
    bridge: Floats = np.minimum.outer(shares, shares) - np.outer(shares, shares)
    excess = (variances - 1) / np.arange(1, len(rows) + 1)
    return bridge + (rows.T * excess) @ rows
