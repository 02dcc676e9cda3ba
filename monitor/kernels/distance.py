"""The two-sample KS distance between sorted samples, and its exact minimum over the grid.

`x` holds n values and `y` holds m. `y` is multiplied by `factor`, which is scale**-theta.

A gap is the difference between the two empirical distribution functions at one point. It is kept as
the integer |i*m - j*n|, where i and j count the values of `x` and `y` up to that point. That is n*m
times the usual difference. The distance is the widest gap, which always lies at or just before some
`factor * y[j]`. A gap is said to rise if it grows with theta.
"""

import math
from functools import cache

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, inlined, kernel

GRID_SIZE = 999
GRID = np.arange(1, GRID_SIZE + 1) / 1000
BLOCK = 48  # The number of ranks that one vectorised loop checks together.
THETA, FALLING, RISING = 0, 1, 2  # The positions in a hint. See `no_hint`.


@cache
def rescaling_factors(scale: int) -> Floats:
    """Return scale**-theta for each theta of the grid."""
    # math.pow gives powers such as 4 ** -0.5 exactly, which keeps true ties between the samples.
    return np.array([math.pow(scale, -theta) for theta in GRID])


@kernel
def no_hint() -> Integers:
    """Return the default hint, for a search that follows no earlier one.

    A hint says where a search starts: a grid index, and the ranks of `y` at which the last widest
    falling and rising gaps were found. Searches update it in place. It affects their speed, but
    never their result.
    """
    return np.array([GRID_SIZE // 2, 0, 0])


@inlined
def count_below(ordered: Floats, size: int, value: float) -> int:
    """Count how many of the first `size` sorted values are below `value`.

    The bisection has no `if`, so the processor has no branch to mispredict.
    """
    base = 0
    while size > 0:
        half = size >> 1
        base += (size - half) * (ordered[at(base + half)] < value)
        size = half
    return base


@inlined
def _gap_at(x: Floats, y: Floats, factor: float, j: int) -> tuple[int, bool]:
    """Return the larger of the gaps at and just before `y[j]`, and whether it rises with theta."""
    n, m = len(x), len(y)
    value = factor * y[at(j)]
    under = up_to = count_below(x, n, value)
    if under < n and x[at(under)] == value:
        up_to = count_below(x, n, np.nextafter(value, np.inf))
    y_ahead = (j + 1) * n - up_to * m
    x_ahead = under * m - j * n
    # A larger theta moves y toward zero. That raises y's distribution function at positive values,
    # and lowers it at negative ones.
    return max(y_ahead, x_ahead), (y_ahead > x_ahead) == (value > 0)


@inlined
def _exceeds(x: Floats, y: Floats, factor: float, j: int, limit: int) -> bool:
    """Return whether the gap at `y[j]` exceeds `limit`. This reads two values of `x`, not all."""
    n, per_m, value = len(x), 1.0 / len(y), factor * y[at(j)]
    # The 0.5 keeps each product away from a whole number, so rounding cannot change its integer
    # part.
    behind = ((j + 1) * n - limit - 0.5) * per_m
    ahead = (j * n + limit + 0.5) * per_m
    if behind > 0 and x[at(int(behind))] > value:
        return True
    return bool(ahead < n and x[at(int(ahead))] < value)


@kernel
def _match_ranks(x: Floats, m: int) -> Floats:
    """Return `x[j * n // m]` for each rank j of `y`, padded with infinities on both sides."""
    matched = np.empty(3 * m + 1)
    matched[:m], matched[2 * m :] = -np.inf, np.inf
    n, per_m = float(len(x)), 1.0 / m
    for j in range(m):
        matched[at(m + j)] = x[at(int((j * n + 0.5) * per_m))]  # For the 0.5, see `_exceeds`.
    return matched


@inlined
def _outside_band(matched: Floats, y: Floats, factor: float, j: int, ranks: int) -> bool:
    """Return whether the gap at `y[j]` may exceed `ranks` ranks of `y`.

    This is a quick filter before `_exceeds`. It reads `matched` at a constant offset from j, so a
    loop over j can be vectorised.
    """
    value, own = factor * y[at(j)], len(y) + j
    return bool((matched[at(own + 1 - ranks)] > value) | (matched[at(own + ranks)] < value))


@kernel
def _widest_gap(
    x: Floats, y: Floats, matched: Floats, factor: float, limit: int, hint: Integers
) -> tuple[int, bool]:
    """Return the widest gap and whether it rises with theta.

    The search may stop early at any gap that exceeds `limit`, and return that one.
    """
    n, m = len(x), len(y)
    # Start where the previous search found its widest gaps. They are usually close to the widest
    # again, which lets the loop skip most blocks.
    one = _gap_at(x, y, factor, min(hint[FALLING], m - 1))
    other = _gap_at(x, y, factor, min(hint[RISING], m - 1))
    widest, rising = one if one[0] > other[0] else other
    widest = max(widest, 0)  # Where the samples tie, both gaps can be negative.
    ranks = widest // n
    for first in range(0, m, BLOCK):
        if widest > limit:
            break
        last = min(first + BLOCK, m)
        outside = 0
        for j in range(first, last):
            outside += _outside_band(matched, y, factor, j, ranks)
        if not outside:
            continue
        for j in range(first, last):
            if _outside_band(matched, y, factor, j, ranks) and _exceeds(x, y, factor, j, widest):
                widest, rising = _gap_at(x, y, factor, j)
                ranks = widest // n
                hint[RISING if rising else FALLING] = j
    return widest, rising


@kernel
def distance(x: Floats, y: Floats, factor: float, hint: Integers) -> tuple[int, bool]:
    """Return the distance between `x` and `factor * y`, and whether it rises with theta."""
    return _widest_gap(x, y, _match_ranks(x, len(y)), factor, len(x) * len(y), hint)


@inlined
def _end_of_run(
    x: Floats,
    y: Floats,
    matched: Floats,
    factors: Floats,
    least: int,
    inside: int,
    beyond: int,
    hint: Integers,
) -> int:
    """Return the last grid index, going from `inside` to `beyond`, that has the least distance.

    The distance is `least` at `inside`. At `beyond` it is larger, or the grid has ended.
    """
    stride = 1
    while abs(beyond - inside) > 1:
        step = min(stride, abs(beyond - inside) // 2)
        probe = inside + step if beyond > inside else inside - step
        if _widest_gap(x, y, matched, factors[probe], least, hint)[0] > least:
            beyond = probe
        else:
            inside = probe
        stride *= 2
    return inside


@kernel
def grid_minimum(x: Floats, y: Floats, factors: Floats, hint: Integers) -> tuple[int, int, int]:
    """Return the first and last grid index that have the least distance, and that distance.

    Every gap is monotone in theta. So if the widest gap rises, no larger theta does better, and if
    it falls, no smaller theta does. The same holds for any gap that is wider than the best distance
    so far. The search therefore moves away from the hint in doubling steps, and then bisects.
    """
    matched = _match_ranks(x, len(y))
    low, high = -1, GRID_SIZE
    at_low = at_high = least = len(x) * len(y) + 1
    probe, stride = hint[THETA], 2
    while high - low > 1:
        widest, rising = _widest_gap(x, y, matched, factors[probe], least, hint)
        least = min(least, widest)
        if rising:
            high, at_high = probe, widest
            probe -= stride
        else:
            low, at_low = probe, widest
            probe += stride
        stride *= 2
        if not low < probe < high:
            probe = (low + high) // 2
    first, last = high, low
    if at_low == least:
        first = _end_of_run(x, y, matched, factors, least, low, -1, hint)
    if at_high == least:
        last = _end_of_run(x, y, matched, factors, least, high, GRID_SIZE, hint)
    hint[THETA] = max(low, 0)
    return first, last, least


@kernel
def midpoint(first: int, last: int) -> float:
    """Return H at the middle of the grid indices from `first` to `last`."""
    return (first + last + 2) / 2000


@kernel
def touches_edge(first: int, last: int) -> bool:
    return first == 0 or last == GRID_SIZE - 1


@kernel
def normalised(gap: int, n: int, m: int) -> float:
    """Turn an integer distance into the statistic sqrt(n m / (n + m)) D."""
    return gap / math.sqrt(float(n) * m * (n + m))
