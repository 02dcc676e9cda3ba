"""End a run that takes too long, and report a run that could not report itself.

Only another process can do this for every cause, since the run's own may be stuck in compiled code
or out of memory. That process is the scheduler, or the one that `glks run` was started as.
This module imports nothing slow, so that watching a run does not delay it.
"""

import contextlib
import logging
import mmap
import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from jobs.errors import ExitStatus, JobError

log = logging.getLogger(__name__)

MAX_HOURS = 6.0
# Holds the marker's path. A scheduler that was started before an upgrade still sets this name.
MARKER_VARIABLE = "GLKS_RECEIPT"
# How long a run gets to stop. Docker kills the process that watches it after 10 s.
GRACE_SECONDS = 5.0
_POLL_SECONDS = 0.01
_MOST_REPORT_SECONDS = 1800
# `time.sleep` raises an error under libfaketime, with which people rehearse a night.
_sleep = time.sleep if os.name == "nt" else partial(select.select, [], [], [])

# The marker of a forked run. Its parent shares this memory, which works on a full disk too.
_has_reported = mmap.mmap(-1, 1)
_is_forked = False


class LostRunError(JobError):
    """A run hung, was killed or crashed, and told nobody."""

    code = "run-lost"


class Process(Protocol):
    """What we use of `subprocess.Popen`."""

    pid: int

    def poll(self) -> int | None: ...


@dataclass
class Stop:
    """The signal that asked us to stop, or 0. A handler that set an `Event` could deadlock."""

    signal: int = 0


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[Stop]:
    stop = Stop()
    before = {
        number: signal.signal(number, lambda received, _: setattr(stop, "signal", received))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def watch(run: Process, seconds: float, stop: Stop) -> int:
    """Wait for a run, which leads a process group, and end that group. Return the exit status.

    As in `subprocess`, a status below zero is a signal. A run that takes too long is stopped, and
    raises `LostRunError`.
    """
    in_time = wait_until(lambda: run.poll() is not None or bool(stop.signal), seconds)
    if run.poll() is None:
        os.kill(run.pid, stop.signal or signal.SIGTERM)
        wait_until(lambda: run.poll() is not None, GRACE_SECONDS)
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(run.pid, signal.SIGKILL)
    # Even this wait has a limit, since a process that waits for a dead disk cannot be killed.
    wait_until(lambda: run.poll() is not None, GRACE_SECONDS)
    if not in_time:
        raise LostRunError(
            f"the run had not finished after {seconds / 3600:.3g} hours and was stopped; if it "
            "needs longer, raise --max-hours",
            code="run-too-long",
        )
    return -signal.SIGKILL if (status := run.poll()) is None else status


def how_it_ended(status: int) -> str:
    if status < 0:
        return f"the run was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"the run ended with exit status {status}"


def report(lost: LostRunError, on_lost_run: Callable[[LostRunError], object]) -> None:
    """Report a lost run, and only then log it, as a blocked output may be why it hung."""
    try:
        on_lost_run(lost)
    except Exception as error:
        log.error("The lost run could not be reported (%s).", type(error).__name__)
    log.error("A run was lost: %s.", lost)


def wait_until(condition: Callable[[], bool], seconds: float, step: float = _POLL_SECONDS) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        _sleep(step)
    return True


def fork_and_watch(seconds: float, on_lost_run: Callable[[LostRunError], object]) -> int | None:
    """Split this process in two. Return None in the child, which then does the run.

    In the parent, return the command's exit status once the child has ended. Call this before
    Icechunk is imported: a fork does not get its threads, and can hang for lack of them.
    """
    global _is_forked
    if MARKER_VARIABLE in os.environ or not hasattr(os, "fork"):
        return None
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If it were ignored, we would get no status.
    lifeline = os.pipe()
    if (pid := os.fork()) == 0:
        _is_forked = True
        _end_with_parent(*lifeline)
        return None
    status: int = ExitStatus.FAILED
    try:
        with stopping_on_signals() as stop:
            status = watch(_Fork(pid), seconds, stop)
        if stop.signal:
            signal.raise_signal(stop.signal)
        elif status < 0 or not (_has_reported[0] or status == ExitStatus.BAD_USAGE):
            raise LostRunError(how_it_ended(status))
    except LostRunError as lost:
        signal.alarm(_MOST_REPORT_SECONDS)  # Ends this process, should the report hang as well.
        report(lost, on_lost_run)
        status = status or ExitStatus.FAILED
    return 128 - status if status < 0 else status  # A shell shows a signal in the same way.


@dataclass
class _Fork:
    pid: int
    status: int | None = None

    def poll(self) -> int | None:
        if self.status is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.status = os.waitstatus_to_exitcode(ended[1])
        return self.status


def _end_with_parent(reader: int, writer: int) -> None:
    """Lead a new process group, which ends if the parent does, even by `kill -9`.

    When a pipe loses its last writer, the kernel sends its owner SIGIO. On Linux, that is fatal.
    """
    import fcntl

    os.setsid()
    fcntl.fcntl(reader, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(reader, fcntl.F_SETFL, os.O_ASYNC)
    os.close(writer)


def mark_reported() -> None:
    """Tell the process that watches this run that the run has reported its own outcome.

    The exit status cannot tell it that, because both a crash and a reported failure exit with 1.
    """
    _has_reported[0] = True
    if path := os.environ.get(MARKER_VARIABLE):
        with contextlib.suppress(OSError):
            Path(path).touch()


def exit_soon(status: int) -> None:
    """If this process is a watched run, end it shortly, whatever threads it still has.

    Python would wait for ever for a pool's thread in a user's function that was given up.
    """
    if _is_forked or MARKER_VARIABLE in os.environ:
        timer = threading.Timer(GRACE_SECONDS, os._exit, [status])
        timer.daemon = True
        timer.start()
