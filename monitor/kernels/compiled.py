"""The decorators that compile kernels, and the array types that kernels share."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

P = ParamSpec("P")
R = TypeVar("R")

# We never call a kernel from C, so we skip that wrapper to save compile time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba, cache it on disk, and let it run without the GIL.

    fastmath stays off, because it would make results differ between machines.
    """
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No cache folder is writable, so each process compiles for itself.
        compiled = numba.njit(function, **_OPTIONS)
    return cast(Callable[P, R], compiled)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a small function so that it is inlined into the kernels that call it."""
    return cast(Callable[P, R], numba.njit(function, forceinline=True, **_OPTIONS))


@inlined
def at(index: int) -> np.uint64:
    """Return an index as an unsigned integer.

    numba then omits its check for negative indices, which would prevent vectorisation.
    """
    return np.uint64(index)
