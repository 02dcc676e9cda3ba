"""The paper's three limit laws of the statistic, and the estimator's asymptotic variance.

They follow from its covariance kernels of U = sqrt(n m / (n + m)) (F - G), on uncentred fBm:

    Cov(U(x), U(y)) = phi(x) phi(y) sum over l >= 1 of He[l-1](x) He[l-1](y) c[l] / l!

F and G are the empirical distribution functions of X, the one-step increments, and of Y, the
rescaled long increments. phi is the normal density, and He[l] is a Hermite polynomial. c[l]
combines the sums of the correlations rho**l within X, within Y, and between them. In the limit, the
sums run over all lags. The finite-N kernel counts only the pairs in a path of N points.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy

from monitor.errors import InputError
from monitor.estimator.estimation import FEWEST_AFTER_BURN_IN, warn_about_filter
from monitor.estimator.procedure import Procedure
from monitor.estimator.tables import SEED
from monitor.inputs import check_level, choose_scale, shortest_length
from monitor.kernels.compiled import Floats, Integers, kernel
from monitor.kernels.filtering import burn_in
from monitor.simulation import noise_covariance
from monitor.theory.self_similarity import null_procedure

HERMITE_TERMS = 1500
NEGLIGIBLE = 1e-13
# In the limit, the sums stop at this many lags for each step of the scale. That is enough, because
# squared correlations fall at least as fast as lag**-2.
LAGS_PER_SCALE = 1000


DRAWS = 20_000
STEPS = 301  # Odd, so that no point lies at zero, where rescaling has no effect.
SHARES = np.arange(1, STEPS) / STEPS
# U is the limiting Gaussian process. It is locally Brownian, so its maximum on a grid is below its
# supremum by about -zeta(1/2) / sqrt(2 pi) times the square root of the grid's step.
MISSED_BETWEEN_POINTS = 0.5826 / math.sqrt(STEPS)


def correlations(hurst: float, scale: int, alpha: float, reach: int) -> Floats:
    """Return the correlations of X with X, Y with Y, and X with Y, at lags from -reach to reach.

    Y is in time order, so its branches are interleaved. Both filters are taken to have an infinite
    history.
    """
    half = scipy.fft.next_fast_len(16 * reach, real=True)
    spectrum = scipy.fft.dct(noise_covariance(hurst, np.arange(half + 1.0)), type=1)
    lag_operator = np.exp(-1j * np.pi * np.arange(half + 1) / half)
    # Y[j] adds up X[j] to X[j + scale - 1], so it leads X.
    x, y = np.ones(half + 1), np.conj(scipy.fft.rfft(np.ones(scale), 2 * half)) * scale**-hurst
    if alpha:
        x, y = (1 - lag_operator) ** alpha, y * (1 - lag_operator**scale) ** alpha
    covariances: Floats = scipy.fft.irfft(
        spectrum * [np.conj(x) * x, np.conj(y) * y, np.conj(x) * y]
    )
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


@dataclass(frozen=True)
class LimitLaw:
    """The distribution of the normalised KS distance under the null. `limit_law` returns it.

    Attributes:
        name: Which of the paper's laws it is: "short-memory", "long-memory" or "GL-filtered".
        hurst: The Hurst exponent of the null hypothesis.
    """

    name: Literal["short-memory", "long-memory", "GL-filtered"]
    hurst: float
    _suprema: Floats = field(repr=False, compare=False)
    _spread: float = field(repr=False, compare=False)
    _settings: tuple[Procedure, int | None] = field(repr=False)

    def statistic(self, distance: float, n_eff: int, m_eff: int) -> float:
        """Normalise a KS distance for this law.

        The short-memory and GL-filtered laws use the usual square-root rate. The long-memory law
        has a slower one.

        Args:
            distance: The KS distance D, such as `SelfSimilarityTest.distance`.
            n_eff: The number of one-step increments after the burn-in.
            m_eff: The number of long increments after the burn-in.

        Returns:
            The statistic to pass to `p_value`, or to compare with `critical_value`.
        """
        if self.name == "long-memory":
            return distance * _slow_rate(self.hurst, n_eff, m_eff)
        return distance / math.sqrt(1 / n_eff + 1 / m_eff)

    def critical_value(self, level: float) -> float:
        """Return the statistic that is exceeded with probability `level`, such as 0.05.

        Raises:
            InputError: If `level` is not strictly between 0 and 1.
        """
        check_level(level)
        if self.name == "long-memory":
            return self._spread * float(scipy.special.ndtri(1 - level / 2))
        return float(np.quantile(self._suprema, 1 - level))

    def p_value(self, statistic: float) -> float:
        """Return the probability of a statistic at least this large.

        Raises:
            InputError: If the statistic is negative or NaN.
        """
        if not statistic >= 0:
            raise InputError(f"the statistic must be a number of at least 0, not {statistic}")
        if self.name == "long-memory":
            return 2 * float(scipy.special.ndtr(-statistic / self._spread))
        return (1 + int(np.count_nonzero(self._suprema >= statistic))) / (DRAWS + 1)


def limit_law(
    hurst: float,
    *,
    scale: int = 20,
    alpha: float | None = None,
    gamma: float | None = None,
    n: int | None = None,
) -> LimitLaw:
    """Return the paper's limit law of the KS statistic, for fBm whose samples are not centred.

    For H up to 1/2, the default is the short-memory law. For a larger H it is the GL-filtered law,
    and `alpha=0` gives the long-memory law.

    Args:
        hurst: The true Hurst exponent H, strictly between 0 and 1.
        scale: The length of the long increments, in steps.
        alpha: The order of the filter, with the same default as in `self_similarity_test`.
        gamma: The burn-in exponent, with the same default as in `self_similarity_test`.
        n: The number of points in the path. By default the law is the limit for an infinite path,
            which finite paths approach only slowly.

    Returns:
        The law, which gives critical values and p-values.

    Raises:
        InputError: If a setting is out of range, or if `alpha` is above 0 but too small to remove
            the long memory.

    Examples:
        >>> law = limit_law(0.7, alpha=0)
        >>> law.name, round(law.critical_value(0.05), 3)
        ('long-memory', 0.569)
    """
    procedure = _checked(hurst, scale, alpha, gamma, n)
    warn_about_filter(hurst, procedure.alpha or 0.0, chosen_alpha=None, chosen_gamma=gamma)
    if hurst > 0.5 and not procedure.alpha:
        spread = _long_memory_spread(hurst, procedure, n)
        return LimitLaw("long-memory", hurst, np.empty(0), spread, (procedure, n))
    name: Literal["short-memory", "GL-filtered"]
    name = "GL-filtered" if procedure.alpha else "short-memory"
    return LimitLaw(name, hurst, _suprema(hurst, procedure, n), math.nan, (procedure, n))


def asymptotic_variance(
    hurst: float,
    *,
    scale: int = 20,
    alpha: float | None = None,
    gamma: float | None = None,
    n: int | None = None,
) -> float:
    """Return the asymptotic variance of the estimator, which the paper calls sigma squared.

    The arguments are those of `limit_law`.

    Returns:
        The number v for which the variance of H is about `v * (1 / n_eff + 1 / m_eff)`.

    Raises:
        InputError: If a setting is out of range, or if H is above 1/2 and the filter does not
            remove the long memory. There is no such variance then.

    Examples:
        >>> variance = asymptotic_variance(0.5, n=5000)
        >>> round((variance * (1 / 4999 + 1 / 4980)) ** 0.5, 2)
        0.02
    """
    procedure = _checked(hurst, scale, alpha, gamma, n)
    warn_about_filter(hurst, procedure.alpha or 0.0, chosen_alpha=None, chosen_gamma=gamma)
    if hurst > 0.5 and not procedure.alpha:
        raise InputError(f"without a filter the estimator has no root-n limit at H = {hurst:g}")
    points = scipy.special.ndtri(SHARES)
    slope = math.log(scale) * points * np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)
    # The minimiser is symmetric about zero, so its mean square is its variance.
    return float(np.mean(_minimisers(_draws(hurst, procedure, n), slope) ** 2))


def _checked(
    hurst: float, scale: int, alpha: float | None, gamma: float | None, n: int | None
) -> Procedure:
    """Check the arguments of `limit_law`, and return the procedure that they describe."""
    procedure = null_procedure(hurst, choose_scale("path", scale), alpha, gamma, center=False)
    if alpha and hurst - alpha >= 0.5 - 1e-12:  # In floats, 0.7 - 0.2 falls short of 0.5.
        raise InputError(
            f"alpha {alpha:g} leaves long memory at H = {hurst:g}, for which the paper has no "
            f"law: use 0, or more than {hurst - 0.5:g}"
        )
    if n is None:
        return procedure
    shortest = shortest_length(procedure.scale)
    if not isinstance(n, int | np.integer) or n < shortest:
        raise InputError(f"n must be a whole number of at least {shortest} points, not {n!r}")
    if min(map(len, kept_ranges(procedure, n))) < FEWEST_AFTER_BURN_IN:
        raise InputError(
            f"n is too small for gamma {procedure.gamma}: the burn-in takes nearly all"
        )
    return procedure


def _slow_rate(hurst: float, n: int, m: int) -> float:
    """Return the factor that normalises the KS distance under long memory."""
    return 1 / (math.pow(n, hurst - 1) + math.pow(m, hurst - 1))


def _long_memory_spread(hurst: float, procedure: Procedure, length: int | None) -> float:
    """Return the standard deviation of Z0 / sqrt(2 pi), the paper's long-memory limit.

    Under long memory, only the first Hermite term remains in the limit.
    """
    if length is None:
        # Apart from end effects, the sum of Y is scale**(1 - H) times the sum of X.
        spread = (math.pow(procedure.scale, 1 - hurst) - 1) / 2
    else:
        n, m = map(len, kept_ranges(procedure, length))
        first = hermite_variances(hurst, procedure, length, terms=1)[0]
        spread = math.sqrt(first * (1 / n + 1 / m)) * _slow_rate(hurst, n, m)
    return spread / math.sqrt(2 * math.pi)


def _draws(hurst: float, procedure: Procedure, length: int | None) -> Floats:
    """Return paths of the Gaussian process U, one per row."""
    points = scipy.special.ndtri(SHARES)
    covariance = kernel_matrix(hermite_variances(hurst, procedure, length), points, SHARES)
    # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
    eigenvalues, vectors = np.linalg.eigh(covariance)
    root: Floats = (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T
    return np.random.default_rng(SEED).standard_normal((DRAWS, len(points))) @ root


@lru_cache(maxsize=64)
def _suprema(hurst: float, procedure: Procedure, length: int | None) -> Floats:
    suprema: Floats = np.abs(_draws(hurst, procedure, length)).max(axis=1)
    return suprema + MISSED_BETWEEN_POINTS


@kernel
def _minimisers(draws: Floats, slope: Floats) -> Floats:
    """Return for each draw the t that minimises max |U - t slope|, by bisection on its gradient."""
    minimisers = np.empty(len(draws))
    for row, draw in enumerate(draws):
        t, stride = 0.0, np.abs(draw).max() / slope.max()
        for _ in range(14):
            widest, gradient = 0.0, 0.0
            for k in range(len(slope)):
                gap = t * slope[k] - draw[k]
                if abs(gap) > widest:
                    widest, gradient = abs(gap), gap * slope[k]
            t += -stride if gradient > 0 else stride
            stride /= 2
        minimisers[row] = t
    return minimisers
