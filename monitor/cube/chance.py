"""How many markets chance alone would flag, given that they move together, and q-values.

`glks status` uses this module. SciPy's special functions would add a quarter to its time, by their
import alone, so the few that it needs come from the standard library.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from monitor.cube.caveats import WindowReturns
from monitor.cube.regimes import RegimeRule
from monitor.estimator.tables import SEED, read_tables
from monitor.kernels.compiled import Floats

SIGNIFICANT_Q = 0.05  # A market is significant at this q-value or less.

# The table holds measurements of Gaussian random walks at these points. A lag of 1 is one window.
TABLE_FILE = "chance_tables.npz"
WINDOWS = (100, 126, 180, 252, 504, 1008)
LAGS = np.r_[0, np.geomspace(1 / 1024, 1 / 8, 15), np.linspace(0.2, 1, 9)]
DEVIATES = np.linspace(-4, 4, 33)  # z's quantiles are measured at the normal shares of these.
WARN_ATS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.997, 0.999)

_SIMULATED_SERIES, _SIMULATED_DAYS = 32, 2**16
_normal_share = np.vectorize(NormalDist().cdf)

Sampled = TypeVar("Sampled", str, int)

CONFIDENCE = 0.95  # Chance stays at or under the limit with this probability.
MOST_SAMPLED = 200  # The correlation of more markets is taken from this many.

_FEWEST_SHARED_DAYS = 30
# The common factor acts alike on both sides of zero, so the positive half is enough.
_FACTOR = np.arange(0.0025, 6, 0.005)
_WEIGHTS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def q_values(p: ArrayLike) -> Floats:
    """Return the Benjamini-Hochberg value of each p-value. NaN stays NaN, and is not counted.

    >>> q_values([0.01, np.nan, 0.04, 0.5]).round(2).tolist()
    [0.03, nan, 0.06, 0.5]
    """
    values = np.asarray(p, float)
    flat = values.ravel()
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    scaled = flat[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(flat), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(values.shape)


def chance_of_warning(warn_at: float) -> float:
    """Return the share of random walks that are under a warning on a given day."""
    warned = read_tables(TABLE_FILE, "monitor.cube")["warned"]
    return float(np.interp(warn_at, [*WARN_ATS, 1], [*warned, 0]))


@lru_cache(maxsize=64)
def chance_in_regime(window: int, reading: str, rule: RegimeRule) -> float:
    """Return the share of Gaussian random walks that are in a regime on a given day."""
    if rule == RegimeRule() and window in WINDOWS:
        shares = read_tables(TABLE_FILE, "monitor.cube")[f"{reading}_in_regime"]
        return float(shares[WINDOWS.index(window)])
    return simulate_regimes(read_tables(TABLE_FILE, "monitor.cube"), window, reading, rule)


def simulate_regimes(
    tables: dict[str, Floats], window: int, reading: str, rule: RegimeRule
) -> float:
    """Return `chance_in_regime` for any settings.

    Fitting enough random walks would take minutes. Instead, the rule is applied to a simulated
    series with the distribution and autocorrelation that were measured for their z.
    """
    # In a window longer than any measured, z behaves the same but moves more slowly. That is
    # equivalent to the longest measured window with fewer days to confirm.
    days = max(1, round(rule.confirm_days * min(1, WINDOWS[-1] / window)))
    z = _simulated_z(tables, min(window, WINDOWS[-1]), reading)
    return sum(
        _share_in_regime(_in_a_row(side >= rule.enter, days), _in_a_row(side <= rule.leave, days))
        for side in (z, -z)
    )


def _simulated_z(tables: dict[str, Floats], window: int, reading: str) -> Floats:
    """Return a seeded series that behaves like (H - 1/2) / se of a random walk, day by day."""
    quantiles, correlations = (
        [np.interp(np.log(window), np.log(WINDOWS), column) for column in tables[name].T]
        for name in (f"{reading}_quantiles", f"{reading}_correlations")
    )
    covariance = np.interp(
        np.arange(_SIMULATED_DAYS // 2 + 1) / window, LAGS, [*correlations[:-1], 0]
    )
    amplitude = np.sqrt(scipy.fft.dct(covariance, type=1).clip(0)).astype(np.float32)
    draws = np.random.default_rng(SEED).standard_normal(
        (_SIMULATED_SERIES, 2 * len(amplitude)), np.float32
    )
    normal = scipy.fft.irfft(amplitude * draws.view(np.complex64)).ravel()
    # Mapping the sample's own quantiles to the measured ones also removes most sampling error.
    sample = np.sort(normal[::7])
    ranks = (scipy.special.ndtr(DEVIATES) * len(sample)).astype(int)
    z: Floats = np.interp(normal, sample[ranks], quantiles)
    return z


def _in_a_row(met: NDArray[np.bool_], days: int) -> Any:
    """Mark each day on which a condition has been met for `days` days in a row."""
    run = 1
    while run < days:
        step = min(run, days - run)
        met, run = met & np.roll(met, step), run + step
    return met


def _share_in_regime(enters: NDArray[np.bool_], leaves: NDArray[np.bool_]) -> float:
    """Return the share of days on which the latest event was an entry."""
    events = np.flatnonzero(enters | leaves)
    return float(np.diff(events, append=len(enters))[enters[events]].sum() / len(enters))


def chance_limit(markets: int, share: float, rho: float) -> int:
    """Return the smallest count of markets in a regime that chance exceeds at most 5% of the time.

    `share` is one market's chance of being in a regime, and `rho` the `mean_squared_correlation`.
    Each market's z is modelled as sqrt(rho) f + sqrt(1 - rho) e, where f is common to all and e
    is its own. Given f the markets are independent, so the count is a mixture of binomials.

    >>> chance_limit(500, 0.07, 0), chance_limit(500, 0.07, 0.2)
    (45, 76)
    """
    if not share:
        return 0
    threshold = NormalDist().inv_cdf(share / 2)
    common, own = math.sqrt(rho) * _FACTOR, math.sqrt(max(1 - rho, 1e-12))
    shares = _normal_share((threshold + common) / own) + _normal_share((threshold - common) / own)
    shares = shares.clip(1e-300, 1 - 1e-16)
    # The log of the binomial probability of each count in turn, for each value of f.
    log_chances, log_odds = markets * np.log1p(-shares), np.log(shares / (1 - shares))
    total = 0.0
    for count in range(markets):
        total += _WEIGHTS @ np.exp(log_chances)
        if total >= CONFIDENCE:
            return count
        log_chances += log_odds + math.log((markets - count) / (count + 1))
    return markets


def evenly_spaced(labels: Iterable[Sampled], most: int) -> list[Sampled]:
    """Sort the labels, and pick up to `most` of them at even steps from the first to the last.

    >>> evenly_spaced("edcba", 3)
    ['a', 'c', 'e']
    """
    ordered = sorted(labels)
    places = np.linspace(0, len(ordered) - 1, min(len(ordered), most))
    return [ordered[place] for place in places.round().astype(int)]


def normal_scores(returns: WindowReturns) -> WindowReturns:
    """Replace each return by the normal quantile of its rank. Ties share their mean rank."""
    _, places, counts = np.unique(returns.values, return_inverse=True, return_counts=True)
    quantiles = _quantiles_of_half_ranks(len(places))[2 * counts.cumsum() - counts - 1]
    return WindowReturns(returns.positions, quantiles[places])


@lru_cache(maxsize=8)
def _quantiles_of_half_ranks(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(half / (2 * count)) for half in range(1, 2 * count)])


def mean_squared_correlation(windows: Sequence[WindowReturns]) -> float:
    """Return the mean, over pairs of markets, of the squared correlation of their `normal_scores`.

    It is squared because two markets' estimates of H correlate about as the square of their
    returns' correlation. A pair is compared on the days that both traded, and counts as
    uncorrelated if there are few.
    """
    if len(windows) < 2:
        return 0.0
    first = min(window.positions[0] for window in windows)
    last = max(window.positions[-1] for window in windows)
    scores, traded = np.zeros((2, len(windows), last + 1 - first), np.float32)
    for row, window in enumerate(windows):
        scores[row, window.positions - first] = window.values
        traded[row, window.positions - first] = 1
    # Entry (i, j) sums the squares of market i over the days on which market j traded.
    squares = scores**2 @ traded.T
    variances = squares * squares.T
    comparable = (traded @ traded.T >= _FEWEST_SHARED_DAYS) & (variances > 0)
    np.fill_diagonal(comparable, False)
    squared = (scores @ scores.T)[comparable] ** 2 / variances[comparable]
    return min(1.0, float(squared.sum(dtype=float)) / (len(windows) * (len(windows) - 1)))
