"""Tell a new cause of failure from an old cause in which only the numbers or dates differ."""

import re
import zlib

# A number after one of these words names the cause, as in "HTTP 503".
_CODE = re.compile(r"\b(?:HTTP|SMTP|status|signal|errno|error|code) -?\d+", re.IGNORECASE)
# A value that is quoted from the source, such as '05 Jan 2024'.
_QUOTED_VALUE = re.compile(r"""(?<!\w)(['"])[^'"]*\d[^'"]*\1""")
# Counts, dates, prices, ids and file names, alone or in a list.
_FIGURES = re.compile(r"\S*\d\S*(?:\s+(?:and\s+)?\S*\d\S*)*")
# What changes with a count: "1 close is" and "2 closes are".
_PLURALS = re.compile(r"\b(?:is|are|was|were|has|have)\b|s\b")


def digest_of_cause(reason: str) -> str:
    """Return a short digest that is equal for reasons that differ only in their figures.

    >>> digest_of_cause("1 close is 2.5 times") == digest_of_cause("12 closes are 2.61 times")
    True
    >>> digest_of_cause("HTTP 404") == digest_of_cause("HTTP 503")
    False
    """
    words = _PLURALS.sub("", _FIGURES.sub("#", _QUOTED_VALUE.sub("0", reason)))
    cause = " ".join([words, *_CODE.findall(reason)])
    return f"{zlib.crc32(cause.encode(errors='replace')):08x}"
