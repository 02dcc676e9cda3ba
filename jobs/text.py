"""Text helpers that messages, tables and pages share."""

import re

# Control characters, characters that change the direction of text, and surrogates, which UTF-8
# cannot encode.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    """Escape the characters that could move the cursor or start a false new line."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 close" or "1,200 closes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def closes_changed(added: int, revised: int) -> str:
    return f"{counted(added, 'new close')}, {revised:,} revised"


def describe_column(column: tuple[int, str]) -> str:
    """Name a window and a reading, as in "252-day window, robust reading"."""
    return f"{column[0]}-day window, {column[1]} reading"
