"""Who does a run's tasks: a local Dask cluster on loopback, or one that is already up."""

import gc
import hashlib
import itertools
import logging
import pickle
import ssl
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast
from uuid import uuid4

import numpy as np
from dask.system import CPU_COUNT

from jobs.config import Compute
from jobs.errors import ClusterError
from monitor.cube.cells import compile_kernels

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 5
NO_WORKER_SECONDS = 120  # Mid-run, when a lost worker may be on its way back.
MOST_IN_FLIGHT = 128  # Each task's result may be tens of megabytes.
MOST_LOCAL_TASKS = 8  # At once, which bounds memory. Further cores go to each task's fits.
# Worker processes take seconds to start, which they win back from about this many tasks.
FEWEST_TASKS_FOR_PROCESSES = 100

# Sampling the workers' stacks takes the GIL a hundred times a second, and nobody looks at it.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class WrongVersionError(Exception):
    """A worker would compute with other code than the driver."""


@cache
def code_version() -> str:
    """Identify all that a worker may run. The version number alone may not have changed."""
    digest = hashlib.sha256()
    for package in ("monitor", "store", "jobs"):
        files = (Path(__file__).parents[2] / package).rglob("*")
        for file in sorted((f for f in files if f.suffix in (".py", ".npz")), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('glks-monitor')} ({digest.hexdigest()[:8]})"


def _pickled(value: Any) -> list[Any]:
    """In pieces, as arrays, which Dask sends as they are. It would copy one long pickle."""
    pieces: list[bytes] = []
    pickle.dump(value, SimpleNamespace(write=pieces.append), pickle.HIGHEST_PROTOCOL)
    return [np.frombuffer(piece, np.uint8) for piece in pieces]


_TASKS_SENT = itertools.count(1)


def _free_old_tasks() -> None:
    """Dask leaves each task's megabytes in a cycle of few objects, which Python seldom collects."""
    if next(_TASKS_SENT) % 32 == 0:
        gc.collect()


def _run_task(version: str, call: list[Any]) -> bytes:
    """Tasks and results travel as plain bytes, which Dask neither searches nor hashes."""
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    _free_old_tasks()
    function, argument = pickle.loads(b"".join(call))
    return pickle.dumps(function(argument), pickle.HIGHEST_PROTOCOL)


# A cluster of threads shares this process, so its tasks and their results need not be copied.
_IN_PROCESS: dict[str, Any] = {}


def _run_in_process(key: str) -> None:
    function, argument = _IN_PROCESS[key]
    _IN_PROCESS[key] = function(argument)


class Workers(ExitStack):
    """Starts or joins a cluster when it is first needed. A lone local task needs none."""

    def __init__(self, compute: Compute, client: Any = None, *, may_spawn: bool = False) -> None:
        """`may_spawn` allows worker processes, which would run an unguarded script again."""
        super().__init__()
        self._compute, self._given, self._may_spawn = compute, client, may_spawn
        self.stopping = threading.Event()
        self.client: Any = None
        self._in_process, self._one_light_task = False, threading.Lock()
        # How many threads one task may use, so that a few long markets keep all cores busy.
        self.threads = self._cores = compute.workers or CPU_COUNT

    def map(
        self, function: Callable[[T], R], jobs: Iterable[T], *, count: int, is_light: bool = False
    ) -> Iterator[R]:
        """Yield the result of a pure function for each of `count` jobs, in order.

        Jobs are pulled in the caller's thread, and only as far ahead as keeps the workers busy.
        `threads` is right by the time the first is pulled. A light task mostly holds the GIL.
        """
        return self._each(jobs, count, partial(self.call, function, is_light=is_light))

    def each(self, items: Sequence[T], handle: Callable[[T], R]) -> Iterator[R]:
        """Yield `handle` of each item in order, running ahead enough to keep all workers busy."""
        return self._each(items, len(items), handle)

    def _each(self, items: Iterable[T], count: int, handle: Callable[[T], R]) -> Iterator[R]:
        is_external = self._given is not None or self._compute.scheduler
        # Threads that a few files were read on must not keep a large night from its processes.
        is_outgrown = self._in_process and self._processes_pay(count)
        if is_outgrown or (self.client is None and count > (0 if is_external else 1)):
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            self.client = self._join() if is_external else self._start(count)
        self.stopping.clear()
        if self.client is None:
            yield from map(handle, items)
            return
        ahead: deque[Future[R]] = deque()
        with ThreadPoolExecutor(MOST_IN_FLIGHT, "block") as pool:
            try:
                for number, item in enumerate(items):
                    if number % 8 == 0:  # An adaptive cluster grows.
                        room = min(MOST_IN_FLIGHT, 2 * sum(self._thread_counts()) + 1)
                    ahead.append(pool.submit(handle, item))
                    while len(ahead) >= max(room, 3):
                        yield ahead.popleft().result()
                while ahead:
                    yield ahead.popleft().result()
            finally:
                self.stopping.set()

    def call(self, function: Callable[[T], R], argument: T, *, is_light: bool = False) -> R:
        """Run a pure function as one Dask task. For use inside `each`.

        A light task mostly holds the GIL, so two in one process only slow each other down.
        """
        if self.client is None:
            return function(argument)
        key = f"{function.__name__}-{uuid4().hex}"
        if not self._in_process:
            _free_old_tasks()
            call = _pickled((function, argument))
            return cast(R, pickle.loads(self._submit(key, _run_task, code_version(), call)))
        _IN_PROCESS[key] = function, argument
        try:
            with self._one_light_task if is_light else nullcontext():
                self._submit(key, _run_in_process, key)
            return cast(R, _IN_PROCESS[key])
        finally:
            del _IN_PROCESS[key]

    def _submit(self, key: str, task: Callable[..., Any], *arguments: Any) -> Any:
        try:
            future = self.client.submit(partial(task, *arguments), key=key)
        except Exception as error:  # A closed client raises a bare one.
            raise _lost(error) from error
        return self.result_of(future)

    def result_of(self, future: Any, patience: float | None = None) -> Any:
        """Wait for a task. Dask reruns it if its worker dies, but would wait for ever for none."""
        import distributed

        seconds = patience or max(NO_WORKER_SECONDS, self._compute.wait_seconds)
        deadline = time.monotonic() + seconds
        try:
            while time.monotonic() < deadline and not self.stopping.is_set():
                try:
                    return future.result(timeout=min(2, seconds))
                except TimeoutError:
                    if future.client.nthreads():
                        deadline = time.monotonic() + seconds
        except (WrongVersionError, ImportError, distributed.KilledWorker) as error:
            raise ClusterError(f"the Dask cluster cannot compute: {error}") from error
        except (CancelledError, OSError, RuntimeError) as error:
            raise _lost(error) from error
        if patience:
            raise ClusterError(
                f"the Dask scheduler at {future.client.scheduler.address} has no workers after "
                f"{seconds:g} s; if they take longer to start, raise compute.wait_seconds"
            )
        raise ClusterError("the Dask cluster has lost all its workers")

    def _thread_counts(self) -> list[int]:
        try:
            return list(self.client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise _lost(error) from error

    def _processes_pay(self, tasks: int) -> bool:
        return self._may_spawn and self._cores > 1 and tasks >= FEWEST_TASKS_FOR_PROCESSES

    def _start(self, tasks: int) -> Any:
        import dask.config
        import distributed

        compile_kernels()
        self.enter_context(dask.config.set(_QUIET))
        self._allow_large_tasks()
        cores, spawn = self._cores, self._processes_pay(tasks)
        processes = min(cores, MOST_LOCAL_TASKS) if spawn else 1
        self._in_process, self.threads = not spawn, -(-cores // processes)
        # Every address is given, because the defaults listen on all interfaces and probe an
        # outside host.
        local = distributed.LocalCluster(
            n_workers=processes,
            threads_per_worker=1 if spawn else min(cores, MOST_LOCAL_TASKS),
            processes=spawn,
            memory_limit=0,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        self.enter_context(local)
        return self.enter_context(distributed.Client(local, set_as_default=False))

    def _join(self) -> Any:
        self._allow_large_tasks()
        client = self._given or self.enter_context(_connect(str(self._compute.scheduler)))
        if client.status != "running" or client.asynchronous:
            raise ClusterError("the Dask client must be open, and not an asynchronous one")
        address = client.scheduler.address
        _check_versions(lambda *call: {address: client.run_on_scheduler(*call)}, "scheduler")
        # An adaptive cluster starts a worker only for a task, and keeps it for the result.
        self._summons = client.submit(int, pure=False)
        self.result_of(self._summons, self._compute.wait_seconds)
        _check_versions(client.run, "worker")
        counts = client.nthreads()
        self.threads = min(counts.values(), default=1)
        # One worker on each host fills numba's cache, where several at once could corrupt it.
        first_on_host = {worker.rpartition(":")[0]: worker for worker in counts}
        compiling = [
            client.submit(compile_kernels, workers=[worker], allow_other_workers=True, pure=False)
            for worker in first_on_host.values()
        ]
        for future in compiling:
            self.result_of(future)
        return client

    def _allow_large_tasks(self) -> None:
        """Dask advises letting workers load the data, which ours must not be able to."""
        self.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")


def _lost(error: BaseException) -> ClusterError:
    return ClusterError(f"the Dask cluster was lost during the run: {error}")


def _connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Each protocol has its own.
        if address.startswith(("tls://", "wss://")) and not _was_refused(error):
            raise ClusterError(
                f"the TLS connection to the Dask scheduler at {address} failed "
                f"({_root_cause(error)}); set distributed.comm.tls in Dask's config, or pass "
                "jobs.run a client with its Security"
            ) from error
        raise ClusterError(f"cannot reach the Dask scheduler at {address}") from error


def _root_cause(error: BaseException) -> BaseException:
    while not isinstance(error, ssl.SSLError) and error.__cause__:
        error = error.__cause__
    return error


def _was_refused(error: BaseException) -> bool:
    return "ConnectionRefusedError" in f"{error.__cause__!r}{_root_cause(error)!r}"


def _check_versions(run: Callable[..., dict[str, str]], role: str) -> None:
    advice = f"install glks-monitor version {code_version()} there"
    try:
        versions = run(code_version)
    except Exception as error:  # Whatever a foreign or missing package raises.
        raise ClusterError(
            f"the glks-monitor package is missing or broken on a Dask {role} "
            f"({type(error).__name__}: {error}); {advice}"
        ) from error
    for where, version in versions.items():
        if version != code_version():
            raise ClusterError(f"Dask {role} {where} has another version, {version}; {advice}")
