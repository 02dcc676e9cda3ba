"""Create the Zarr arrays of a store, and read and write the documents that it keeps in arrays.

The date axis has a slot for every calendar day, so that earlier history or a Sunday's close
never moves another cell. Chunks that were never written take no space.
"""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import icechunk
import numpy as np
import zarr
import zarr.api.asynchronous
from pydantic import BaseModel, ValidationError
from zarr.codecs import ZstdCodec

from monitor.cube.schema import FORMAT_VERSION, VARIABLES, variables_of
from store.errors import DamagedChunkError
from store.repository.arrays.chunks import (
    CHUNK_MARKETS,
    DAYS,
    FIRST_PACKED_FORMAT,
    LONG_DAYS,
    RECENT_CELLS,
    RECENT_CLOSES,
    SHORT_DAYS,
    ZSTD,
    Columns,
    decompress,
    variables_in,
)
from store.repository.backend.sessions import format_of, get_chunks, is_empty
from store.repository.backend.waiting import answer_to
from store.text import valid_text

CATALOG = "catalog"
MARKETS_TRADING = "markets_trading"
BLOCK_ARRAYS = (*VARIABLES, RECENT_CLOSES, RECENT_CELLS)

Model = TypeVar("Model", bound=BaseModel)

_COMPRESSOR = ZstdCodec(**ZSTD)


def absent_arrays(version: int) -> frozenset[str]:
    """Return the arrays that a format lacks. Readers see their variables as blank."""
    absent = frozenset(VARIABLES).difference(variables_of(version))
    return absent if version >= FIRST_PACKED_FORMAT else absent | {RECENT_CLOSES, RECENT_CELLS}


def mark_format(session: icechunk.Session) -> None:
    """Record that what a session commits has this release's format."""
    root = zarr.open_group(session.store, mode="a", zarr_format=3, use_consolidated=False)
    if root.attrs.get("format_version") != FORMAT_VERSION:
        root.attrs["format_version"] = FORMAT_VERSION


def open_array(session: icechunk.Session, name: str) -> "zarr.Array[Any]":
    mode = "r" if session.read_only else "r+"
    return zarr.open_array(session.store, path=name, mode=mode, zarr_format=3)


def create_block_array(session: icechunk.Session, name: str, blocks: int, columns: Columns) -> None:
    """Create one of `BLOCK_ARRAYS`, empty, in place of any that exists."""
    options: dict[str, Any]
    if name == RECENT_CELLS:
        size = columns.packed_bytes
        options = {"shape": (blocks, DAYS // SHORT_DAYS, size), "chunks": (1, 1, size)}
        options |= {"dtype": "uint8"}
    else:
        (held,) = variables_in(name)
        variable = VARIABLES[held]
        days = SHORT_DAYS if name == RECENT_CLOSES else LONG_DAYS
        options = {
            "shape": columns.shape(held, blocks * CHUNK_MARKETS, DAYS),
            "chunks": columns.shape(held, CHUNK_MARKETS, days),
            "dtype": variable.dtype,
            "fill_value": variable.fill,
            "dimension_names": variable.dimensions,
            "attributes": {"long_name": variable.long_name},
        }
    zarr.create_array(session.store, name=name, compressors=_COMPRESSOR, overwrite=True, **options)


def count_blocks(session: icechunk.Session) -> int:
    return open_array(session, "close").shape[0] // CHUNK_MARKETS


def grow_to(session: icechunk.Session, blocks: int) -> None:
    """Resize every array to hold so many blocks of markets."""
    for name in BLOCK_ARRAYS:
        array = open_array(session, name)
        array.resize((blocks * array.chunks[0], *array.shape[1:]))


def write_vector(session: icechunk.Session, name: str, values: Any) -> None:
    """Replace a small array that lives in a single chunk."""
    writing = zarr.api.asynchronous.create_array(
        session.store,
        name=name,
        data=values,
        chunks=values.shape,
        compressors=_COMPRESSOR,
        overwrite=True,
    )
    answer_to(writing)


def read_markets_trading(session: icechunk.Session) -> Any:
    """Return how many markets have a close on each calendar day."""
    # Zarr does not write a chunk that holds only zeros.
    (chunk,) = get_chunks(session.store, [f"{MARKETS_TRADING}/c/0"])
    if chunk is None:
        return np.zeros(DAYS, np.int32)
    return np.frombuffer(decompress(chunk), "<i4").copy()


def write_document(session: icechunk.Session, name: str, document: BaseModel) -> None:
    """Store a model as JSON in an array of bytes. As attributes, it would slow every opening.

    Fields at their defaults are left out, so changing a default changes the store format.
    """
    try:
        text = document.model_dump_json(exclude_defaults=True, round_trip=True)
    except ValueError:  # Some text in it is not valid Unicode.
        mended = document.model_validate(valid_text(document.model_dump()))
        text = mended.model_dump_json(exclude_defaults=True, round_trip=True)
    write_vector(session, name, np.frombuffer(text.encode(), np.uint8))


def read_document(
    session: icechunk.Session, name: str, model: type[Model], upgrade: Callable[[Any], Any]
) -> Model | None:
    """Read what `write_document` wrote, or return None if nothing at all was committed yet.

    If an earlier release wrote it, `upgrade` turns its JSON into today's.
    """
    if is_empty(session):
        return None
    try:
        if format_of(session) == FORMAT_VERSION:
            return model.model_validate_json(_document_bytes(session, name))
        return model.model_validate(upgrade(read_json(session, name)))
    except ValidationError as error:
        raise DamagedChunkError from error


def read_json(session: icechunk.Session, name: str) -> Any:
    """Read a document as plain JSON, whatever its format."""
    return {} if is_empty(session) else json.loads(_document_bytes(session, name))


def _document_bytes(session: icechunk.Session, name: str) -> bytes:
    (chunk,) = get_chunks(session.store, [f"{name}/c/0"])
    return decompress(chunk or b"")


def as_written(value: np.floating[Any]) -> float:
    """Keep only the digits of a float32, so that 0.5435 does not become 0.5435000061988831."""
    return float(str(np.float32(value)))
