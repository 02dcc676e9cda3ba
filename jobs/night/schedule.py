"""Stay up, and run a command at start and then on a cron schedule, one run at a time."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from jobs.config.cron import cron_trigger
from jobs.night.outcome import MARKER_VARIABLE

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
# Timers stop while the machine is suspended, so the scheduler is woken this often to read the time.
_CLOCK_CHECK_SECONDS = 30.0
# How long a run gets to stop. Docker kills the scheduler itself after 10 s.
_GRACE_SECONDS = 5.0


@dataclass
class _Flags:
    """Booleans in place of `threading.Event`, since a signal handler that locks can deadlock."""

    due: bool = True
    stopping: bool = False


def serve(
    command: Sequence[str],
    *,
    cron: str,
    timezone: str,
    time_limit: float = 6 * 3600,
    on_lost_run: Callable[[str], object] | None = None,
) -> None:
    """Run `command` now and on schedule until SIGTERM or SIGINT. Call it from the main thread.

    Any number of firings during a run or a suspend make one late run. A run is stopped after
    `time_limit` seconds. `on_lost_run` gets the reason when a run could not report its own
    failure: it hung, was killed, did not start, or ended without creating its marker file.
    """
    trigger = cron_trigger(cron, timezone)
    flags = _Flags()
    # The job only sets a flag, so it can run in the scheduler's own thread.
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
    scheduler.add_job(
        lambda: setattr(flags, "due", True), trigger, coalesce=True, misfire_grace_time=None
    )
    with _stopping_on_signals(flags):
        scheduler.start()
        try:
            while not flags.stopping:
                if not flags.due:
                    scheduler.wakeup()
                    _wait_until(lambda: flags.due or flags.stopping, _CLOCK_CHECK_SECONDS)
                    continue
                flags.due = False
                with tempfile.TemporaryDirectory() as folder:
                    lost = _run(command, Path(folder, "marker"), time_limit, flags)
                if lost and not flags.stopping:
                    _report(lost, on_lost_run)
                if not flags.due and not flags.stopping:
                    upcoming = trigger.get_next_fire_time(None, datetime.now(UTC))
                    log.info("Next run at %s (%s).", upcoming, timezone)
        finally:
            scheduler.shutdown()
    log.info("Stopped.")


def _run(command: Sequence[str], marker: Path, time_limit: float, flags: _Flags) -> str | None:
    """Run the command once. Returns what happened, if the run could not say so itself."""
    log.info("Starting a run.")
    try:
        # A process group of its own, so that whatever the run starts ends with it.
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {MARKER_VARIABLE: str(marker)},
            start_new_session=True,
        )
    except OSError as error:
        return f"the run could not start: {error.strerror}"
    last_line: deque[bytes] = deque(maxlen=1)
    relay = threading.Thread(target=_relay, args=(child.stderr, last_line), daemon=True)
    relay.start()
    try:
        in_time = _wait_until(lambda: child.poll() is not None or flags.stopping, time_limit)
    finally:
        status = _end(child)
    relay.join(_GRACE_SECONDS)
    if status < 0:
        outcome = f"the run was ended by signal {-status} ({signal.strsignal(-status)})"
    else:
        outcome = f"the run ended with exit status {status}"
    log.log(logging.WARNING if status else logging.INFO, "T%s.", outcome[1:])
    if not in_time:
        return f"the run had not finished after {time_limit / 3600:.3g} hours and was stopped"
    if status == 0 or (status > 0 and marker.exists()):
        return None
    if status > 0 and last_line:
        return f"{outcome}: {last_line[0].decode(errors='replace').strip()[:500]}"
    return outcome


def _relay(errors: IO[bytes], last_line: deque[bytes]) -> None:
    """Pass the run's standard error on. If it crashes, its last line is the cause."""
    with errors:
        for line in errors:
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(line.decode(errors="replace"))
                sys.stderr.flush()
            if line.strip():
                last_line.append(line)


def _end(child: subprocess.Popen[bytes]) -> int:
    """Ask the child to stop if it still runs, kill what is left of its group, and reap it."""
    if child.poll() is None:
        child.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE_SECONDS)
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
    return child.wait()


def _report(reason: str, on_lost_run: Callable[[str], object] | None) -> None:
    log.error("A run was lost: %s.", reason)
    if on_lost_run is not None:
        try:
            on_lost_run(reason)
        except Exception as error:
            log.error("The lost run could not be reported (%s).", type(error).__name__)


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


@contextlib.contextmanager
def _stopping_on_signals(flags: _Flags) -> Iterator[None]:
    before = {
        number: signal.signal(number, lambda *_: setattr(flags, "stopping", True))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
