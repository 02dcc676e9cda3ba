"""Find the closes that distort a fit: frozen ones, and jumps.

Frozen closes repeat, as those of a halted market or a stuck feed do. A jump is a one-day move so
large that it is probably a split or a change of unit.
"""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats, Integers

REPEATS = 3  # A close is frozen if it equals each of this many closes before it.


# The factor of a 2-for-1 split, less an ordinary day's move. A factor low enough to catch 3-for-2
# splits would also catch real crashes, such as that of the Moscow index in 2022.
SMALLEST_SPLIT = 1.8


def frozen_closes(values: Floats) -> NDArray[np.bool_]:
    """Return a mask of the frozen closes. `values` must be in date order.

    A close is compared only with earlier closes, so new days never change the mask of old ones.

    >>> frozen_closes(np.array([1, 2, 2, 2, 2, 2, 3])).nonzero()[0].tolist()
    [4, 5]
    """
    values = np.asarray(values)
    frozen = np.zeros(len(values), bool)
    if len(values) > REPEATS:
        same = values[1:] == values[:-1]
        frozen[REPEATS:] = same[2:] & same[1:-1] & same[:-2]
    return frozen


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
