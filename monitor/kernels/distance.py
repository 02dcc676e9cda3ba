"""The two-sample KS distance between sorted samples, and its exact minimum over the grid.

`x` holds n values and `y` holds m. Distances are the integers |i*m - j*n|, which is n*m times
the usual distance. The largest one is always found just at or just before some `factor * y[j]`.
"""

import math
from functools import cache

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, inlined, kernel

GRID_SIZE = 999
GRID = np.arange(1, GRID_SIZE + 1) / 1000
BLOCK = 48  # Ranks screened together by vector instructions.
THETA, FALLING, RISING = 0, 1, 2  # The slots of a hint.


@cache
def rescaling_factors(scale: int) -> Floats:
    # math.pow is exact for 4 ** -0.5 and the like, where ties between the samples are real.
    return np.array([math.pow(scale, -theta) for theta in GRID])


@kernel
def no_hint() -> Integers:
    """Where a search starts: a grid index, and two ranks. It affects speed, never the result."""
    return np.array([GRID_SIZE // 2, 0, 0])


@inlined
def count_below(ordered: Floats, size: int, value: float) -> int:
    """Count the values under `value`, by a bisection that has no branch to mispredict."""
    base = 0
    while size > 0:
        half = size >> 1
        base += (size - half) * (ordered[at(base + half)] < value)
        size = half
    return base


@inlined
def _gap_at(x: Floats, y: Floats, factor: float, j: int) -> tuple[int, bool]:
    """Return the larger gap between the two step functions at `y[j]`, and whether it rises."""
    n, m = len(x), len(y)
    value = factor * y[at(j)]
    under = up_to = count_below(x, n, value)
    if under < n and x[at(under)] == value:
        up_to = count_below(x, n, np.nextafter(value, np.inf))
    y_ahead = (j + 1) * n - up_to * m
    x_ahead = under * m - j * n
    # A larger theta pulls y toward zero: y gains on x right of zero, and loses left of it.
    return max(y_ahead, x_ahead), (y_ahead > x_ahead) == (value > 0)


@inlined
def _exceeds(x: Floats, y: Floats, factor: float, j: int, limit: int) -> bool:
    """Tell whether the gap at `y[j]` passes `limit`, by looking at two values of `x`."""
    n, per_m, value = len(x), 1.0 / len(y), factor * y[at(j)]
    # The halves keep these products clear of whole numbers, so truncating them is exact.
    behind = ((j + 1) * n - limit - 0.5) * per_m
    ahead = (j * n + limit + 0.5) * per_m
    if behind > 0 and x[at(int(behind))] > value:
        return True
    return bool(ahead < n and x[at(int(ahead))] < value)


@kernel
def _match_ranks(x: Floats, m: int) -> Floats:
    """Return `x[j * n // m]` for each rank j of `y`, between margins of m infinities."""
    matched = np.empty(3 * m + 1)
    matched[:m], matched[2 * m :] = -np.inf, np.inf
    n, per_m = float(len(x)), 1.0 / m
    for j in range(m):
        matched[at(m + j)] = x[at(int((j * n + 0.5) * per_m))]  # Exact, as in `_exceeds`.
    return matched


@inlined
def _outside_band(matched: Floats, y: Floats, factor: float, j: int, ranks: int) -> bool:
    """Tell whether the gap at `y[j]` may pass so many ranks. A constant offset vectorises."""
    value, own = factor * y[at(j)], len(y) + j
    return bool((matched[at(own + 1 - ranks)] > value) | (matched[at(own + ranks)] < value))


@kernel
def _widest_gap(
    x: Floats, y: Floats, matched: Floats, factor: float, limit: int, hint: Integers
) -> tuple[int, bool]:
    """Return the widest gap and whether it rises, or perhaps any gap that passes `limit`."""
    n, m = len(x), len(y)
    # The last widest gaps are nearly the widest again, so they rule out most blocks at once.
    one = _gap_at(x, y, factor, min(hint[FALLING], m - 1))
    other = _gap_at(x, y, factor, min(hint[RISING], m - 1))
    widest, rising = one if one[0] > other[0] else other
    widest = max(widest, 0)  # Amid ties between the samples, both gaps are negative.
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
    """Return the distance between `x` and `factor * y`, and whether its gap rises with theta."""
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
    """Follow the run of minima from the grid index `inside` toward `beyond`, to its end."""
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
    """Return the first and last grid index of the least distance, and that distance.

    Every gap is monotone in theta. Where the widest one rises, no later theta does better, and
    where it falls no earlier one does. The same goes for any gap wider than the best distance so
    far. So stride out from the hint, and then bisect.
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
    """Return H for a run of grid indices."""
    return (first + last + 2) / 2000


@kernel
def touches_edge(first: int, last: int) -> bool:
    return first == 0 or last == GRID_SIZE - 1


@kernel
def normalised(gap: int, n: int, m: int) -> float:
    """Turn an integer distance into the statistic sqrt(n m / (n + m)) D."""
    return gap / math.sqrt(float(n) * m * (n + m))
