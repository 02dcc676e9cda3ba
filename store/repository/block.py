"""Read and change a block, which is 32 markets that share their chunks, in memory.

A block is built from the bytes of its chunks and returns new bytes. It never touches a store.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.cube.schema import CELL_VARIABLES, VARIABLES
from monitor.kernels.compiled import Integers
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, day_of
from store.repository.arrays.chunks import (
    CHUNK_MARKETS,
    LONG_DAYS,
    PACKED,
    SHORT_DAYS,
    ChunkId,
    Columns,
    Extent,
    chunk_start,
    encode,
    variables_in,
)
from store.repository.records.catalog import Market


class LoadedRange(NamedTuple):
    """The first day for which a block's closes are loaded, and the same for its other variables."""

    closes: int
    cells: int
    estimates: int = LAST_DAY + 1
    """An earlier day for H and its error alone, which a change of roughness looks back on."""

    def of(self, name: str) -> int:
        if name in ("hurst", "se"):
            return min(self.cells, self.estimates)
        return self.closes if name == "close" else self.cells

    def places(self, extent: Extent) -> list[ChunkId]:
        return list({p: None for name in VARIABLES for p in extent.chunk_ids(name, self.of(name))})


EVERYTHING = LoadedRange(FIRST_DAY, FIRST_DAY)
ALL_CLOSES = LoadedRange(FIRST_DAY, LAST_DAY + 1)


class NotLoadedError(Exception):
    """The work needs earlier chunks than were loaded."""


@dataclass(frozen=True)
class StoredBlock:
    """The chunks within `loaded`. One that was never written is absent."""

    columns: Columns
    extent: Extent | None = None
    loaded: LoadedRange = EVERYTHING
    chunks: Mapping[ChunkId, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class BlockWrite:
    """The chunks to write, None for those to delete, and the days that gain or lose markets."""

    extent: Extent
    chunks: dict[ChunkId, bytes | None]
    trading_days: Integers
    trading_change: Integers


class Block:
    """A block's variables, decoded on first use, one long chunk's period at a time."""

    def __init__(self, stored: StoredBlock, columns: Columns | None = None) -> None:
        """If `columns` differs from the stored ones, keep the windows and readings in both."""
        self._stored, self._columns = stored, columns or stored.columns
        self._periods: dict[tuple[str, int], NDArray[Any]] = {}
        self._decoded: dict[ChunkId, dict[str, NDArray[Any]]] = {}
        self._written: dict[str, set[int]] = {name: set() for name in VARIABLES}
        self._span = stored.extent[:2] if stored.extent else None
        self._trading: list[tuple[Integers, int]] = []

    def closes(self, market: Market, since: int | None, earlier: int = 0) -> Closes:
        """Return the closes from day `since` on (None for all), and `earlier` more before it."""
        if market.first_close is None or market.last_close is None:
            return Closes()
        first, last = day_of(market.first_close), day_of(market.last_close)
        since = first if since is None else min(since, last + 1)
        back = max(1, min(calendar_days(earlier), since - self._stored.loaded.closes))
        while True:
            start = max(first, since - back)
            self.require("close", start)
            origin = chunk_start(start, LONG_DAYS)
            row = market.row % CHUNK_MARKETS
            rows = [self._period("close", day)[row] for day in range(origin, last + 1, LONG_DAYS)]
            values = np.concatenate([*rows, ()])[start - origin : last + 1 - origin]
            offsets = (values == values).nonzero()[0]  # Not NaN.
            before = int(offsets.searchsorted(since - start))
            if before >= earlier or start == first:
                offsets = offsets[max(0, before - earlier) :]
                return Closes(offsets + start, values[offsets])
            back *= 2

    def read(self, row: int, days: Integers, names: Iterable[str]) -> dict[str, NDArray[Any]]:
        """Return one market's values on ascending `days`."""
        pieces, row = list(_by_period(days)), row % CHUNK_MARKETS
        values = {}
        for name in names:
            if pieces:
                self.require(name, int(days[0]))
            parts = [self._period(name, day)[row].take(offsets, 0) for day, _, offsets in pieces]
            blank = parts or [self._columns.blank(name, 0)]
            values[name] = parts[0] if len(parts) == 1 else np.concatenate(blank)
        return values

    def write(
        self, row: int, days: Integers, values: Mapping[str, NDArray[Any]], where: Any = ()
    ) -> None:
        """Set one market's values on ascending `days`, in the windows and readings `where`."""
        if not len(days):
            return
        first, last = int(days[0]), int(days[-1])
        self._span = min(first, (self._span or (first,))[0]), max(last, (self._span or (last,))[-1])
        starts = {chunk_start(first, SHORT_DAYS)}
        if len(days) > 1:
            starts.update(chunk_start(days, SHORT_DAYS).tolist())
        for name in values:
            self.require(name, first)
            self._written[name] |= starts
        for period, part, offsets in _by_period(days):
            # A slice is several times quicker than an index array, and a night writes one day.
            at = slice(offsets[0], offsets[0] + 1) if len(offsets) == 1 else offsets
            for name, array in values.items():
                self._period(name, period)[row % CHUNK_MARKETS][at, *where] = array[part]

    def change_closes(self, row: int, *, added: Closes, revised: Closes, lost: Closes) -> None:
        """Write added and revised closes. On a day that loses its close, clear the cells too."""
        for closes in (added, revised):
            self.write(row, closes.days, {"close": closes.values})
        if len(lost):
            blanks = {name: self._columns.blank(name, len(lost)) for name in VARIABLES}
            self.write(row, lost.days, blanks)
        self._trading += [(added.days, 1), (lost.days, -1)]

    def require(self, name: str, day: int) -> None:
        """Raise `NotLoadedError` unless the variable is loaded from `day` on."""
        loaded, extent = self._stored.loaded, self._stored.extent
        if day >= loaded.cells >= loaded.closes:
            return
        if extent and max(day, extent.first) < loaded.of(name) and day <= extent.last:
            raise NotLoadedError

    def finish(self) -> BlockWrite | None:
        """Encode what has changed, and merge the short chunks of a past period into long ones."""
        old, reshaped = self._stored.extent, self._columns != self._stored.columns
        if self._span is None or not (reshaped or any(self._written.values())):
            return None
        new = Extent.covering(*self._span)
        chunks: dict[ChunkId, bytes | None] = {}
        changed = {
            place
            for name, starts in self._written.items()
            for start in starts
            for place in new.chunk_ids(name, start, start + SHORT_DAYS - 1)
        }
        if old and (reshaped or old.short_from != new.short_from):
            low, high = sorted((old.short_from, new.short_from))
            first, last = (old.first, old.last) if reshaped else (low, min(high - 1, old.last))
            for name in VARIABLES:
                self.require(name, first)
                chunks |= {
                    p: None for p in old.chunk_ids(name, first, last) if p in self._stored.chunks
                }
                changed.update(new.chunk_ids(name, first, last))
        for place in sorted(changed):
            origin = chunk_start(place.start, LONG_DAYS)
            days = slice(place.start - origin, place.start - origin + place.days)
            names = variables_in(place.array)
            chunks[place] = encode({name: self._period(name, origin)[:, days] for name in names})
        change = np.zeros(new.last + 1 - new.first, np.int64)
        for days_changed, step in self._trading:
            change[days_changed - new.first] += step
        offsets = np.flatnonzero(change)
        return BlockWrite(new, chunks, offsets + new.first, change[offsets])

    def _period(self, name: str, start: int) -> NDArray[Any]:
        period = self._periods.get((name, start))
        if period is None:
            period = self._periods[name, start] = self._load(name, start)
        return period

    def _load(self, name: str, start: int) -> NDArray[Any]:
        stored = self._stored
        period = stored.columns.blank(name, CHUNK_MARKETS, LONG_DAYS)
        for place in (
            stored.extent.chunk_ids(name, start, start + LONG_DAYS - 1) if stored.extent else ()
        ):
            if place in stored.chunks:
                decoded = self._decoded.get(place) or stored.columns.decode(
                    place, stored.chunks[place]
                )
                if variables_in(place.array) is PACKED:
                    self._decoded[place] = decoded
                period[:, place.start - start :][:, : place.days] = decoded[name]
        if name not in CELL_VARIABLES or self._columns == stored.columns:
            return period
        moved = self._columns.blank(name, CHUNK_MARKETS, LONG_DAYS)
        (old_w, new_w), (old_r, new_r) = map(_shared, stored.columns, self._columns)
        moved[:, :, np.array(new_w, int)[:, None], new_r] = period[:, :, old_w][..., old_r]
        return moved


def calendar_days(closes: int) -> int:
    """Return a number of calendar days that usually holds this many closes."""
    return closes * 31 // 20 + 7


def _shared(old: tuple[Any, ...], new: tuple[Any, ...]) -> tuple[list[int], list[int]]:
    kept = [label for label in new if label in old]
    return [old.index(label) for label in kept], [new.index(label) for label in kept]


def _by_period(days: Integers) -> Iterator[tuple[int, slice, Integers]]:
    """Yield each period's first day, the slice of `days` that is in it, and their offsets in it."""
    if not len(days):
        return
    first, last = chunk_start(int(days[0]), LONG_DAYS), int(days[-1])
    if last < first + LONG_DAYS:
        yield first, slice(None), days - first
        return
    starts = range(first, last + 1 + LONG_DAYS, LONG_DAYS)
    for start, (low, high) in zip(starts, pairwise(days.searchsorted(starts)), strict=False):
        if high > low:
            yield start, slice(low, high), days[low:high] - start
