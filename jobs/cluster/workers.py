"""Choose where tasks run, and map a function over jobs there."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from dask.system import CPU_COUNT

from jobs.cluster.connecting import local_cluster, remote_cluster
from jobs.cluster.connection import Connection, Task
from jobs.config import Compute

T = TypeVar("T")
R = TypeVar("R")

MOST_IN_FLIGHT = 128  # Each task's result may be tens of megabytes.
# Worker processes take seconds to start, which they win back from about this many tasks.
FEWEST_TASKS_FOR_PROCESSES = 100
# Sending light tasks to processes keeps one core busy, so it gains nothing on a small machine.
FEWEST_CORES_FOR_LIGHT_TASKS = 4


class Workers:
    """Runs tasks on the cluster that the user gave, or else on this machine.

    A cluster is joined or started when it is first needed, and closed with the `with` block.
    `may_spawn` allows worker processes, which would run a script without a `__main__` guard again.
    """

    def __init__(self, compute: Compute, client: Any = None, *, may_spawn: bool = False) -> None:
        self._compute = compute
        self._client = client
        self._cores = compute.workers or CPU_COUNT
        self._may_spawn = may_spawn and self._cores > 1
        self._open = ExitStack()
        self._remote: Connection | None = None
        self._processes: Connection | None = None
        self._threads: Connection | None = None
        # How many threads one task may use, so that a few long markets keep all cores busy.
        self.threads: int = self._cores

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def map(
        self, function: Callable[[T], R], jobs: Iterable[T], *, count: int, is_light: bool = False
    ) -> Iterator[R]:
        """Yield the result of a pure function for each of `count` jobs, in order.

        Jobs are pulled in the caller's thread, and only as far ahead as keeps the workers busy.
        `threads` is right by the time the first is pulled. A light task mostly holds the GIL.
        """
        cluster = self._cluster_for(count, is_light)
        self.threads = cluster.threads_per_task if cluster else self._cores
        if cluster is None:
            return map(function, jobs)
        return _map_on(cluster, function, jobs)

    def _cluster_for(self, count: int, is_light: bool) -> Connection | None:
        """Return the cluster to use, or None if the tasks are quicker in the caller's thread."""
        enter = self._open.enter_context
        if count > 0 and (self._client is not None or self._compute.scheduler):
            self._remote = self._remote or enter(remote_cluster(self._compute, self._client))
            return self._remote
        if count <= 1:
            return None
        if is_light and self._cores < FEWEST_CORES_FOR_LIGHT_TASKS:
            return None
        if self._processes or (self._may_spawn and count >= FEWEST_TASKS_FOR_PROCESSES):
            self._processes = self._processes or enter(local_cluster(self._cores, processes=True))
            return self._processes
        if is_light:  # Threads that hold the GIL only slow each other down.
            return None
        self._threads = self._threads or enter(local_cluster(self._cores, processes=False))
        return self._threads


def _map_on(cluster: Connection, function: Callable[[T], R], jobs: Iterable[T]) -> Iterator[R]:
    in_flight: deque[Task] = deque()
    try:
        for number, job in enumerate(jobs):
            if number % 8 == 0:  # Asked again and again, because an adaptive cluster grows.
                worker_threads = sum(cluster.worker_threads().values())
                limit = min(2 * max(worker_threads, 1) + 1, MOST_IN_FLIGHT)
            in_flight.append(cluster.submit(function, job))
            while len(in_flight) >= limit:
                yield cluster.result(in_flight.popleft())
        while in_flight:
            yield cluster.result(in_flight.popleft())
    finally:
        # After a failure, a shared cluster should not go on with work that nobody will read.
        for task in in_flight:
            task.future.release()
