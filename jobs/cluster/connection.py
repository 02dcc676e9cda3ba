"""Talk to a Dask cluster, with a limit on every wait.

Dask's own time-outs cover a download too, and throw away what has arrived. So each request runs in
a background thread with no limit, while the caller checks that the cluster is still alive.

Tasks and their results are sent as plain bytes, which Dask neither searches nor hashes.
"""

import hashlib
import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import dask.config
import numpy as np
import tenacity

from jobs.background import in_background
from jobs.errors import ClusterError

T = TypeVar("T")

PING_SECONDS = 1
# How long a cluster may be silent or without workers. A link or a worker may be on its way back.
SILENCE_SECONDS = 120
# How long a cluster that answers may take over one request, in case a single connection is stuck.
REQUEST_SECONDS = 3600


class WrongVersionError(Exception):
    """A worker would compute with other code than the run's own process."""


@cache
def code_version() -> str:
    """Return the version number and a hash of the code, which can change under one number."""
    digest = hashlib.sha256()
    for package in ("monitor", "store", "jobs"):
        files = (Path(__file__).parents[2] / package).rglob("*")
        for file in sorted((f for f in files if f.suffix in (".py", ".npz")), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('glks-monitor')} ({digest.hexdigest()[:8]})"


def packed(function: Callable[[Any], Any], job: Any) -> Callable[[], bytes]:
    """Return a call without arguments that gives the pickled result of `function(job)`."""
    pieces: list[bytes] = []
    pickle.dump((function, job), SimpleNamespace(write=pieces.append), pickle.HIGHEST_PROTOCOL)
    # Dask sends arrays as they are, but would copy one long string of bytes several times.
    arrays = [np.frombuffer(piece, np.uint8) for piece in pieces]
    return partial(_run, code_version(), arrays)


def _run(version: str, pieces: list[Any]) -> bytes:
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    function, job = pickle.loads(b"".join(pieces))
    return pickle.dumps(function(job), pickle.HIGHEST_PROTOCOL)


class NoWorkersError(ClusterError):
    """The scheduler answers, but has no workers."""

    code = "no-workers"


class Task(NamedTuple):
    future: Any  # Dask's own.
    download: Future[bytes]


@dataclass
class Connection:
    """An open Dask client. `wait_seconds` is how long its cluster may take to start a worker."""

    client: Any
    threads_per_task: int = 1
    wait_seconds: float = 0

    def submit(self, function: Callable[[Any], Any], job: Any, **options: Any) -> Task:
        """Start `function(job)` on a worker. The options are those of `Client.submit`."""
        call = packed(function, job)
        key = f"{getattr(function, '__name__', 'task')}-{uuid4().hex}"
        # Dask warns that workers should load large data themselves, but ours have no access to it.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            try:
                future = self.client.submit(call, key=key, **options)
            except Exception as error:  # A closed client raises a bare Exception.
                raise lost(error) from error
        return Task(future, in_background(partial(_download, future)))

    def result(self, task: Task) -> Any:
        """Return a task's result. Dask runs the task again if its worker dies."""
        import distributed

        self._wait_for(task.download)
        try:
            return pickle.loads(task.download.result())
        except (WrongVersionError, ImportError, distributed.KilledWorker) as error:
            raise ClusterError(
                f"the Dask cluster cannot compute: {error}", code=type(error).__name__
            ) from error
        except (CancelledError, OSError, RuntimeError) as error:
            if task.future.status == "error":  # The function itself raised it.
                raise
            raise lost(error) from error

    def ask(self, request: Callable[[], T], worker_seconds: float | None = None) -> T:
        """Return the answer to a blocking call of the client, which must be safe to repeat.

        `worker_seconds` replaces the usual limit on how long there may be no workers.
        """
        answer = in_background(partial(_retrying(), request))
        self._wait_for(answer, worker_seconds)
        try:
            return answer.result()
        except (CancelledError, OSError, RuntimeError) as error:
            raise lost(error) from error

    def worker_threads(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        return dict(self.ask(self.client.nthreads))

    def _wait_for(self, request: Future[Any], worker_seconds: float | None = None) -> None:
        """Return when the request has ended, or raise a ClusterError when a limit is reached."""
        request_seconds = REQUEST_SECONDS + self.wait_seconds
        worker_seconds = worker_seconds or max(SILENCE_SECONDS, self.wait_seconds)
        began = last_answer = last_worker = time.monotonic()
        ping: Future[dict[str, int]] | None = None
        while not wait([request], timeout=min(PING_SECONDS, worker_seconds)).done:
            now = time.monotonic()
            if ping and ping.done() and not ping.exception():
                last_answer = now
                if ping.result():
                    last_worker = now
            if ping is None or ping.done():
                ping = in_background(self.client.nthreads)
            if self.client.status != "running":
                raise lost("the connection to its scheduler was closed")
            if now - last_answer > SILENCE_SECONDS:
                raise lost(f"its scheduler has not answered for {SILENCE_SECONDS} s")
            if last_answer - last_worker > worker_seconds:
                raise NoWorkersError("the Dask cluster has lost all its workers")
            if now - began > request_seconds:
                raise ClusterError(
                    f"the Dask cluster gave no result in {request_seconds:g} s",
                    code="cluster-stuck",
                )


def lost(cause: object) -> ClusterError:
    return ClusterError(f"the Dask cluster was lost during the run: {cause}", code="cluster-lost")


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Hide Dask's log while the block runs. What matters in it is raised as a ClusterError."""
    import distributed  # noqa: F401 (its first import sets the levels)

    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _download(future: Any) -> bytes:
    future.exception()  # Waits for the task, so that only the download itself is tried again.
    result: bytes = _retrying()(future.result) if future.status == "finished" else future.result()
    return result


def _retrying() -> tenacity.Retrying:
    """Try again after a failed connection, since Dask opens one whenever all others are busy."""
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(OSError),
        wait=tenacity.wait_fixed(PING_SECONDS),
        stop=tenacity.stop_after_delay(SILENCE_SECONDS),
        reraise=True,
    )
