"""Wait for Icechunk, but not for ever.

Icechunk 1 has no time limit on a reply, so an endpoint that says nothing would hold a run and its
lock. We therefore use the asynchronous form of each call, which can be cancelled.
"""

import asyncio
import atexit
import math
import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from functools import cache
from typing import Any, TypeVar

import icechunk

T = TypeVar("T")

# Icechunk tries a failing request for about a minute, and its error then says more than ours.
REPLY_SECONDS = 75.0
# A failed run makes a few more calls, to record its failure. They must not each wait as long.
SECONDS_AFTER_SILENCE = 10.0
# These calls make requests for the whole history, so they may go on while the store still answers.
_LONG_CALLS = ("expire_snapshots", "garbage_collect")
LONG_CALL_SECONDS = 3600.0

_last_silence = -math.inf


def note_silence() -> None:
    """Shorten the limit on the calls that follow."""
    global _last_silence
    _last_silence = time.monotonic()


async def in_time(call: Awaitable[T]) -> T:
    """Await a call to the storage, or cancel it and raise TimeoutError."""
    was_silent = time.monotonic() - _last_silence < REPLY_SECONDS
    try:
        async with asyncio.timeout(SECONDS_AFTER_SILENCE if was_silent else REPLY_SECONDS):
            return await call
    except TimeoutError:
        note_silence()
        raise


def answer_to(call: Awaitable[T]) -> T:
    """Like `in_time`, for a caller that is not asynchronous."""
    return result_of(in_time(call))


def result_of(call: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine to its end, however long it takes."""
    return asyncio.run_coroutine_threadsafe(call, _loop(os.getpid())).result()


class LimitedHistory:
    """Stands in for an `icechunk.Repository`, and gives each of its methods a time limit."""

    def __init__(self, history: icechunk.Repository) -> None:
        self._history = history

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._history, f"{name}_async")
        limited = self._while_store_answers if name in _LONG_CALLS else in_time
        return lambda *args, **options: result_of(limited(method(*args, **options)))

    def ancestry(self, *, branch: str) -> Iterator[icechunk.SnapshotInfo]:
        # Icechunk's `async_ancestry` blocks until it has read the branch.
        snapshot = self.lookup_branch(branch)
        while snapshot:
            commit = self.lookup_snapshot(snapshot)
            yield commit
            snapshot = commit.parent_id

    async def _while_store_answers(self, call: Awaitable[T]) -> T:
        task = asyncio.ensure_future(call)
        try:
            async with asyncio.timeout(LONG_CALL_SECONDS):
                while not (await asyncio.wait([task], timeout=SECONDS_AFTER_SILENCE))[0]:
                    await in_time(self._history.lookup_branch_async("main"))
            return task.result()
        finally:
            task.cancel()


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
