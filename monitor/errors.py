"""The exception and the warning of the `monitor` package, and advice for a mistyped name."""

import difflib
import inspect
import warnings
from collections.abc import Collection


class CodedError(Exception):
    """An expected failure, whose message is for people and whose `code` is for programs.

    The code is a word for the cause, such as "no-date-column", and stays when the message changes.
    """

    code = "error"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code


class InputError(CodedError, ValueError):
    """Raised when the input cannot give a reliable result. The message names the cause."""

    code = "bad-input"


class MethodWarning(UserWarning):
    """Warns that a result was computed outside the conditions under which the method holds."""


def warn(message: str) -> None:
    """Issue a `MethodWarning` that points at the user's line, outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("monitor."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MethodWarning, stacklevel=level)


def nearest_name_advice(name: str, known: Collection[str]) -> str:
    """Return "; did you mean NAME?" with the nearest known name, or "" if no names are known."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, 1, cutoff=0)
    return "".join(f"; did you mean {folded[match]}?" for match in nearest)
