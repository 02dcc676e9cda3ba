"""Turn the rows of many parts into the rows of each market, with little memory to spare."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from store.sources.rows import Rows, SmallIntegers, times_or_midnights

Columns = tuple[Any, ...]
"""A market's days, values and lines, the position of each row's part, and the times if any."""


@dataclass(frozen=True, eq=False)
class Numbered:
    """The rows of one part. Markets are numbers here, so that thousands of names can be freed."""

    origin: int
    """The position of the part among all parts."""
    markets: SmallIntegers
    rows: Rows

    def columns(self, *, with_times: bool) -> Columns:
        rows, origins = self.rows, np.broadcast_to(np.int32(self.origin), len(self.rows))
        times = [times_or_midnights(rows)] if with_times else []
        return rows.days, rows.values, rows.lines, origins, *times


class Regrouper:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.parts: list[Numbered] = []
        self._last_names: list[str] = []

    def add(self, rows: Rows) -> None:
        """Take the rows of the next part."""
        if self.parts and rows.names == self._last_names:
            markets = self.parts[-1].markets
        else:
            numbers, self._last_names = self.numbers, rows.names
            markets = np.array([numbers.setdefault(n, len(numbers)) for n in rows.names], np.int32)
        self.parts.append(Numbered(len(self.parts), markets, replace(rows, names=[])))

    def by_market(self) -> Iterator[tuple[str, Columns]]:
        """Yield each market's rows in the order of their parts. This can be done only once."""
        part_counts = np.zeros(len(self.numbers), np.int64)
        for part in self.parts:
            part_counts[part.markets] += 1
        found: dict[int, Columns] = {}
        to_merge = []
        while self.parts:
            part = self.parts.pop()
            if (part_counts[part.markets] == 1).all():
                columns = part.columns(with_times=part.rows.times is not None)
                found.update(_cut(columns, part.markets, part.rows.sizes))
            else:
                to_merge.append(part)
        if to_merge:
            found.update(_merge(to_merge, len(self.numbers)))
        for name, market in self.numbers.items():
            if market in found:
                yield name, found.pop(market)


def _cut(columns: Columns, markets: Any, sizes: Any) -> Iterator[tuple[int, Columns]]:
    """Yield each market's stretch of the columns, without copying it."""
    ends = sizes.cumsum().tolist()
    for market, end, size in zip(markets.tolist(), ends, sizes.tolist(), strict=True):
        yield market, tuple(column[end - size : end] for column in columns)


def _merge(parts: list[Numbered], market_count: int) -> Iterator[tuple[int, Columns]]:
    """Yield the rows of each market of `parts`, which are listed from the last to the first.

    It is a counting sort: each part's rows are copied straight to their final places, and freed.
    """
    counts = np.zeros(market_count, np.int64)
    for part in parts:
        counts[part.markets] += part.rows.sizes
    next_free = counts.cumsum() - counts
    with_times = any(part.rows.times is not None for part in parts)
    merged = tuple(
        np.empty((counts.sum(), *column.shape[1:]), column.dtype)
        for column in parts[0].columns(with_times=with_times)
    )
    while parts:
        part = parts.pop()
        shifts = next_free[part.markets] - part.rows.bounds()[:-1]
        places = np.arange(len(part.rows)) + np.repeat(shifts, part.rows.sizes)
        for whole, column in zip(merged, part.columns(with_times=with_times), strict=True):
            whole[places] = column
        next_free[part.markets] += part.rows.sizes
    return _cut(merged, np.flatnonzero(counts), counts[counts > 0])
