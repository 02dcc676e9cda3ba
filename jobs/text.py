"""Wording that messages, tables and pages share."""

import re

# Control characters, those that reverse the direction of text, and those that UTF-8 cannot hold.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    """Spell out the characters that could move a cursor, or forge a line."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def closes_changed(added: int, revised: int) -> str:
    return f"{counted(added, 'new close')}, {revised:,} revised"
