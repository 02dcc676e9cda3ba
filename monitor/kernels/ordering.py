"""A cheap, coarse order of values, which leaves exact sorting and ranking little to do."""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats, Integers, at, kernel


@kernel
def grades(values: Floats, count: int) -> NDArray[np.int16]:
    """Grade values from 0 to `count`, about evenly. A lower grade always means a lower value."""
    size = 1e-300
    for value in values:
        size += abs(value) / len(values)
    graded = np.empty(len(values), np.int16)
    for k in range(len(values)):
        # Every step is monotone, so rounding can merge two values but never swap them.
        share = 1.0 - size / (abs(values[k]) + size)
        graded[k] = np.int32((1.0 + np.copysign(share, values[k])) * (count // 2))
    return graded


@kernel
def rough_order(values: Floats) -> Integers:
    """Return the positions of values around zero by grade, for an insertion sort to finish."""
    count = min(2 * len(values), 30_000)
    graded, starts = grades(values, count), np.zeros(count + 2, np.int64)
    for grade in graded:
        starts[at(grade + 1)] += 1
    total = 0
    for grade in range(count + 1):
        total += starts[grade]
        starts[grade] = total
    order = np.empty(len(values), np.int64)
    for k in range(len(values)):
        order[at(starts[at(graded[k])])] = k
        starts[at(graded[k])] += 1
    return order
