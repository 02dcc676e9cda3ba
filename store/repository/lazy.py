"""A stored variable as an array that xarray can slice without reading the rest."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import icechunk
import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from monitor.cube.schema import VARIABLES
from monitor.kernels.compiled import Integers
from store.repository.arrays import get_chunks
from store.repository.chunks import CHUNK_MARKETS, ChunkId, Columns, Extent
from store.repository.location import storage_errors

_CHUNKS_IN_MEMORY = 128
_FETCHED_AT_ONCE = 32
_DECODING_THREADS = 4


class _PackedChunks(dict[tuple[int, ChunkId], Mapping[str, Any]]):
    """The latest decoded chunks that hold many variables, as the next variable wants them too."""

    def keep(self, key: tuple[int, ChunkId], decoded: Mapping[str, Any]) -> None:
        if len(self) >= _CHUNKS_IN_MEMORY:
            self.clear()
        self[key] = decoded

    def __reduce__(self) -> tuple[Any, ...]:
        return _PackedChunks, ()


@dataclass(frozen=True)
class StoredCube:
    """One snapshot's chunks, seen through the markets in name order and the days of trading."""

    location: str
    store: icechunk.IcechunkStore
    columns: Columns
    extents: Mapping[int, Extent]
    rows: Integers
    days: Integers
    absent: frozenset[str]  # The variables that its format did not have.
    packed: _PackedChunks = field(default_factory=_PackedChunks)

    def read(self, name: str, rows: Integers, days: Integers, cells: tuple[Any, ...]) -> Any:
        """Return the stored values on `rows` and ascending `days`, in some windows and readings."""
        blank = self.columns.blank(name, 1, 1)
        shape = (len(rows), len(days), *_outer(blank, (slice(None), slice(None), *cells)).shape[2:])
        values = np.full(shape, blank.flat[0], blank.dtype)
        if name in self.absent or not values.size:
            return values
        members = defaultdict(list)
        for position, row in enumerate(rows.tolist()):
            members[row // CHUNK_MARKETS].append(position)
        wanted = [
            (
                block,
                chunk_id,
                slice(*days.searchsorted([chunk_id.start, chunk_id.start + chunk_id.days])),
            )
            for block in members
            for chunk_id in self.extents[block].chunk_ids(name, int(days[0]), int(days[-1]))
        ]
        wanted = [
            (block, chunk_id, part) for block, chunk_id, part in wanted if part.stop > part.start
        ]

        def fill(piece: tuple[int, ChunkId, slice], decoded: Mapping[str, Any]) -> None:
            block, chunk_id, part = piece
            index = (rows[members[block]] % CHUNK_MARKETS, days[part] - chunk_id.start, *cells)
            values[members[block], part] = _outer(decoded[name], index)

        def decode_and_fill(piece: tuple[int, ChunkId, slice], chunk: bytes | None) -> None:
            if chunk:
                decoded = self.columns.decode(piece[1], chunk)
                if len(decoded) > 1:
                    self.packed.keep(piece[:2], decoded)
                fill(piece, decoded)

        unread = []
        for piece in wanted:
            if decoded := self.packed.get(piece[:2]):
                fill(piece, decoded)
            else:
                unread.append(piece)
        with storage_errors(self.location, "read"):
            decoding: Iterable[None] = ()
            for start in range(0, len(unread), _FETCHED_AT_ONCE):
                pieces = unread[start : start + _FETCHED_AT_ONCE]
                chunks = get_chunks(
                    self.store, (chunk_id.key(block) for block, chunk_id, _ in pieces)
                )
                list(decoding)  # The last lot was decoded while this one was fetched.
                decoding = _decoders(os.getpid()).map(decode_and_fill, pieces, chunks)
            list(decoding)
        return values


@cache
def _decoders(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so needs its own."""
    return ThreadPoolExecutor(_DECODING_THREADS, "decode")


def _outer(array: Any, index: tuple[Any, ...]) -> Any:
    """Index each axis apart, first the one that leaves least to copy."""

    def share(axis: int) -> float:
        return 0 if isinstance(index[axis], slice) else len(index[axis]) / array.shape[axis]

    for axis in sorted(range(len(index)), key=share):
        chosen = index[axis]
        array = array[(slice(None),) * axis + (chosen,)]
    return array


class LazyVariable(BackendArray):
    def __init__(self, cube: StoredCube, name: str) -> None:
        self.cube, self.name = cube, name
        self.shape = cube.columns.shape(name, len(cube.rows), len(cube.days))
        self.dtype = np.dtype("float32" if VARIABLES[name].masked else VARIABLES[name].dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        # With this much support, xarray asks for ascending positions only.
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        rows, days, *cells = (
            part if isinstance(part, slice) else np.atleast_1d(part) for part in key
        )
        stored = self.cube.read(self.name, self.cube.rows[rows], self.cube.days[days], (*cells,))
        scalars = (
            a for a, part in enumerate(key) if not isinstance(part, slice) and not np.ndim(part)
        )
        return VARIABLES[self.name].decode(stored.squeeze(tuple(scalars)))
