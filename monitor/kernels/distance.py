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
BLOCK = 64  # The number of ranks that one vectorised loop checks, with a bit for each.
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


@kernel
def _match_ranks(x: Floats, m: int) -> Floats:
    """Return `x[j * n // m]` for each rank j of `y`, padded with infinities on both sides."""
    n, per_m, padding = float(len(x)), 1.0 / m, m // 4 + 1
    matched = np.empty(m + 2 * padding)
    for k in range(padding):
        matched[at(k)], matched[at(padding + m + k)] = -np.inf, np.inf
    for j in range(m):
        matched[at(padding + j)] = x[at(int((j * n + 0.5) * per_m))]  # For the 0.5, see `_corners`.
    return matched


@inlined
def _corners(n: int, m: int, j: int, limit: int) -> tuple[int, int]:
    """Return the two ranks of `x` between which `y[j]` must lie for its gap to be within `limit`.

    A rank below 0 or above n - 1 sets no bound.
    """
    # The 0.5 keeps each product away from a whole number, so rounding cannot change its floor.
    per_m = 1.0 / m
    behind = ((j + 1) * n - limit - 0.5) * per_m
    ahead = (j * n + limit + 0.5) * per_m
    return int(np.floor(behind)), int(ahead)


@inlined
def _suspects(
    matched: Floats, y: Floats, one: float, other: float, start: int, ranks: int
) -> np.uint64:
    """Return a bit for each rank of a block, set if its gap may exceed `ranks` ranks of `y`.

    That is, at any factor from `one` to `other`. This is a quick filter before `_corners`. It reads
    `matched` at a constant offset, so the loop can be vectorised.
    """
    bits, padding = np.uint64(0), (len(matched) - len(y)) >> 1
    ranks = min(ranks, padding)  # A narrower band only adds suspects.
    for k in range(min(BLOCK, len(y))):
        own, a, b = padding + start + k, one * y[at(start + k)], other * y[at(start + k)]
        low, high = matched[at(own + 1 - ranks)], matched[at(own + ranks)]
        bits |= np.uint64((low > a) | (low > b) | (high < a) | (high < b)) << at(k)
    return bits


@inlined
def _block_start(start: int, m: int) -> int:
    """Move the last block back so that it is whole. A part would be left to a scalar loop."""
    return max(0, min(start, m - BLOCK))


@inlined
def _lowest_bit(bits: np.uint64) -> int:
    """Return the position of the lowest bit that is set, from its exponent as a float."""
    return int(np.float64(bits & ~(bits - np.uint64(1))).view(np.int64) >> 52) - 1023


@kernel
def _widest_gap(
    x: Floats, y: Floats, matched: Floats, factor: float, limit: int, hint: Integers
) -> tuple[int, bool]:
    """Return the widest gap and whether it rises with theta.

    The search may stop early at any gap that exceeds `limit`, and return that one.
    """
    n, m = len(x), len(y)

    # A closure, because numba counts the references to each array that is passed to a function.
    def widen(j: int, widest: int, rising: bool) -> tuple[int, bool]:
        value, before = factor * y[at(j)], widest
        behind, ahead = _corners(n, m, j, widest)
        # A larger theta moves y toward zero. That raises y's distribution function at positive
        # values, and lowers it at negative ones.
        while behind >= 0 and x[at(behind)] > value:
            widest, rising = (j + 1) * n - behind * m, value > 0
            behind -= 1
        while ahead < n and x[at(ahead)] < value:
            widest, rising = (ahead + 1) * m - j * n, value <= 0
            ahead += 1
        if widest > before:
            hint[RISING if rising else FALLING] = j
        return widest, rising

    # Start where the previous search found its widest gaps. They are usually close to the widest
    # again, which leaves few suspects.
    one, other = min(hint[FALLING], m - 1), min(hint[RISING], m - 1)
    widest, rising = widen(one, 0, False)
    widest, rising = widen(other, widest, rising)
    start, per_n = 0, 1.0 / n
    while start < m and widest <= limit:
        start = _block_start(start, m)
        bits = _suspects(matched, y, factor, factor, start, int(widest * per_n))
        while bits:
            widest, rising = widen(start + _lowest_bit(bits), widest, rising)
            bits &= bits - np.uint64(1)
        start += BLOCK
    return widest, rising


@kernel
def distance(x: Floats, y: Floats, factor: float, hint: Integers) -> tuple[int, bool]:
    """Return the distance between `x` and `factor * y`, and whether it rises with theta."""
    return _widest_gap(x, y, _match_ranks(x, len(y)), factor, len(x) * len(y), hint)


@kernel
def _run_around(
    x: Floats, y: Floats, matched: Floats, factors: Floats, least: int, inside: int, hint: Integers
) -> tuple[int, int]:
    """Return the first and last grid index of the run around `inside` with the distance `least`.

    Each rank of `y` allows a run of its own. The hint's two ranks give a first guess, and one pass
    narrows it to what all ranks allow.
    """
    n, m = len(x), len(y)

    def allowed(j: int) -> tuple[float, float, float]:
        """Return the size of `y[j]`, and the least and most that it may have once rescaled."""
        behind, ahead = _corners(n, m, j, least)
        low = x[at(behind)] if behind >= 0 else -np.inf
        high = x[at(ahead)] if ahead < n else np.inf
        value = y[at(j)]
        return (value, low, high) if value > 0 else (-value, -high, -low)

    first = last = inside
    size, _, largest = allowed(min(hint[FALLING], m - 1))
    while first > 0 and factors[at(first - 1)] * size <= largest:
        first -= 1
    size, smallest, _ = allowed(min(hint[RISING], m - 1))
    while last < GRID_SIZE - 1 and factors[at(last + 1)] * size >= smallest:
        last += 1
    start, ranks = 0, least // n
    while start < m and first < last:
        start = _block_start(start, m)
        bits = _suspects(matched, y, factors[at(first)], factors[at(last)], start, ranks)
        while bits:
            size, smallest, largest = allowed(start + _lowest_bit(bits))
            while factors[at(first)] * size > largest:
                first += 1
            while factors[at(last)] * size < smallest:
                last -= 1
            bits &= bits - np.uint64(1)
        start += BLOCK
    return first, last


@kernel
def grid_minimum(x: Floats, y: Floats, factors: Floats, hint: Integers) -> tuple[int, int, int]:
    """Return the first and last grid index that have the least distance, and that distance.

    Every gap is monotone in theta. So if the widest gap rises, no larger theta does better, and if
    it falls, no smaller theta does. The same holds for any gap that is wider than the best distance
    so far. The search therefore moves away from the hint in doubling steps, and then bisects.
    """
    matched = _match_ranks(x, len(y))
    low, high = -1, GRID_SIZE
    least = len(x) * len(y) + 1
    best = probe = hint[THETA]
    stride = 2
    while high - low > 1:
        widest, rising = _widest_gap(x, y, matched, factors[at(probe)], least - 1, hint)
        if widest < least:
            least, best = widest, probe
        if rising:
            high = probe
            probe -= stride
        else:
            low = probe
            probe += stride
        stride *= 2
        if not low < probe < high:
            probe = (low + high) // 2
    first, last = _run_around(x, y, matched, factors, least, best, hint)
    hint[THETA] = (first + last) // 2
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
