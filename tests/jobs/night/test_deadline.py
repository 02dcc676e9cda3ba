"""`glks run` ends, says why and frees the lock, whatever its process does."""

import os
import signal
import subprocess
import sys
import textwrap
import threading

import pytest

import jobs
from jobs.config import load_config
from jobs.night import outcome
from store.prices.records import Finding
from store.repository.backend.repository import open_repository
from store.repository.records.ledger import read_ledger
from tests.jobs.night.test_schedule import is_gone, until
from tests.markets import closes

SERIES = closes(40)
# The function notes the ids of its process, and of a fork of it that shares the store's lock.
FEEDS = """
import ctypes, os, signal, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

def load(since):
    if (fork := os.fork()) == 0:
        time.sleep(600)
        os._exit(0)
    Path("pids").write_text(f"{{os.getpid()}} {{fork}}")
{body}
"""
# Compiled code that keeps the GIL, in a process that does not heed SIGTERM.
STUCK = """
ctypes.CDLL(None).signal(signal.SIGTERM, 1)
while True:
    ctypes.PyDLL(None).sleep(600)
"""
# The real command. So that a busy machine cannot use up the time, it counts from the hang.
GLKS = """
import os, time, types
from jobs.cli import main
from jobs.night import deadline
deadline.GRACE_SECONDS = 0.5
leap = lambda: 6 * 3600 * os.path.exists("leap")
deadline.time = types.SimpleNamespace(monotonic=lambda: time.monotonic() + leap())
main()
"""


@pytest.fixture
def start(project, webhook):
    """Start `glks run` on a store with prices. Returns the process, and the ids of the others."""
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("A", SERIES[:30]).run(SERIES.index[29])
    started, pids = [], project.folder / "pids"

    def start(body, **keys):
        (project.folder / "feeds.py").write_text(FEEDS.format(body=textwrap.indent(body, "    ")))
        project.write("A", SERIES).configure(universes={"own": {"python": "feeds:load", **keys}})
        command = [sys.executable, "-c", GLKS, "run", "--as-of", f"{SERIES.index[-1]:%F}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=project.folder, **pipes))
        until(lambda: pids.exists() and pids.read_text(), seconds=120)
        return started[0], pids.read_text().split()

    yield start
    for process in started:
        process.kill()
        process.communicate()


def assert_the_next_run_catches_up(project, pids):
    until(lambda: all(map(is_gone, pids)))
    project.configure(universes={}).run(SERIES.index[-1])
    assert len(project.closes("A")) == len(SERIES)


def last_failure(project):
    return read_ledger(open_repository(project.store)).last_run.failures[0]


@pytest.mark.slow
def test_a_run_that_is_stuck_is_stopped_with_a_notice(project, webhook, start):
    run, pids = start(STUCK)
    (project.folder / "leap").touch()
    assert "had not finished after 6 hours" in run.communicate(timeout=120)[1]
    assert (run.returncode, last_failure(project).code) == (1, "run-too-long")
    (notice,) = webhook.messages
    assert last_failure(project).detail in notice["message"]
    assert_the_next_run_catches_up(project, pids)
    assert "recovered" in webhook.messages[-1]["message"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "status"), [("os.kill(os.getpid(), signal.SIGKILL)", 137), ("os._exit(0)", 1)]
)
def test_a_run_that_dies_is_reported(project, webhook, start, body, status):
    run, pids = start(body)
    assert (run.wait(120), last_failure(project).code) == (status, "run-lost")
    assert len(webhook.messages) == 1
    assert_the_next_run_catches_up(project, pids)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, -15), (signal.SIGINT, 130)]
)
def test_a_signal_to_the_command_ends_all_of_it_and_alarms_nobody(
    project, webhook, start, stop, status
):
    run, pids = start(STUCK)
    run.send_signal(stop)
    assert run.wait(60) == status
    assert_the_next_run_catches_up(project, pids)
    assert webhook.messages == []


@pytest.mark.slow
def test_a_function_that_was_given_up_in_a_pool_does_not_keep_the_process(project, webhook, start):
    run, _ = start("ThreadPoolExecutor().submit(time.sleep, 600).result()", timeout_seconds=1)
    output, errors = run.communicate(timeout=120)
    assert (run.returncode, last_failure(project).code) == (3, "function-timed-out")
    assert "10 new closes" in output
    assert "lost" not in errors
    assert len(webhook.messages) == 1


@pytest.mark.slow
def test_a_run_fits_a_cap_on_address_space(project):
    project.write("A", SERIES)
    # The cap is that of a small machine, and each core would add the stacks of more threads.
    two_cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    capped = ["prlimit", f"--as={1_800_000_000}", "taskset", "-c", two_cores, sys.executable]
    run = ["-m", "jobs", "run", "--max-hours", "0.1", "--config", project.config]
    subprocess.run([*capped, *run], check=True)
    assert len(project.closes("A")) == len(SERIES)


@pytest.mark.slow
def test_the_limit_can_be_set_and_a_usage_error_is_no_lost_run(project):
    project.write("A", SERIES)
    assert "above 0" in project.glks("run", "--max-hours", "0", status=2).stderr
    command = [sys.executable, "-m", "jobs", "run", "--config", project.config]
    for options, status, is_lost in (
        (["--max-hours", "1e-6"], 1, True),
        (["--as-of", "2999-01-01"], 2, False),
    ):
        done = subprocess.run([*command, *options], capture_output=True, text=True)
        assert (done.returncode, "A run was lost" in done.stderr) == (status, is_lost)


def test_the_notice_goes_out_though_the_store_hangs(project, webhook, monkeypatch):
    project.configure(alerts={"targets": {"desk": webhook.target}}).write("A", SERIES)
    project.run(SERIES.index[-1])
    disk, scandir = threading.Event(), os.scandir

    def dead_disk(path):
        if str(path) == str(project.store):
            disk.wait()
            raise OSError
        return scandir(path)

    monkeypatch.setattr(os, "scandir", dead_disk)
    monkeypatch.setattr(outcome, "RECORDING_SECONDS", 0.2)
    outcome.report_lost_run(load_config(project.config), Finding(code="x", detail="it hung"))
    disk.set()
    assert "it hung" in webhook.messages[0]["message"]


def test_a_run_from_python_neither_forks_nor_ends_its_process(project, monkeypatch):
    monkeypatch.setenv("GLKS_RECEIPT", str(project.folder / "marker"))
    monkeypatch.delattr(os, "fork")
    project.write("A", SERIES)
    assert jobs.run(project.config).outcome == "done"
    assert not any(isinstance(thread, threading.Timer) for thread in threading.enumerate())
