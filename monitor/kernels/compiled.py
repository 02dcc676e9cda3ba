"""The decorators that compile kernels, and the array types that kernels share."""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

P = ParamSpec("P")
R = TypeVar("R")

# We never call a kernel from C, so we skip that wrapper to save compile time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Kernel:
    """A function that numba compiles on first use, so that reading a store need not load numba."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self.py_func, self._options = function, _OPTIONS | options
        update_wrapper(self, function)

    @cached_property
    def compiled(self) -> Any:
        try:
            return _numba().njit(self.py_func, **self._options)
        except RuntimeError:  # No cache folder is writable, so each process compiles for itself.
            return _numba().njit(self.py_func, **self._options | {"cache": False})

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.compiled(*arguments, **keywords)


@cache
def _numba() -> Any:
    """Import numba, and tell it what a kernel is, so that one kernel can call another."""
    import numba.extending

    numba.extending.typeof_impl.register(_Kernel, lambda called, _: numba.typeof(called.compiled))
    return numba


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba, cache it on disk, and let it run without the GIL.

    fastmath stays off, because it would make results differ between machines.
    """
    return _Kernel(function, cache=True)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a small function so that it is inlined into the kernels that call it."""
    return _Kernel(function, forceinline=True)


@inlined
def at(index: int) -> np.uint64:
    """Return an index as an unsigned integer.

    numba then omits its check for negative indices, which would prevent vectorisation.
    """
    return np.uint64(index)
