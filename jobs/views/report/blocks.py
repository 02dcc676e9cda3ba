"""Read the cube a block of markets at a time, with old days apart from recent ones.

The old days are in the store's long chunks, which an ordinary night does not write. What is
computed from them can therefore be cached.
"""

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from monitor.kernels.compiled import Integers
from store.repository.catalog import Catalog
from store.repository.chunks import CHUNK_MARKETS


@dataclass(frozen=True)
class ChartedBlock:
    """Some markets that share their chunks. `old` and `recent` are lazy slices of the cube."""

    index: int
    names: list[str]
    first_recent_day: int
    old: xr.Dataset
    recent: xr.Dataset


def blocks_of(cube: xr.Dataset, catalog: Catalog, names: Iterable[str]) -> Iterator[ChartedBlock]:
    members = defaultdict(list)
    for name in sorted(names):
        members[catalog.markets[name].row // CHUNK_MARKETS].append(name)
    positions = {name: k for k, name in enumerate(cube["market"].values.tolist())}
    days = days_of(cube)
    for index, neighbours in members.items():
        block = cube.isel(market=[positions[name] for name in neighbours])
        first_recent_day = catalog.extents[index].short_from
        split = int(days.searchsorted(first_recent_day))
        old, recent = block.isel(date=slice(split)), block.isel(date=slice(split, None))
        yield ChartedBlock(index, neighbours, first_recent_day, old, recent)


def days_of(cube: xr.Dataset) -> Integers:
    """Return the dates as days since 1970."""
    days: Integers = cube["date"].values.astype("datetime64[D]").astype(np.int64)
    return days


def compress(data: bytes) -> str:
    # Noise has no long repeats, so looking only for runs is both quicker and smaller.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(deflate.compress(data) + deflate.flush()).decode()


def decompress(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
