"""Find the chunk that holds a day, and encode and decode chunks. Nothing here touches a store.

A block of 32 markets keeps its history in long chunks of one variable each. Appending a day to
those would rewrite hundreds of days, so the latest days are in short chunks: one for the closes,
and a packed one for all other variables. Once the period of a long chunk is past, its short chunks
are merged into long ones.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numcodecs
import numpy as np
from numpy.typing import NDArray

from monitor.cube.schema import FORMAT_VERSION, VARIABLES, variables_of
from monitor.estimator.readings import Reading
from store.errors import DamagedChunkError
from store.prices.closes import FIRST_DAY, LAST_DAY

FIRST_PACKED_FORMAT = 2  # The format that added short chunks.


def packed_variables(version: int = FORMAT_VERSION) -> tuple[str, ...]:
    """Return the variables that a format packs into one short chunk, the widest first."""
    names = (name for name in variables_of(version) if name != "close")
    return tuple(sorted(names, key=lambda name: -np.dtype(VARIABLES[name].dtype).itemsize))


CHUNK_MARKETS = 32
LONG_DAYS, SHORT_DAYS = 512, 32  # In calendar days.
DAYS = LAST_DAY + 1 - FIRST_DAY
# The latest days that always stay in short chunks, since a night reads and revises a few weeks.
MIN_SHORT_CHUNK_DAYS = 2 * SHORT_DAYS

RECENT_CLOSES, RECENT_CELLS = "recent_closes", "recent_cells"
PACKED = packed_variables()  # What this release writes into a chunk of RECENT_CELLS.
_PACKED_LAYOUTS = {
    packed_variables(each) for each in range(FIRST_PACKED_FORMAT, FORMAT_VERSION + 1)
}

ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_CODEC = numcodecs.Zstd(**ZSTD)


class ChunkId(NamedTuple):
    """One of a block's chunks: its array, and its first day."""

    array: str
    start: int

    @property
    def days(self) -> int:
        return SHORT_DAYS if self.array in (RECENT_CLOSES, RECENT_CELLS) else LONG_DAYS

    def key(self, block: int) -> str:
        """Return the chunk's key in the Zarr store."""
        rank = {RECENT_CLOSES: 2, RECENT_CELLS: 3}.get(self.array) or _rank(self.array)
        position = (self.start - FIRST_DAY) // self.days
        return f"{self.array}/c/{block}/{position}" + "/0" * (rank - 2)


def _rank(name: str) -> int:
    return len(VARIABLES[name].dimensions)


def chunk_start(day: Any, days: int) -> Any:
    """Return the first day of the chunk, `days` long, that holds a day or each of several."""
    return day - (day - FIRST_DAY) % days


def short_array(name: str) -> str:
    return RECENT_CLOSES if name == "close" else RECENT_CELLS


class Extent(NamedTuple):
    """The first and last day on which a block may hold anything, and where short chunks begin.

    By default a block has no short chunks.
    """

    first: int
    last: int
    short_from: int = LAST_DAY + 1

    @classmethod
    def covering(cls, first: int, last: int) -> "Extent":
        return cls(first, last, chunk_start(last - MIN_SHORT_CHUNK_DAYS, LONG_DAYS))

    def chunk_ids(
        self, name: str, first: int = FIRST_DAY, last: int = LAST_DAY
    ) -> Iterator[ChunkId]:
        """Yield the chunks that hold a variable from one day to another."""
        day, last = max(first, self.first), min(last, self.last)
        while day <= last:
            if day < self.short_from:
                chunk_id = ChunkId(name, chunk_start(day, LONG_DAYS))
            else:
                chunk_id = ChunkId(short_array(name), chunk_start(day, SHORT_DAYS))
            yield chunk_id
            day = chunk_id.start + chunk_id.days


class Columns(NamedTuple):
    """A store's windows and readings, which are the last two axes of most variables."""

    windows: tuple[int, ...]
    readings: tuple[Reading, ...]

    def shape(self, name: str, *leading: int) -> tuple[int, ...]:
        return (*leading, *(len(self.windows), len(self.readings))[: _rank(name) - 2])

    def blank(self, name: str, *leading: int) -> NDArray[Any]:
        return np.full(self.shape(name, *leading), VARIABLES[name].fill, VARIABLES[name].dtype)

    @property
    def packed_bytes(self) -> int:
        return sum(self._bytes(name, SHORT_DAYS) for name in PACKED)

    def _bytes(self, name: str, days: int) -> int:
        cells = math.prod(self.shape(name, CHUNK_MARKETS, days))
        return cells * np.dtype(VARIABLES[name].dtype).itemsize

    def decode(self, chunk_id: ChunkId, chunk: bytes) -> dict[str, NDArray[Any]]:
        """Return the variables that a chunk holds, read-only.

        A packed chunk of an earlier format gives blanks for the variables that were added since.
        """
        raw = decompress(chunk)
        arrays, start = {}, 0
        for name in self._layout(chunk_id, len(raw)):
            size = self._bytes(name, chunk_id.days)
            flat = np.frombuffer(memoryview(raw)[start : start + size], _stored_type(name))
            arrays[name] = flat.reshape(self.shape(name, CHUNK_MARKETS, chunk_id.days))
            start += size
        for name in variables_in(chunk_id.array):
            if name not in arrays:
                arrays[name] = self.blank(name, CHUNK_MARKETS, chunk_id.days)
        return arrays

    def _layout(self, chunk_id: ChunkId, size: int) -> tuple[str, ...]:
        """Return the variables in a chunk of `size` bytes.

        An upgrade rewrites no chunk, so the size tells which format wrote a packed one.
        """
        layouts = (
            _PACKED_LAYOUTS if chunk_id.array == RECENT_CELLS else [variables_in(chunk_id.array)]
        )
        for names in layouts:
            if size == sum(self._bytes(name, chunk_id.days) for name in names):
                return names
        raise DamagedChunkError


def variables_in(array: str) -> tuple[str, ...]:
    """Return the variables that this release writes into a chunk of an array."""
    return {RECENT_CLOSES: ("close",), RECENT_CELLS: PACKED}.get(array, (array,))


def decompress(chunk: bytes) -> bytes:
    try:
        return bytes(_CODEC.decode(chunk))
    except (RuntimeError, ValueError, MemoryError) as error:
        raise DamagedChunkError from error


def encode(variables: Mapping[str, NDArray[Any]]) -> bytes:
    parts = [np.ascontiguousarray(v, _stored_type(name)) for name, v in variables.items()]
    return bytes(_CODEC.encode(parts[0] if len(parts) == 1 else b"".join(p.data for p in parts)))


def _stored_type(name: str) -> np.dtype[Any]:
    return np.dtype(VARIABLES[name].dtype).newbyteorder("<")
