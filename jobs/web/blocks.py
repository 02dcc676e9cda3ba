"""Read the cube a block of markets at a time, with old days apart from recent ones.

The old days are in the store's long chunks, which an ordinary night does not write. What is
computed from them can therefore be cached.
"""

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.kernels.compiled import Integers
from store.repository.arrays.chunks import CHUNK_MARKETS
from store.repository.arrays.lazy import StoredCube
from store.repository.records.catalog import Catalog


@dataclass(frozen=True)
class ChartedBlock:
    """Some markets that share their chunks, and the store's trading days in two parts."""

    stored: StoredCube
    index: int
    names: list[str]
    rows: list[int]
    first_recent_day: int

    @property
    def old_days(self) -> Integers:
        return self.stored.days[self.stored.days < self.first_recent_day]

    @property
    def recent_days(self) -> Integers:
        return self.stored.days[self.stored.days >= self.first_recent_day]

    def read(self, variable: str, days: Integers, *cells: slice) -> Any:
        """Return stored values by market and day. `cells` may pick windows and readings."""
        return self.stored.read(variable, np.array(self.rows), days, cells)


def blocks_of(stored: StoredCube, catalog: Catalog, names: Iterable[str]) -> Iterator[ChartedBlock]:
    members: dict[int, dict[str, int]] = defaultdict(dict)
    for name in sorted(names):
        row = catalog.markets[name].row
        members[row // CHUNK_MARKETS][name] = row
    for index, rows in members.items():
        first_recent_day = catalog.extents[index].short_from
        yield ChartedBlock(stored, index, list(rows), list(rows.values()), first_recent_day)


def compress(data: bytes) -> str:
    # Noise has no long repeats, so looking only for runs is quicker and nearly as small.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(deflate.compress(data) + deflate.flush()).decode()


def decompress(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
