"""The exception and the warning of the `monitor` package."""

import inspect
import warnings


class InputError(ValueError):
    """Raised when the input cannot give a reliable result. The message names the cause."""


class MethodWarning(UserWarning):
    """Warns that a result was computed outside the conditions under which the method holds."""


def warn(message: str) -> None:
    """Issue a `MethodWarning` that points at the user's line, outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("monitor."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MethodWarning, stacklevel=level)
