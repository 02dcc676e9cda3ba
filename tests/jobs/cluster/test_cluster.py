import copy
import logging
import os
import pickle
import shutil
import socket
import subprocess
import sys
import threading
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import dask.config
import distributed
import pytest

import jobs
import monitor
from jobs import cluster
from jobs.cluster.connection import Connection
from jobs.config import Compute
from jobs.night.block_task import update_block
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_follows

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def dask_process(*arguments, folder, **environment):
    command = [sys.executable, "-P", "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(address, folder, **environment):
    return dask_process(
        "worker", address, "--nthreads", 1, "--no-nanny", folder=folder, **environment
    )


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheduler")
    file = folder / "scheduler.json"
    with (
        dask_process("scheduler", "--port", 0, "--scheduler-file", file, folder=folder),
        distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def remote(project, scheduler):
    while scheduler.nthreads():  # Until the last test's workers are known to be gone.
        time.sleep(0.05)
    return project.configure(compute={"scheduler": scheduler.scheduler.address})


@pytest.mark.slow
def test_two_workers_give_the_same_cube_though_one_is_killed(
    remote, scheduler, tmp_path, monkeypatch
):
    for seed in range(70):
        remote.write(f"M{seed}", closes(300, seed=seed))
    weights = {"M0": 0.5, "M40": 0.3, "M9": 0.2}  # One leg in each block.
    remote.configure(markets=remote.settings["markets"] | {"BOOK": {"weights": weights}})
    address, result = scheduler.scheduler.address, Connection.result
    with worker(address, tmp_path) as victim, worker(address, tmp_path):
        scheduler.wait_for_workers(2, timeout=60)
        doomed = next(w for w, pid in scheduler.run(os.getpid).items() if pid == victim.pid)
        lost = []

        def kill_then_wait(connection, task):
            future = task.future
            while future.key.startswith("update_block") and not (lost or future.done()):
                lost.extend(key for key in scheduler.processing()[doomed] if "block" in key)
            if lost:
                victim.kill()
            return result(connection, task)

        monkeypatch.setattr(Connection, "result", kill_then_wait)
        remote.run()
    assert lost
    assert remote.cube().sizes["market"] == 71
    assert_follows(remote, "BOOK", weights)
    assert_cube_follows_from_its_closes(remote.cube())


@pytest.mark.parametrize(
    ("fault", "edited"),
    [
        ("missing", "monitor/__init__.py"),
        ("another version", "monitor/kernels/distance.py"),
        ("another version", "store/sources/files/values/dates.py"),
    ],
)
@pytest.mark.slow
def test_workers_with_the_wrong_package_get_a_clear_error(
    remote, scheduler, tmp_path, fault, edited
):
    site, ignore = tmp_path / "site", shutil.ignore_patterns("__py*")
    for package in ("monitor", "store", "jobs"):
        shutil.copytree(Path(monitor.__file__).parents[1] / package, site / package, ignore=ignore)
    with (site / edited).open("a") as file:
        file.write("raise ModuleNotFoundError('monitor')" if fault == "missing" else "# edited")
    with worker(scheduler.scheduler.address, tmp_path, PYTHONPATH=str(site)):
        scheduler.wait_for_workers(1, timeout=60)
        result = remote.write("A", closes(200)).run(status=1)
    assert fault in result.stderr
    assert "install glks-monitor version" in result.stderr


@pytest.mark.slow
def test_a_scheduler_without_workers_gets_a_clear_error(remote):
    remote.configure(compute=remote.settings["compute"] | {"wait_seconds": 0.2})
    assert "has no workers" in remote.write("A", closes(200)).run(status=1).stderr


def test_an_unreachable_scheduler_gets_a_clear_error(project, monkeypatch):
    monkeypatch.setattr(cluster.connecting, "CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = (
            project.configure(compute={"scheduler": address}).write("A", closes(200)).run(status=1)
        )
    assert result.stderr == f"Error: cannot reach the Dask scheduler at {address}\n"
    assert project.status()["markets"]["A"]["last_close"] is None


def local_cluster(**options):
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    return distributed.LocalCluster(processes=False, host="127.0.0.1", **addresses, **options)


def test_a_callers_adaptive_cluster_with_no_workers_yet_does_the_night(project):
    project.write("A", closes(200))
    with (
        local_cluster(n_workers=0, threads_per_worker=1, protocol="tcp://") as empty,
        distributed.Client(empty, set_as_default=False) as client,
    ):
        empty.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        run = jobs.run(str(project.config), as_of="2015-09-30", client=client)
        assert (run.outcome, run.new_closes) == ("done", 195)
        assert client.submit(abs, -1).result() == 1
    assert "must be open" in jobs.run(project.config, client=client).errors[0]
    assert_cube_follows_from_its_closes(project.cube())


def test_a_tls_cluster_works_with_its_client_and_is_named_without(project):
    project.write("A", closes(200))
    with (
        local_cluster(n_workers=1, security=distributed.Security.temporary()) as secure,
        distributed.Client(secure, set_as_default=False) as client,
    ):
        project.configure(compute={"scheduler": secure.scheduler_address})
        assert "TLS connection" in project.run(status=1).stderr
        assert jobs.run(project.config, client=client).new_closes == 200


def test_a_block_task_needs_nothing_but_its_bytes(project, monkeypatch):
    """With the project gone, and in the other order, each task gives the same result again."""
    calls = []

    def noting(workers, function, jobs, **options):
        for job in jobs:
            task, result = pickle.dumps((function, job)), function(job)
            if function is update_block:
                calls.append((task, result))
            yield result

    monkeypatch.setattr(cluster.Workers, "map", noting)
    for days in (300, 301):
        project.write("A", closes(301)[:days]).run()
    shutil.rmtree(project.folder)
    assert len(calls) == 2
    for task, result in reversed(calls):
        function, job = pickle.loads(task)
        again = function(job)
        assert (again.markets, again.write.chunks) == (result.markets, result.write.chunks)


@pytest.mark.slow
def test_local_processes_give_the_same_cube(project, monkeypatch):
    monkeypatch.setattr(cluster.workers, "FEWEST_TASKS_FOR_PROCESSES", 2)
    started, start = [], distributed.LocalCluster
    monkeypatch.setattr(distributed, "LocalCluster", lambda **o: started.append(o) or start(**o))
    for seed in range(33):
        project.write(f"M{seed}", closes(130, seed=seed))
    project.configure(compute={"workers": 2}).run()
    assert [options["processes"] for options in started] == [True]
    assert_cube_follows_from_its_closes(project.cube())


@pytest.mark.parametrize("count", [0, 1, 40])
def test_results_come_in_order_and_jobs_are_pulled_only_a_little_ahead(count):
    pulled = []

    def numbers():
        for number in range(count):
            pulled.append(number)
            yield -number

    with cluster.Workers(Compute(workers=2)) as workers:
        for expected, result in enumerate(workers.map(abs, numbers(), count=count)):
            assert result == expected
            assert len(pulled) <= expected + 6
    assert len(pulled) == count


def threads_of_this_worker(job):
    return distributed.get_worker().state.nthreads


def test_heavy_tasks_share_a_dask_worker_and_light_ones_stay_in_the_callers_thread():
    with cluster.Workers(Compute(workers=2)) as workers:
        assert list(workers.map(threads_of_this_worker, [0, 0], count=2)) == [2, 2]
        threads = workers.map(lambda _: threading.current_thread(), [0, 0], count=2, is_light=True)
        assert set(threads) == {threading.current_thread()}


def test_two_cores_start_no_processes_for_light_tasks_however_many():
    with cluster.Workers(Compute(workers=2), may_spawn=True) as workers:
        threads = workers.map(
            lambda _: threading.current_thread(), range(500), count=500, is_light=True
        )
        assert set(threads) == {threading.current_thread()}


def process_wide_state():
    loggers = logging.root.manager.loggerDict.values()
    return {
        "levels": {log.name: log.level for log in loggers if getattr(log, "level", 0)},
        "handlers": [handler.level for handler in logging.getLogger("distributed").handlers],
        "dask": copy.deepcopy(dask.config.config),
        "warnings": list(warnings.filters),
        "environment": dict(os.environ),
        "path": list(sys.path),
    }


@pytest.mark.parametrize("where", ["threads", "scheduler"])
@pytest.mark.slow
def test_large_tasks_leave_no_warning_and_no_process_wide_state(where, recwarn):
    with local_cluster(n_workers=1, protocol="tcp://") as other:
        compute = {"threads": {"workers": 2}, "scheduler": {"scheduler": other.scheduler_address}}
        before = process_wide_state()
        with cluster.Workers(Compute(**compute[where])) as workers:
            assert list(workers.map(len, [bytes(11_000_000)] * 2, count=2)) == [11_000_000] * 2
        assert process_wide_state() == before
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]
