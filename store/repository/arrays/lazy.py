"""A stored variable as an array that xarray can slice without reading the rest."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import icechunk
import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from monitor.cube.schema import VARIABLES
from monitor.kernels.compiled import Integers
from store.repository.arrays.chunks import CHUNK_MARKETS, ChunkId, Columns, Extent
from store.repository.backend.failures import storage_errors
from store.repository.backend.sessions import get_chunks

_CHUNKS_IN_MEMORY = 128
_FETCHED_AT_ONCE = 32
_DECODING_THREADS = 4


class _Piece(NamedTuple):
    """A chunk to read, and which of the requested days it holds."""

    block: int
    chunk_id: ChunkId
    days: slice

    @property
    def key(self) -> tuple[int, ChunkId]:
        return self.block, self.chunk_id


class _PackedChunks(dict[tuple[int, ChunkId], Mapping[str, Any]]):
    """A cache of decoded chunks that hold many variables, which are often read one after another.

    It is emptied when it is pickled, so that a Dask task does not carry it along.
    """

    def keep(self, key: tuple[int, ChunkId], decoded: Mapping[str, Any]) -> None:
        if len(self) >= _CHUNKS_IN_MEMORY:
            self.clear()
        self[key] = decoded

    def __reduce__(self) -> tuple[Any, ...]:
        return _PackedChunks, ()


@dataclass(frozen=True)
class StoredCube:
    """One snapshot's chunks. `rows` are its markets in name order, and `days` its trading days."""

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
        positions = defaultdict(list)  # Where each block's rows are among `rows`.
        for position, row in enumerate(rows.tolist()):
            positions[row // CHUNK_MARKETS].append(position)

        def fill(piece: _Piece, decoded: Mapping[str, Any]) -> None:
            own = positions[piece.block]
            index = (rows[own] % CHUNK_MARKETS, days[piece.days] - piece.chunk_id.start, *cells)
            values[own, piece.days] = _outer(decoded[name], index)

        unread = []
        for piece in self._pieces(name, positions, days):
            if decoded := self.packed.get(piece.key):
                fill(piece, decoded)
            else:
                unread.append(piece)
        if unread:
            with storage_errors(self.location, "read"):
                self._fetch(unread, fill)
        return values

    def _pieces(self, name: str, blocks: Iterable[int], days: Integers) -> Iterator[_Piece]:
        for block in blocks:
            for chunk_id in self.extents[block].chunk_ids(name, int(days[0]), int(days[-1])):
                start, stop = days.searchsorted([chunk_id.start, chunk_id.start + chunk_id.days])
                if stop > start:
                    yield _Piece(block, chunk_id, slice(start, stop))

    def _fetch(
        self, pieces: list[_Piece], use: Callable[[_Piece, Mapping[str, Any]], None]
    ) -> None:
        """Fetch and decode chunks, and pass each one that was ever written to `use`."""

        def decode(piece: _Piece, chunk: bytes | None) -> None:
            if chunk is not None:
                decoded = self.columns.decode(piece.chunk_id, chunk)
                if len(decoded) > 1:
                    self.packed.keep(piece.key, decoded)
                use(piece, decoded)

        decoding: Iterable[None] = ()
        for start in range(0, len(pieces), _FETCHED_AT_ONCE):
            batch = pieces[start : start + _FETCHED_AT_ONCE]
            chunks = get_chunks(self.store, (piece.chunk_id.key(piece.block) for piece in batch))
            list(decoding)  # Wait for the last batch, which was decoded while this one was fetched.
            decoding = _decoders(os.getpid()).map(decode, batch, chunks)
        list(decoding)


@cache
def _decoders(process: int) -> ThreadPoolExecutor:
    """Return this process's decoding threads. A forked process needs new ones."""
    return ThreadPoolExecutor(_DECODING_THREADS, "decode")


def _outer(array: Any, index: tuple[Any, ...]) -> Any:
    """Index one axis at a time, starting with the one that leaves least to copy."""

    def share(axis: int) -> float:
        return 0 if isinstance(index[axis], slice) else len(index[axis]) / array.shape[axis]

    for axis in sorted(range(len(index)), key=share):
        chosen = index[axis]
        array = array[(slice(None),) * axis + (chosen,)]
    return array


class LazyVariable(BackendArray):
    """One variable of a `StoredCube`, which is read only when xarray indexes it."""

    def __init__(self, cube: StoredCube, name: str, as_stored: bool = False) -> None:
        self.cube, self.name = cube, name
        self.is_masked = VARIABLES[name].masked and not as_stored
        self.shape = cube.columns.shape(name, len(cube.rows), len(cube.days))
        self.dtype = np.dtype("float32" if self.is_masked else VARIABLES[name].dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        # With outer indexing, xarray asks for ascending positions only.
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
        values = stored.squeeze(tuple(scalars))
        return VARIABLES[self.name].decode(values) if self.is_masked else values
