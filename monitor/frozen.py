"""Frozen closes: those of a halted market, or of a feed that repeats itself."""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats

REPEATS = 3  # A close is frozen if it equals each of this many before it.


def frozen_closes(values: Floats) -> NDArray[np.bool_]:
    """Mark the frozen ones among closes in date order. The rule looks only backward.

    >>> frozen_closes(np.array([1, 2, 2, 2, 2, 2, 3])).nonzero()[0].tolist()
    [4, 5]
    """
    values = np.asarray(values)
    frozen = np.zeros(len(values), bool)
    if len(values) > REPEATS:
        same = values[1:] == values[:-1]
        frozen[REPEATS:] = same[2:] & same[1:-1] & same[:-2]
    return frozen
