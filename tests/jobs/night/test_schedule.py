import signal
import subprocess
import sys
import time

import psutil
import pytest

# The real scheduler in a process of its own. Cron's finest step is a minute, so `every` puts in a
# trigger with shorter ones. It starts `delay` seconds from now and fires for `span` seconds.
SCHEDULER = """
import logging, sys
from datetime import UTC, datetime, timedelta
from apscheduler.triggers.interval import IntervalTrigger
from jobs.night import deadline, schedule

every, delay, span, time_limit = map(float, sys.argv[1:5])
logging.basicConfig(level=logging.INFO, filename="log", format="%(message)s")
schedule._POLL_SECONDS, deadline.GRACE_SECONDS = 0.01, 0.5
if every:
    first = datetime.now(UTC) + timedelta(seconds=delay)
    last = first + timedelta(seconds=span)
    trigger = IntervalTrigger(seconds=every, start_date=first, end_date=last, timezone=UTC)
    schedule.cron_trigger = lambda cron, zone: trigger

def tell(reason):
    logging.info("told: %s", reason)
    raise OSError("the notice failed too")

schedule.serve(
    sys.argv[5:], cron="0 0 29 2 *", timezone="Asia/Tokyo", time_limit=time_limit, on_lost_run=tell
)
"""


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def read(tmp_path):
    return lambda name: (tmp_path / name).read_text() if (tmp_path / name).exists() else ""


@pytest.fixture
def serve(tmp_path):
    started = []

    def start(script, *, every=0, delay=0, span=600, time_limit=60, shell="sh"):
        arguments = [*map(str, (every, delay, span, time_limit)), shell, "-c", script]
        started.append(
            subprocess.Popen([sys.executable, "-c", SCHEDULER, *arguments], cwd=tmp_path)
        )
        return started[-1]

    yield start
    for process in started:
        process.send_signal(signal.SIGCONT)
        process.terminate()
        process.wait(30)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.slow
def test_it_catches_up_at_start_and_stops_cleanly_when_idle(serve, read, stop):
    scheduler = serve("echo run >> runs")
    until(lambda: "Next run" in read("log"))
    scheduler.send_signal(stop)
    assert scheduler.wait(30) == 0
    assert read("runs") == "run\n"
    assert "exit status 0" in read("log")
    assert "-02-29 00:00:00+09:00 (Asia/Tokyo)" in read("log")


@pytest.mark.slow
def test_failed_runs_do_not_end_it_and_slow_runs_do_not_overlap(serve, read):
    serve("echo in >> runs; sleep 0.15; echo out >> runs; touch $GLKS_RECEIPT; exit 1", every=0.05)
    until(lambda: read("log").count("exit status 1") >= 3)
    assert read("runs").split()[:6] == ["in", "out"] * 3
    assert "told" not in read("log")


@pytest.mark.slow
def test_firings_missed_in_a_suspend_make_one_late_run(serve, read):
    freeze_once = "[ -e runs ] || kill -STOP $PPID; echo run >> runs"
    scheduler = serve(freeze_once, every=0.1, delay=0.6, span=0.25)
    until(lambda: read("runs"))
    time.sleep(2)  # until the last firing is past APScheduler's usual second of grace
    scheduler.send_signal(signal.SIGCONT)
    until(lambda: read("log").count("exit status 0") == 2)
    time.sleep(0.1)
    assert read("runs").split() == ["run", "run"]


@pytest.mark.slow
def test_a_running_child_gets_sigterm_and_its_children_end_too(serve, read):
    scheduler = serve("trap 'echo yes > asked; exit 0' TERM; sleep 60 & echo $$ $! > pids; wait")
    until(lambda: read("pids"))
    scheduler.terminate()
    assert scheduler.wait(30) == 0
    assert read("asked") == "yes\n"
    until(lambda: all(map(is_gone, read("pids").split())))


@pytest.mark.slow
def test_a_child_that_ignores_sigterm_is_killed_and_no_one_is_alarmed(serve, read):
    scheduler = serve("trap '' TERM; echo $$ > pid; sleep 60")
    until(lambda: read("pid"))
    scheduler.terminate()
    assert scheduler.wait(30) == 0
    assert is_gone(read("pid"))
    assert "told" not in read("log")


@pytest.mark.parametrize(
    ("script", "options", "reason"),
    [
        ("sleep 60", {"time_limit": 0.1}, "had not finished"),
        ("kill -9 $$", {}, "was ended by signal 9"),
        ("echo Error: a typo >&2; exit 2", {}, "ended with exit status 2: Error: a typo"),
        ("echo KeyError >&2; exit 1", {}, "ended with exit status 1: KeyError"),
        ("", {"shell": "./missing"}, "could not start"),
    ],
)
@pytest.mark.slow
def test_a_run_that_cannot_speak_for_itself_is_reported_and_the_next_one_starts(
    serve, read, script, options, reason
):
    scheduler = serve(script, every=0.05, **options)
    until(lambda: read("log").count(f"told: the run {reason}") >= 2)
    assert scheduler.poll() is None
