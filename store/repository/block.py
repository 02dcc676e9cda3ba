"""Read and write the markets that share chunks, touching each chunk at most once each way."""

import asyncio
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.core.sync import sync

from monitor.cube.schema import VARIABLES
from monitor.kernels.compiled import Integers
from store.prices.closes import Closes, day_of
from store.repository.arrays import CHUNK_DAYS, CHUNK_MARKETS, FIRST_DAY, write_chunk
from store.repository.catalog import Market
from store.repository.pending import PendingCommit

_AT_ONCE = 16

_Key = tuple[str, int]  # A variable, and a chunk's place along the date axis.


class Block:
    """One row of chunks, held in memory as far as it has been used."""

    def __init__(self, draft: PendingCommit, index: int) -> None:
        self.index = index
        self._draft = draft
        self._stored = draft.stored_chunks(index)
        self._chunks: dict[_Key, NDArray[Any]] = {}
        self._changed: set[_Key] = set()
        self._trading: list[tuple[Integers, int]] = []

    def closes(self, market: Market, since: int | None, earlier: int = 0) -> Closes:
        """Return the closes from day `since` on (None for all), and `earlier` more before it."""
        if market.first_close is None or market.last_close is None:
            return Closes()
        first, last = day_of(market.first_close), day_of(market.last_close)
        since = first if since is None else min(since, last + 1)
        reach = earlier * 3 // 2 + 7  # Calendar days that usually hold so many trading days.
        while True:
            days = np.arange(max(first, since - reach), last + 1)
            values = self.read(market.row, days, ["close"])["close"]
            closes = Closes(days, values)[~np.isnan(values)]
            before = int(np.searchsorted(closes.days, since))
            if before >= earlier or since - reach <= first:
                return closes[max(0, before - earlier) :]
            reach *= 2

    def read(self, row: int, days: Integers, names: Iterable[str]) -> dict[str, NDArray[Any]]:
        """Return one market's values on ascending `days`."""
        values = {name: self._blank(name, (len(days),)) for name in names}
        for key, part, offsets in self._pieces(days, values):
            values[key[0]][part] = self._chunks[key][row % CHUNK_MARKETS, offsets]
        return values

    def write(
        self, row: int, days: Integers, values: Mapping[str, NDArray[Any]], where: Any = ()
    ) -> None:
        """Set one market's values on ascending `days`, in the windows and readings `where`."""
        for key, part, offsets in self._pieces(days, values):
            self._chunks[key][row % CHUNK_MARKETS][(offsets, *where)] = values[key[0]][part]
            self._changed.add(key)

    def change_closes(self, row: int, *, added: Closes, revised: Closes, lost: Closes) -> None:
        """A day that loses its close loses its cells too."""
        for closes in (added, revised):
            self.write(row, closes.days, {"close": closes.values})
        if len(lost):
            self.write(
                row, lost.days, {name: self._blank(name, (len(lost),)) for name in VARIABLES}
            )
        self._trading += [(added.days, 1), (lost.days, -1)]

    def save(self) -> None:
        """Hand what has changed to the draft."""
        if not self._changed:
            return
        self._draft.prepare_to_write(self.index)
        arrays = self._draft.arrays
        _await_all(
            write_chunk(arrays[name], (self.index, chunk), self._chunks[name, chunk])
            for name, chunk in self._changed
        )
        for days, change in self._trading:
            self._draft.markets_trading[days - FIRST_DAY] += change
        self._changed, self._trading = set(), []

    def _pieces(
        self, days: Integers, names: Iterable[str]
    ) -> Iterator[tuple[_Key, slice, Integers]]:
        """Yield each chunk that `days` fall in, which of them do, and their offsets in it."""
        if not len(days):
            return
        chunks, offsets = np.divmod(days - FIRST_DAY, CHUNK_DAYS)
        bounds = [0, *(np.flatnonzero(np.diff(chunks)) + 1).tolist(), len(days)]
        parts = {int(chunks[start]): slice(start, end) for start, end in pairwise(bounds)}
        keys = [(name, chunk) for name in names for chunk in parts]
        self._load([key for key in keys if key not in self._chunks])
        for key in keys:
            yield key, parts[key[1]], offsets[parts[key[1]]]

    def _load(self, keys: list[_Key]) -> None:
        stored = [key for key in keys if key[1] in self._stored]
        if stored:
            arrays = self._draft.arrays
            reads = (arrays[key[0]].async_array.getitem(self._region(key)) for key in stored)
            self._chunks.update(zip(stored, _await_all(reads), strict=True))
        for key in keys:
            if key not in self._chunks:
                self._chunks[key] = self._blank(key[0], (CHUNK_MARKETS, CHUNK_DAYS))

    def _blank(self, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
        variable = VARIABLES[name]
        return np.full(shape + self._draft.arrays[name].shape[2:], variable.fill, variable.dtype)

    def _region(self, key: _Key) -> tuple[slice, slice]:
        row, day = self.index * CHUNK_MARKETS, key[1] * CHUNK_DAYS
        return slice(row, row + CHUNK_MARKETS), slice(day, day + CHUNK_DAYS)


def _await_all(operations: Iterable[Awaitable[Any]]) -> list[Any]:
    """Run Zarr operations a few at a time, which hides an object store's latency."""
    numbered, results = enumerate(operations), {}

    async def work() -> None:
        for number, operation in numbered:
            results[number] = await operation

    async def work_together() -> None:
        for outcome in await asyncio.gather(
            *(work() for _ in range(_AT_ONCE)), return_exceptions=True
        ):
            if outcome is not None:
                raise outcome

    sync(work_together())
    return [results[number] for number in range(len(results))]
