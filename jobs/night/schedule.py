"""Stay up, and run a command at start and then on a cron schedule, one run at a time."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from jobs.config.cron import cron_trigger
from jobs.night import deadline
from jobs.night.deadline import LostRunError, Stop

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
# Timers stop while the machine is suspended, so the scheduler is woken this often to read the time.
_CLOCK_CHECK_SECONDS = 30.0


def serve(
    command: Sequence[str],
    *,
    cron: str,
    timezone: str,
    time_limit: float,
    on_lost_run: Callable[[LostRunError], object],
) -> None:
    """Run `command` now and on schedule until SIGTERM or SIGINT. Call it from the main thread.

    Any number of firings during a run or a suspend make one late run. A run is stopped after
    `time_limit` seconds. `on_lost_run` is called when a run could not report its own failure: it
    hung, was killed, did not start, or ended without creating its marker file.
    """
    trigger = cron_trigger(cron, timezone)
    due = threading.Event()
    due.set()
    # The job only sets a flag, so it can run in the scheduler's own thread.
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
    scheduler.add_job(due.set, trigger, coalesce=True, misfire_grace_time=None)
    with deadline.stopping_on_signals() as stop:

        def has_news() -> bool:
            return due.is_set() or bool(stop.signal)

        scheduler.start()
        try:
            while not stop.signal:
                if not due.is_set():
                    scheduler.wakeup()
                    deadline.wait_until(has_news, _CLOCK_CHECK_SECONDS, _POLL_SECONDS)
                    continue
                due.clear()
                try:
                    with tempfile.TemporaryDirectory() as folder:
                        _run(command, Path(folder, "marker"), time_limit, stop)
                except LostRunError as lost:
                    deadline.report(lost, on_lost_run)
                if not has_news():
                    upcoming = trigger.get_next_fire_time(None, datetime.now(UTC))
                    log.info("Next run at %s (%s).", upcoming, timezone)
        finally:
            scheduler.shutdown()
    log.info("Stopped.")


def _run(command: Sequence[str], marker: Path, time_limit: float, stop: Stop) -> None:
    """Run the command once. Raises `LostRunError` if it failed, and could not say so itself."""
    log.info("Starting a run.")
    try:
        # A process group of its own, so that whatever the run starts ends with it.
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {deadline.MARKER_VARIABLE: str(marker)},
            start_new_session=True,
        )
    except OSError as error:
        raise LostRunError(f"the run could not start: {error.strerror}") from error
    last_line: deque[bytes] = deque(maxlen=1)
    relay = threading.Thread(target=_relay, args=(child.stderr, last_line), daemon=True)
    relay.start()
    status = deadline.watch(child, time_limit, stop)
    relay.join(deadline.GRACE_SECONDS)
    outcome = deadline.how_it_ended(status)
    log.log(logging.WARNING if status else logging.INFO, "T%s.", outcome[1:])
    if stop.signal or status == 0 or (status > 0 and marker.exists()):
        return
    if status > 0 and last_line:
        outcome += f": {last_line[0].decode(errors='replace').strip()[:500]}"
    raise LostRunError(outcome)


def _relay(errors: IO[bytes], last_line: deque[bytes]) -> None:
    """Pass the run's standard error on. If it crashes, its last line is the cause."""
    with errors:
        for line in errors:
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(line.decode(errors="replace"))
                sys.stderr.flush()
            if line.strip():
                last_line.append(line)
