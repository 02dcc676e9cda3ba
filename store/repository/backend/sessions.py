"""Read and write the bytes behind the keys of an Icechunk session."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, TypeVar

import icechunk
from zarr.buffer import cpu, default_buffer_prototype

from monitor.cube.schema import FORMAT_VERSION
from store.errors import DamagedChunkError
from store.repository.backend.objects import FIRST_SNAPSHOT
from store.repository.backend.waiting import answer_to, in_time, result_of

T = TypeVar("T")
_ROOT_KEY = "zarr.json"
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


def copy_content(source: icechunk.IcechunkStore, target: icechunk.IcechunkStore) -> None:
    """Make `target` hold exactly what `source` holds. Chunks that are equal are not written."""
    keys = answer_to(_keys(source))
    # A chunk can be deleted or written only while its array exists, and has room for it.
    gone = answer_to(_keys(target)) - keys
    for is_metadata in (False, True):
        set_chunks(target, {key: None for key in gone if key.endswith(_ROOT_KEY) == is_metadata})
    for key in sorted(keys, key=lambda key: (not key.endswith(_ROOT_KEY), key.count("/"), key)):
        (content,) = get_chunks(source, [key])
        if content is None:
            raise OSError("a snapshot could not be read")
        if get_chunks(target, [key]) != [content]:
            set_chunks(target, {key: content})


async def _keys(store: icechunk.IcechunkStore) -> set[str]:
    return {key async for key in store.list()}


def _run_each(operation: Callable[[str], Awaitable[T]], keys: Iterable[str]) -> list[T]:
    """Run an operation on each key, several at a time, and return the results in order."""
    numbered, results = enumerate(keys), {}

    async def work() -> None:
        for number, key in numbered:
            results[number] = await in_time(operation(key))

    async def work_together() -> None:
        workers = (work() for _ in range(_AT_ONCE))
        for outcome in await asyncio.gather(*workers, return_exceptions=True):
            if outcome is not None:
                raise outcome

    result_of(work_together())
    return [results[number] for number in range(len(results))]
