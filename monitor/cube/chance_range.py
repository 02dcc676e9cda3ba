"""How many markets chance can put in a regime at once, given that markets move together."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

from monitor.cube.caveats import WindowReturns

Label = TypeVar("Label", str, int)

CONFIDENCE = 0.95  # Chance stays at or under the limit with this probability.
MOST_SAMPLED = 200  # The correlation of more markets is taken from this many.

_FEWEST_SHARED_DAYS = 30
# The common factor acts alike on both sides of zero, so the positive half is enough.
_FACTOR = np.arange(0.0025, 6, 0.005)
_WEIGHTS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def chance_limit(markets: int, share: float, rho: float) -> int:
    """Return the smallest count of markets in a regime that chance exceeds at most 5% of the time.

    `share` is one market's chance of being in a regime, and `rho` the `mean_squared_correlation`.
    Each market's z is modelled as sqrt(rho) f + sqrt(1 - rho) e, where f is common to all and e
    is its own. Given f the markets are independent, so the count is a mixture of binomials.

    >>> chance_limit(500, 0.07, 0), chance_limit(500, 0.07, 0.2)
    (45, 76)
    """
    threshold = ndtri(share / 2)
    common, own = np.sqrt(rho) * _FACTOR, np.sqrt(max(1 - rho, 1e-12))
    shares = np.minimum(ndtr((threshold + common) / own) + ndtr((threshold - common) / own), 1)
    return bisect_left(
        range(markets), CONFIDENCE, key=lambda count: _WEIGHTS @ bdtr(count, markets, shares)
    )


def evenly_spaced(labels: Iterable[Label], most: int) -> list[Label]:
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
    quantiles = ndtri((counts.cumsum() - counts / 2) / len(places))
    return WindowReturns(returns.positions, quantiles[places])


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
