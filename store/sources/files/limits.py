"""Limits far above real use. A larger file is refused before it can fill the memory."""

from gzip import GzipFile
from typing import IO

from store.errors import PriceFileError

LIMITS = {
    "bytes": 256 * 2**20,
    "bytes in a line": 2**20,
    "rows": 5_000_000,
    "columns": 20_000,
    "cells": 50_000_000,
    "series": 5_000,
}


def check_limit(unit: str, count: int, when: str = "") -> None:
    if count > LIMITS[unit]:
        raise PriceFileError(
            f"it exceeds the limit of {LIMITS[unit]:,} {unit}{when}; split it into smaller files",
            code=f"too-many-{unit.replace(' ', '-')}",
        )


def read_within_limit(file: IO[bytes] | GzipFile, when: str = "") -> bytes:
    """Read a file to its end, but stop as soon as it exceeds the limit on bytes."""
    pieces, size = [], 0
    while piece := file.read(2**20):
        pieces.append(piece)
        check_limit("bytes", size := size + len(piece), when)
    return b"".join(pieces)


def check_shape(rows: int, columns: int) -> None:
    check_limit("rows", rows)
    check_limit("columns", columns)
    check_limit("cells", rows * columns)
