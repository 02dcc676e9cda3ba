"""How kernels are compiled, and the array types that they share."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

P = ParamSpec("P")
R = TypeVar("R")

# The wrapper for calls from C is never used, and takes time to compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile without the GIL, and without fastmath, which would make results vary by machine."""
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        compiled = numba.njit(function, **_OPTIONS)
    return cast(Callable[P, R], compiled)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a step of a hot loop into the kernels that call it."""
    return cast(Callable[P, R], numba.njit(function, forceinline=True, **_OPTIONS))


@inlined
def at(index: int) -> np.uint64:
    """Mark an index as not negative. numba's check for negative ones stops vectorisation."""
    return np.uint64(index)
