"""The scheduler is behind a link that is slow, stalls or drops. A run must always end."""

import os
import time
from functools import partial

import distributed
import pytest

import jobs
from jobs.cluster import Workers, connecting, connection
from jobs.config import Compute
from jobs.errors import ClusterError
from tests.jobs.cluster.link import Link
from tests.markets import closes

MEGABYTE = 1_000_000


@pytest.fixture(scope="module")
def cluster():
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=8,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        **addresses,
    ) as cluster:
        yield cluster


@pytest.fixture
def link(cluster, monkeypatch):
    monkeypatch.setattr(connection, "PING_SECONDS", 0.1)
    with Link(cluster.scheduler_address) as link:
        yield link


def download(link, sizes, **compute):
    """Return the lengths of random results, which no compression can shorten."""
    with Workers(Compute(scheduler=link.address, **compute)) as workers:
        return [len(result) for result in workers.map(os.urandom, sizes, count=len(sizes))]


@pytest.mark.slow
def test_a_slow_download_is_made_once_though_it_outlasts_the_limit_on_silence(link, monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 2)
    link.bytes_per_second = MEGABYTE
    assert download(link, [3 * MEGABYTE]) == [3 * MEGABYTE]
    assert link.downloaded < 3.2 * MEGABYTE


@pytest.mark.slow
def test_a_stall_of_three_seconds_is_waited_out_with_eight_worker_threads(link, monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 2)  # New connections time out in the stall.
    link.fault_at, link.fault = MEGABYTE, partial(link.stall, 3)
    sizes = [MEGABYTE // 4 + number for number in range(40)]
    assert download(link, sizes) == sizes
    assert link.fault is None


def test_a_link_that_stalls_for_good_is_given_up(link, monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 2)
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 1)
    link.fault_at, link.fault = MEGABYTE, link.stall
    with pytest.raises(ClusterError, match="has not answered for 2 s"):
        download(link, [MEGABYTE] * 4)


def test_one_stuck_connection_is_given_up_though_the_scheduler_answers(link, monkeypatch):
    monkeypatch.setattr(connection, "REQUEST_SECONDS", 1)
    link.fault_at, link.fault = MEGABYTE, link.closed.wait
    with pytest.raises(ClusterError, match="no result in 2 s"):
        download(link, [2 * MEGABYTE], wait_seconds=1)


def test_a_dropped_link_fails_the_run_and_the_next_run_does_the_work(link, cluster, project):
    project.write("A", closes(2000)).configure(compute={"scheduler": link.address})
    link.fault = link.drop
    failed = jobs.run(project.config)
    assert failed.outcome == "failed"
    assert "the Dask cluster was lost" in failed.errors[0]
    project.configure(compute={"scheduler": cluster.scheduler_address})
    assert jobs.run(project.config).new_closes == 2000


def test_a_task_that_outlasts_the_limit_on_silence_is_waited_for(link, monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 1)
    with Workers(Compute(scheduler=link.address)) as workers:
        assert list(workers.map(time.sleep, [2], count=1)) == [None]


def test_a_tasks_own_error_is_not_taken_for_a_lost_link(link):
    with Workers(Compute(scheduler=link.address)) as workers, pytest.raises(FileNotFoundError):
        list(workers.map(os.stat, ["no such file"], count=1))
