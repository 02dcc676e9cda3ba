"""Make text safe to store and to send."""

import re
from typing import Any, TypeVar

T = TypeVar("T")

_SURROGATE = re.compile("[\ud800-\udfff]")


def valid_text(value: T) -> T:
    r"""Return a string, or a collection that holds strings, in a form that UTF-8 can encode.

    Python keeps each byte of a file name that is not UTF-8 as a lone surrogate, which neither
    JSON nor a message can carry. Such a byte is spelled out, as in `caf\xe9.csv`.
    """
    result: Any = value
    if isinstance(value, str):
        result = _SURROGATE.sub(_spell_out, value)
    elif isinstance(value, dict):
        result = {valid_text(key): valid_text(item) for key, item in value.items()}
    elif isinstance(value, set):
        result = {valid_text(item) for item in value}
    elif isinstance(value, list):
        result = [valid_text(item) for item in value]
    elif isinstance(value, tuple):
        result = tuple(valid_text(item) for item in value)
    return result  # type: ignore[no-any-return]


def _spell_out(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"
