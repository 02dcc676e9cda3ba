"""Start a Dask cluster on this machine, which listens on loopback only."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import dask.config

from jobs.nightly.cluster.connection import Connection, quiet_logs
from monitor.cube.cells import compile_kernels

MOST_TASKS_AT_ONCE = 8  # This bounds memory. Further cores go to the fits within each task.

# The profilers take the GIL a hundred times a second, and nobody looks at them or at the pages.
_NO_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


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
