"""Tell when a file may have been read while it was still being written."""

import codecs
from collections.abc import Collection

# A file may be half-written if it loses more series than this at once, and over a tenth of them.
FEW_SERIES = 3

_GZIP = b"\x1f\x8b"


def ends_in_newline(content: bytes) -> bool:
    """Whether this is text whose last line is complete."""
    newline = _newline(content)
    return newline is not None and content.endswith((newline, b"\r"))


def without_last_line(content: bytes) -> bytes:
    """Drop a last line that has no newline. Workbooks and other binary files stay whole."""
    newline = _newline(content)
    if newline is None or ends_in_newline(content):
        return content
    lines, found, _ = content.rpartition(newline if newline in content else b"\r")
    return lines + found


def _newline(content: bytes) -> bytes | None:
    """Return the bytes that end a line, or None if the content is not text."""
    if content.startswith(codecs.BOM_UTF16_LE):
        return "\n".encode("utf-16-le")
    if content.startswith(codecs.BOM_UTF16_BE):
        return "\n".encode("utf-16-be")
    return None if content.startswith(_GZIP) or b"\0" in content[:1024] else b"\n"


def has_lost_many(missing: Collection[str], before: Collection[str]) -> bool:
    """Return whether a file has lost more series at once than delistings could explain."""
    return len(missing) > FEW_SERIES and 10 * len(missing) > len(before)
