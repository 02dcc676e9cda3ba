"""What the estimator raises and warns about."""

import inspect
import warnings


class InputError(ValueError):
    """The input cannot give an honest result. The message names the cause."""


class MethodWarning(UserWarning):
    """A result was computed, but outside the conditions under which the method holds."""


def warn(message: str) -> None:
    """Give a `MethodWarning` at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("monitor."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MethodWarning, stacklevel=level)
