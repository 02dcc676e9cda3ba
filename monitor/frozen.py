"""Find frozen closes: repeated values, as from a halted market or a feed that is stuck."""

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.compiled import Floats

REPEATS = 3  # A close is frozen if it equals each of this many closes before it.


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
