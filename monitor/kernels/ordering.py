"""A quick, approximate ordering by buckets, which leaves little work for an exact sort or rank."""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats, Integers, at, kernel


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
