"""The two-sample KS distance between sorted samples, and its exact minimum over the grid.

`x` holds n values and `y` holds m. Distances are the integers |i*m - j*n|, which is n*m times
the usual distance. The largest one is always found just at or just before some `factor * y[j]`.
"""

import math
from functools import cache

import numpy as np

from monitor.compiled import Floats, Integers, at, inlined, kernel

GRID_SIZE = 999
GRID = np.arange(1, GRID_SIZE + 1) / 1000
BLOCK = 8  # Ranks ruled out by one comparison.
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
def _may_exceed(x: Floats, y: Floats, factor: float, first: int, last: int, limit: int) -> bool:
    """Tell whether a gap at ranks `first..last` can pass `limit`. Exact for a single rank."""
    n = len(x)
    per_m = 1.0 / len(y)
    # The halves keep these products clear of whole numbers, so truncating them is exact.
    behind = ((last + 1) * n - limit - 0.5) * per_m
    ahead = (first * n + limit + 0.5) * per_m
    if behind > 0 and x[at(int(behind))] > factor * y[at(first)]:
        return True
    return bool(ahead < n and x[at(int(ahead))] < factor * y[at(last)])


@inlined
def _next_excess(x: Floats, y: Floats, factor: float, limit: int, start: int) -> int:
    """Return the first rank from `start` whose gap passes `limit`, or m if there is none."""
    m = len(y)
    for first in range(start, m, BLOCK):
        last = min(first + BLOCK, m) - 1
        if _may_exceed(x, y, factor, first, last, limit):
            for j in range(first, last + 1):
                if _may_exceed(x, y, factor, j, j, limit):
                    return j
    return m


@kernel
def distance(x: Floats, y: Floats, factor: float, hint: Integers) -> tuple[int, bool]:
    """Return the distance between `x` and `factor * y`, and whether its gap rises with theta."""
    m = len(y)
    # The last widest gaps are nearly the widest again, so they rule out most ranks at once.
    widest, rising, rank = 0, False, 0
    for slot in (FALLING, RISING):
        j = min(hint[slot], m - 1)
        gap, rises = _gap_at(x, y, factor, j)
        if gap > widest:
            widest, rising, rank = gap, rises, j
    j = _next_excess(x, y, factor, widest, 0)
    while j < m:
        widest, rising = _gap_at(x, y, factor, j)
        rank = j
        j = _next_excess(x, y, factor, widest, j + 1)
    hint[RISING if rising else FALLING] = rank
    return widest, rising


@inlined
def _end_of_run(
    x: Floats, y: Floats, factors: Floats, least: int, inside: int, step: int, suspect: int
) -> int:
    """Follow the run of minima from grid index `inside` in direction `step` to its last index."""
    outside = GRID_SIZE if step > 0 else -1
    stride = 1
    while abs(outside - inside) > 1:
        probe = inside + step * min(stride, abs(outside - inside) // 2)
        factor = factors[probe]
        if _may_exceed(x, y, factor, suspect, suspect, least) or (
            _next_excess(x, y, factor, least, 0) < len(y)
        ):
            outside = probe
        else:
            inside = probe
        stride *= 2
    return inside


@kernel
def grid_minimum(x: Floats, y: Floats, factors: Floats, hint: Integers) -> tuple[int, int, int]:
    """Return the first and last grid index of the least distance, and that distance.

    Every gap is monotone in theta. Where the widest one rises, no later theta does better, and
    where it falls no earlier one does. So stride out from the hint, and then bisect.
    """
    low, high = -1, GRID_SIZE
    at_low = at_high = len(x) * len(y) + 1
    probe, stride = hint[THETA], 2
    while high - low > 1:
        widest, rising = distance(x, y, factors[probe], hint)
        if rising:
            high, at_high = probe, widest
            probe -= stride
        else:
            low, at_low = probe, widest
            probe += stride
        stride *= 2
        if not low < probe < high:
            probe = (low + high) // 2
    least = min(at_low, at_high)
    first, last = high, low
    if at_low == least:
        first = _end_of_run(x, y, factors, least, low, -1, min(hint[FALLING], len(y) - 1))
    if at_high == least:
        last = _end_of_run(x, y, factors, least, high, 1, min(hint[RISING], len(y) - 1))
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
