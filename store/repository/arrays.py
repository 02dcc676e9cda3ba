"""The Zarr arrays of a store.

The date axis has a slot for every calendar day, so that earlier history or a Sunday's close
never moves another cell. Chunks that were never written take no space. Markets take rows in
order of arrival.
"""

import asyncio
from collections.abc import Sequence
from datetime import date
from typing import Any, TypeVar

import icechunk
import numcodecs
import numpy as np
import zarr
from pydantic import BaseModel
from zarr.buffer import cpu
from zarr.codecs import ZstdCodec
from zarr.errors import GroupNotFoundError

from monitor.cube.schema import READINGS, VARIABLES
from store.prices.closes import day_of

FIRST_DATE = date(1700, 1, 1)
FIRST_DAY = day_of(FIRST_DATE)

# A night rewrites the last chunk of each array, and each chunk costs a millisecond or two.
CHUNK_MARKETS = 32
CHUNK_DAYS = 512
DAYS = 400 * CHUNK_DAYS  # Up to September 2260, about as far as pandas can count.

CATALOG = "catalog"
MARKETS_TRADING = "markets_trading"

Array = zarr.Array[Any]
Model = TypeVar("Model", bound=BaseModel)

_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_COMPRESSOR = ZstdCodec(**_ZSTD)


def root_of(session: icechunk.Session) -> zarr.Group | None:
    """Return the root group, or None if nothing has been committed."""
    try:
        return zarr.open_group(
            session.store,
            mode="r" if session.read_only else "r+",
            zarr_format=3,
            use_consolidated=False,
        )
    except GroupNotFoundError:
        return None


def open_array(session: icechunk.Session, name: str) -> Array:
    mode = "r" if session.read_only else "r+"
    return zarr.open_array(session.store, path=name, mode=mode, zarr_format=3)


def create_variable(
    session: icechunk.Session, name: str, rows: int, windows: Sequence[int]
) -> Array:
    variable = VARIABLES[name]
    rank = len(variable.dimensions)
    return zarr.create_array(
        session.store,
        name=name,
        shape=(rows, DAYS, len(windows), len(READINGS))[:rank],
        chunks=(CHUNK_MARKETS, CHUNK_DAYS, len(windows), len(READINGS))[:rank],
        dtype=variable.dtype,
        fill_value=variable.fill,
        compressors=_COMPRESSOR,
        dimension_names=variable.dimensions,
        attributes={"long_name": variable.long_name},
        overwrite=True,
    )


async def write_chunk(array: Array, place: tuple[int, int], values: Any) -> None:
    """Write one whole chunk. Zarr's own indexing and copying would triple the cost."""
    key = array.metadata.encode_chunk_key((*place, 0, 0)[: array.ndim])
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    encoded = await asyncio.to_thread(numcodecs.Zstd(**_ZSTD).encode, little_endian)
    await (array.store_path / key).set(cpu.Buffer.from_bytes(encoded))


def write_vector(session: icechunk.Session, name: str, values: Any) -> None:
    """Replace a small array that lives in a single chunk."""
    zarr.create_array(
        session.store,
        name=name,
        data=values,
        chunks=values.shape,
        compressors=_COMPRESSOR,
        overwrite=True,
    )


def read_vector(session: icechunk.Session, name: str) -> Any:
    return np.asarray(open_array(session, name)[:])


def write_document(session: icechunk.Session, name: str, document: BaseModel) -> None:
    """Store JSON as bytes. As attributes it would weigh on every opening of the store."""
    write_vector(session, name, np.frombuffer(document.model_dump_json().encode(), np.uint8))


def read_document(session: icechunk.Session, name: str, model: type[Model]) -> Model | None:
    if root_of(session) is None:
        return None
    return model.model_validate_json(read_vector(session, name).tobytes())
