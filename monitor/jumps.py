"""Find jumps: one-day moves so large that they are probably a split or a change of unit."""

import numpy as np

from monitor.kernels.compiled import Floats, Integers

# The factor of a 2-for-1 split, less an ordinary day's move. A factor low enough to catch 3-for-2
# splits would also catch real crashes, such as that of the Moscow index in 2022.
SMALLEST_SPLIT = 1.8


def jump_positions(prices: Floats) -> Integers:
    """Return the position of each price that jumps from the one before. Prices must be positive.

    >>> jump_positions(np.array([100, 101, 25.1, 25.3])).tolist()
    [2]
    """
    now, before = prices[1:], prices[:-1]
    return np.flatnonzero((now >= SMALLEST_SPLIT * before) | (SMALLEST_SPLIT * now <= before)) + 1


def describe_jump(before: float, after: float) -> str:
    """Describe a jump, for a message that has already named its day.

    >>> describe_jump(101, 25.1)
    'the close went from 101 to 25.1, which looks like an unadjusted split or a change of unit'
    """
    return (
        f"the close went from {before:.6g} to {after:.6g}, which looks like an unadjusted split "
        "or a change of unit"
    )
