"""The Dask cluster of a run: local threads on loopback, or a scheduler that is already up."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from jobs.config import Compute
from jobs.errors import ClusterError
from monitor.cube.cells import compile_kernels
from monitor.cube.parallel import CellMap, WrongVersionError, code_version

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 15
NO_WORKER_SECONDS = 120  # Mid-run, when a lost worker may be on its way back.

# Sampling the workers' stacks takes the GIL a hundred times a second, and nobody looks at it.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class Cluster(ExitStack):
    """Starts when its client is first needed, so a night with nothing to compute needs none."""

    def __init__(self, compute: Compute, markets: int) -> None:
        super().__init__()
        self._compute, self._markets = compute, markets

    @cached_property
    def cell_map(self) -> CellMap:
        # With few markets, each is cut up so that every worker has something to do.
        threads = sum(self.client.nthreads().values())
        return CellMap(self.client, max(1, 2 * threads // self._markets))

    @cached_property
    def client(self) -> Any:
        import distributed

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        if self._compute.scheduler:
            return self._connect(self._compute.scheduler)
        import dask.config
        from dask.system import CPU_COUNT

        compile_kernels()
        self.enter_context(dask.config.set(_QUIET))
        # Threads, since the kernels release the GIL. Every address is given, because the defaults
        # listen on all interfaces and probe an outside host.
        local = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=self._compute.workers or CPU_COUNT,
            processes=False,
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

    def _connect(self, address: str) -> Any:
        import distributed

        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(f"cannot reach the Dask scheduler at {address}") from error
        self.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise ClusterError(f"the Dask scheduler at {address} has no workers") from None
        _check_versions(lambda *call: {address: client.run_on_scheduler(*call)}, "scheduler")
        _check_versions(client.run, "worker")
        # One worker on each host fills numba's cache, where several at once could corrupt it.
        first_on_host = {worker.rpartition(":")[0]: worker for worker in client.nthreads()}
        compiling = [
            client.submit(compile_kernels, workers=[worker], allow_other_workers=True, pure=False)
            for worker in first_on_host.values()
        ]
        for future in compiling:
            result_of(future)
        return client


def result_of(future: Any) -> Any:
    """Wait for a task. Dask reruns it if its worker dies, but would wait for ever for none."""
    import distributed

    deadline = time.monotonic() + NO_WORKER_SECONDS
    try:
        while time.monotonic() < deadline:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                if future.client.nthreads():
                    deadline = time.monotonic() + NO_WORKER_SECONDS
    except (WrongVersionError, ImportError, distributed.KilledWorker) as error:
        raise ClusterError(f"the Dask cluster cannot compute: {error}") from error
    except (CancelledError, OSError, RuntimeError) as error:
        raise ClusterError(f"the Dask cluster was lost during the run: {error}") from error
    raise ClusterError("the Dask cluster has lost all its workers")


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
