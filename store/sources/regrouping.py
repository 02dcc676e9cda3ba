"""Regroup rows that arrive file by file into the rows of each market, with little memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from store.sources.files.result import Rows, SmallIntegers
from store.sources.files.table import Floats, Integers

Columns = tuple[Integers, Floats, SmallIntegers, SmallIntegers]
"""The days, values and lines of a market's rows, and the position of each row's file."""


@dataclass(frozen=True)
class _Part:
    """The rows of one file, ordered by series."""

    origin: int
    """The file's position among all files."""
    markets: SmallIntegers
    """The number of each series' market."""
    sizes: SmallIntegers
    """How many rows each series has."""
    days: SmallIntegers
    values: Floats
    lines: SmallIntegers


class Regrouper:
    """Keeps just the arrays of each file, so that its thousands of names can be freed."""

    def __init__(self) -> None:
        self._markets: dict[str, int] = {}
        self._parts: list[_Part] = []
        self._last_names: list[str] = []

    def add(self, rows: Rows) -> None:
        """Take the rows of the next file."""
        markets, sizes = self._number(rows.names), np.diff(rows.bounds()).astype(np.int32)
        part = _Part(len(self._parts), markets, sizes, rows.days, rows.values, rows.lines)
        self._parts.append(part)

    def _number(self, names: list[str]) -> SmallIntegers:
        """Return the number of each market. A file names a market only once."""
        if self._parts and names == self._last_names:
            return self._parts[-1].markets
        self._last_names, markets = names, self._markets
        return np.array([markets.setdefault(name, len(markets)) for name in names], np.int32)

    def by_market(self) -> Iterator[tuple[str, Columns]]:
        """Yield each market's rows in the order of their files. This can be done only once."""
        file_counts = np.zeros(len(self._markets), np.int64)
        for part in self._parts:
            file_counts[part.markets] += 1
        found: dict[int, Columns] = {}
        to_merge = []
        while self._parts:
            part = self._parts.pop()
            if (file_counts[part.markets] == 1).all():
                found.update(_as_they_are(part))
            else:
                to_merge.append(part)
        found.update(_merge(to_merge, len(self._markets)))
        for name, market in self._markets.items():
            yield name, found.pop(market)


def _as_they_are(part: _Part) -> Iterator[tuple[int, Columns]]:
    """Yield the markets of a file that shares none with another, without copying their values."""
    ends = part.sizes.cumsum().tolist()
    for market, end, size in zip(part.markets.tolist(), ends, part.sizes.tolist(), strict=True):
        own, origins = slice(end - size, end), np.broadcast_to(np.int32(part.origin), size)
        yield market, (part.days[own].astype(np.int64), part.values[own], part.lines[own], origins)


def _merge(parts: list[_Part], market_count: int) -> Iterator[tuple[int, Columns]]:
    """Yield the rows of each market of `parts`, which are listed from the last file to the first.

    It is a counting sort: each file's rows are copied straight to their final places, and freed.
    """
    counts = np.zeros(market_count, np.int64)
    for part in parts:
        counts[part.markets] += part.sizes
    ends, total = counts.cumsum(), counts.sum()
    next_free = ends - counts
    days, values = np.empty(total, np.int64), np.empty(total)
    lines, origins = np.empty(total, np.int32), np.empty(total, np.int32)
    while parts:
        part = parts.pop()
        shifts = next_free[part.markets] - (part.sizes.cumsum() - part.sizes)
        places = np.arange(len(part.days)) + np.repeat(shifts, part.sizes)
        days[places], values[places] = part.days, part.values
        lines[places], origins[places] = part.lines, part.origin
        next_free[part.markets] += part.sizes
    for market in np.flatnonzero(counts).tolist():
        own = slice(ends[market] - counts[market], ends[market])
        yield market, (days[own], values[own], lines[own], origins[own])
