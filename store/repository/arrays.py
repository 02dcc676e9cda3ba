"""Create the Zarr arrays of a store, and read and write their chunks as bytes.

The date axis has a slot for every calendar day, so that earlier history or a Sunday's close
never moves another cell. Chunks that were never written take no space.
"""

import asyncio
import atexit
import json
import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

import icechunk
import numpy as np
import zarr
from pydantic import BaseModel, ValidationError
from zarr.buffer import cpu, default_buffer_prototype
from zarr.codecs import ZstdCodec

from monitor.cube.schema import FORMAT_VERSION, VARIABLES
from store.errors import DamagedChunkError
from store.repository.chunks import (
    CHUNK_MARKETS,
    DAYS,
    LONG_DAYS,
    RECENT_CELLS,
    RECENT_CLOSES,
    SHORT_DAYS,
    ZSTD,
    Columns,
    decompress,
    variables_in,
)
from store.repository.formats import packed_variables, stored_variables
from store.repository.objects import FIRST_SNAPSHOT
from store.text import valid_text

CATALOG = "catalog"
MARKETS_TRADING = "markets_trading"
BLOCK_ARRAYS = (*VARIABLES, RECENT_CLOSES, RECENT_CELLS)

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")

_ROOT_KEY = "zarr.json"
_COMPRESSOR = ZstdCodec(**ZSTD)
_AT_ONCE = 16  # Requests at a time. Several are needed to hide the latency of S3.


def is_empty(session: icechunk.Session) -> bool:
    """Return whether a session begins at the store's first snapshot, before any commit.

    This reads nothing, so a failed read can never make a store look empty.
    """
    return session.snapshot_id == FIRST_SNAPSHOT


def format_of(session: icechunk.Session) -> Any:
    """Return the format version. An empty store will get this release's."""
    if is_empty(session):
        return FORMAT_VERSION
    # If the snapshot cannot be read, `exists` raises the cause. In Icechunk 1, `get` returns None.
    if not _run_each(session.store.exists, [_ROOT_KEY])[0]:
        raise DamagedChunkError
    # Read by its key, because Zarr takes milliseconds to open a group.
    (metadata,) = get_chunks(session.store, [_ROOT_KEY])
    if metadata is None:
        raise OSError("a snapshot could not be read")
    try:
        return (json.loads(metadata).get("attributes") or {}).get("format_version")
    except ValueError as error:
        raise DamagedChunkError from error


def absent_arrays(version: int) -> frozenset[str]:
    """Return the arrays that a format lacks. Readers see their variables as blank."""
    absent = frozenset(VARIABLES).difference(stored_variables(version))
    return absent if packed_variables(version) else absent | {RECENT_CLOSES, RECENT_CELLS}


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


def get_chunks(store: icechunk.IcechunkStore, keys: Iterable[str]) -> list[bytes | None]:
    """Return chunks as they are stored, None for one that was never written."""
    prototype = default_buffer_prototype()

    async def get(key: str) -> bytes | None:
        buffer = await store.get(key, prototype)
        return None if buffer is None else buffer.to_bytes()

    return _run_each(get, keys)


def set_chunks(store: icechunk.IcechunkStore, chunks: Mapping[str, bytes | None]) -> None:
    """Write encoded chunks, and delete those that are None."""

    async def put(key: str) -> None:
        chunk = chunks[key]
        await (store.delete(key) if chunk is None else store.set(key, cpu.Buffer.from_bytes(chunk)))

    _run_each(put, chunks)


def _run_each(operation: Callable[[str], Awaitable[T]], keys: Iterable[str]) -> list[T]:
    """Run an operation on each key, several at a time, and return the results in order."""
    numbered, results = enumerate(keys), {}

    async def work() -> None:
        for number, key in numbered:
            results[number] = await operation(key)

    async def work_together() -> None:
        workers = (work() for _ in range(_AT_ONCE))
        for outcome in await asyncio.gather(*workers, return_exceptions=True):
            if outcome is not None:
                raise outcome

    asyncio.run_coroutine_threadsafe(work_together(), _loop(os.getpid())).result()
    return [results[number] for number in range(len(results))]


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """Return a private event loop, because in Jupyter the default one is already running.

    There is one for each process id, since a forked process does not inherit the loop's thread.
    """
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="chunks", daemon=True).start()
    return loop


@atexit.register
def _wait_for_icechunk_threads(seconds: float = 5) -> None:
    """Wait at exit until no thread of Icechunk's is still running Python code.

    Its threads call into Python to hand over a result, and can lag on a busy machine. One that is
    still there when the interpreter shuts down aborts the process.
    """
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if sys._current_frames().keys() <= {thread.ident for thread in threading.enumerate()}:
            return
        time.sleep(0.002)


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
        text = document.model_dump_json(exclude_defaults=True)
    except ValueError:  # Some text in it is not valid Unicode.
        mended = document.model_validate(valid_text(document.model_dump()))
        text = mended.model_dump_json(exclude_defaults=True)
    write_vector(session, name, np.frombuffer(text.encode(), np.uint8))


def read_document(session: icechunk.Session, name: str, model: type[Model]) -> Model | None:
    """Read what `write_document` wrote, or return None if nothing at all was committed yet."""
    if is_empty(session):
        return None
    (chunk,) = get_chunks(session.store, [f"{name}/c/0"])
    try:
        return model.model_validate_json(decompress(chunk or b""))
    except ValidationError as error:
        raise DamagedChunkError from error
