"""Start a Dask cluster on this machine, or join one that is running and check that it can work.

A cluster that we start listens on loopback only.
"""

import logging
import math
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import dask.config

from jobs.cluster.connection import Connection, NoWorkersError, code_version, quiet_logs
from jobs.config import Compute
from jobs.errors import ClusterError
from monitor.cube.cells import compile_kernels

MOST_TASKS_AT_ONCE = 8  # This bounds memory. Further cores go to the fits within each task.

# The profilers take the GIL a hundred times a second, and nobody looks at them or at the pages.
_NO_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


CONNECT_SECONDS = 5


@contextmanager
def local_cluster(cores: int, *, processes: bool) -> Iterator[Connection]:
    """Run either worker processes of one thread each, or one worker's threads in this process."""
    import distributed

    compile_kernels()  # Workers that compiled at the same time could corrupt numba's cache.
    tasks_at_once = min(cores, MOST_TASKS_AT_ONCE)
    workers = tasks_at_once if processes else 1
    with quiet_logs():
        with dask.config.set(_NO_MONITORING):
            # Every address is given, because the defaults listen on all interfaces and probe an
            # outside host.
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=tasks_at_once // workers,
                processes=processes,
                memory_limit=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield Connection(client, threads_per_task=math.ceil(cores / workers))


@contextmanager
def remote_cluster(compute: Compute, client: Any = None) -> Iterator[Connection]:
    """Use the caller's client, which stays open, or else connect to the config's scheduler."""
    with _connect(str(compute.scheduler)) if client is None else nullcontext(client) as client:
        if client.status != "running" or client.asynchronous:
            raise ClusterError(
                "the Dask client must be open, and not an asynchronous one", code="bad-client"
            )
        cluster = Connection(client, wait_seconds=compute.wait_seconds)
        address = client.scheduler.address
        _check_code(cluster, "scheduler", lambda: {address: client.run_on_scheduler(code_version)})
        # An adaptive cluster starts a worker only for a task, and keeps it while a result is held.
        keepalive = client.submit(int, pure=False)
        _wait_for_a_worker(cluster, keepalive, address)
        _check_code(cluster, "worker", lambda: client.run(code_version))
        threads = cluster.worker_threads()
        cluster.threads_per_task = min(threads.values(), default=1)
        _compile_on_each_host(cluster, list(threads))
        yield cluster


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    import distributed

    with quiet_logs():
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Each protocol has its own errors.
            raise _connection_error(address, error) from error
        try:
            yield client
        finally:
            with suppress(OSError):  # Over a stalled link, closing times out.
                client.close(timeout=CONNECT_SECONDS)


def _connection_error(address: str, error: BaseException) -> ClusterError:
    cause = error
    while not isinstance(cause, ssl.SSLError) and cause.__cause__:
        cause = cause.__cause__
    was_refused = "ConnectionRefusedError" in f"{error.__cause__!r}{cause!r}"
    if address.startswith(("tls://", "wss://")) and not was_refused:
        return ClusterError(
            f"the TLS connection to the Dask scheduler at {address} failed ({cause}); set "
            "distributed.comm.tls in Dask's config, or pass jobs.run a client with its Security",
            code="cluster-tls",
        )
    return ClusterError(f"cannot reach the Dask scheduler at {address}", code="cluster-unreachable")


def _wait_for_a_worker(cluster: Connection, first_task: Any, address: str) -> None:
    try:
        cluster.ask(first_task.exception, worker_seconds=cluster.wait_seconds)
    except NoWorkersError:
        raise NoWorkersError(
            f"the Dask scheduler at {address} has no workers after {cluster.wait_seconds:g} s; "
            "if they take longer to start, raise compute.wait_seconds"
        ) from None


def _check_code(cluster: Connection, role: str, versions: Callable[[], dict[str, str]]) -> None:
    """Refuse a scheduler or worker whose glks-monitor is not the same as the run's."""
    advice = f"install glks-monitor version {code_version()} there"
    try:
        found = cluster.ask(versions)
    except ClusterError:
        raise
    except Exception as error:  # Whatever a foreign or missing package raises.
        raise ClusterError(
            f"the glks-monitor package is missing or broken on a Dask {role} "
            f"({type(error).__name__}: {error}); {advice}",
            code="cluster-lacks-package",
        ) from error
    for address, version in found.items():
        if version != code_version():
            raise ClusterError(
                f"Dask {role} {address} has another version, {version}; {advice}",
                code="cluster-version",
            )


def _compile_on_each_host(cluster: Connection, workers: list[str]) -> None:
    """Let one worker on each host fill numba's cache, where several at once could corrupt it."""
    one_on_each_host = {worker.rpartition(":")[0]: worker for worker in workers}
    tasks = [
        cluster.submit(_compile, None, workers=[worker], allow_other_workers=True)
        for worker in one_on_each_host.values()
    ]
    for task in tasks:
        cluster.result(task)


def _compile(job: None) -> None:
    compile_kernels()
