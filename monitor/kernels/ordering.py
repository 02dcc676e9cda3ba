"""Ranks, and a quick ordering by buckets that leaves little work for an exact sort or rank."""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats, Integers, at, inlined, kernel


@inlined
def count_below(values: Floats, size: int, value: float) -> int:
    """Count how many of the first `size` values are below `value`.

    Comparing them all is vectorised, and so quicker than a bisection at the length of a window.
    """
    count = 0
    for k in range(size):
        count += values[at(k)] < value
    return count


@kernel
def bucket_numbers(values: Floats, count: int) -> NDArray[np.int16]:
    """Put values into about equally full buckets, numbered from 0 to `count`.

    A value in a lower bucket is always smaller. The buckets are even only for values around zero.
    """
    mean_size = 1e-300
    for value in values:
        mean_size += abs(value) / len(values)
    buckets = np.empty(len(values), np.int16)
    for k in range(len(values)):
        # Every operation is monotone, so rounding can put two values in one bucket but never in the
        # wrong order.
        share = 1.0 - mean_size / (abs(values[k]) + mean_size)
        buckets[k] = np.int32((1.0 + np.copysign(share, values[k])) * (count // 2))
    return buckets


@kernel
def approximate_order(values: Floats) -> Integers:
    """Return the positions of the values in bucket order, for an insertion sort to finish."""
    count = min(2 * len(values), 30_000)
    buckets, starts = bucket_numbers(values, count), np.zeros(count + 2, np.int64)
    for bucket in buckets:
        starts[at(bucket + 1)] += 1
    total = 0
    for bucket in range(count + 1):
        total += starts[bucket]
        starts[bucket] = total
    order = np.empty(len(values), np.int64)
    for k in range(len(values)):
        order[at(starts[at(buckets[k])])] = k
        starts[at(buckets[k])] += 1
    return order
