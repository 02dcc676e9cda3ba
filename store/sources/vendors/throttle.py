"""Pause all fetches from a vendor together, because a vendor limits the client and not a symbol."""

import threading
import time

MOST_PAUSES_IN_A_ROW = 5  # With no prices between them. Each is twice as long as the one before.
MOST_SECONDS_PAUSED = 600.0  # In all.


class GaveUpError(Exception):
    """The vendor is not asked again in this run."""


class Throttle:
    """The pause that one run's fetches from one vendor share. Times are `time.monotonic()`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._paused_at = self._resume_at = float("-inf")
        self._pauses_in_a_row = 0
        self._seconds_paused = 0.0
        self._has_given_up = False

    def wait(self) -> float:
        """Sleep until the pause, if there is one, is over. Return the seconds slept."""
        began, slept_until = time.monotonic(), None
        # Another fetch may lengthen the pause while this one sleeps.
        while (resume_at := self._end_of_pause()) != slept_until:
            if (seconds := resume_at - time.monotonic()) > 0:
                time.sleep(seconds)
            slept_until = resume_at
        return time.monotonic() - began

    def pause(self, asked_at: float, first_pause: float, retry_after: float) -> None:
        """Note that a request made at `asked_at` got HTTP 429, and start a pause or give up."""
        with self._lock:
            now = time.monotonic()
            seconds = retry_after
            # Requests that were on their way when a pause began are no reason for a further one.
            if asked_at >= self._paused_at:
                seconds = max(seconds, first_pause * 2**self._pauses_in_a_row)
                self._pauses_in_a_row += 1
                self._paused_at = now
            resume_at = max(self._resume_at, now + seconds)
            self._seconds_paused += resume_at - max(self._resume_at, now)
            self._resume_at = resume_at
            self._has_given_up |= (
                self._pauses_in_a_row > MOST_PAUSES_IN_A_ROW
                or self._seconds_paused > MOST_SECONDS_PAUSED
            )

    def succeeded(self, asked_at: float) -> None:
        """Note that a request made at `asked_at` got prices."""
        with self._lock:
            if asked_at >= self._paused_at:
                self._pauses_in_a_row = 0

    def _end_of_pause(self) -> float:
        with self._lock:
            if self._has_given_up:
                raise GaveUpError(
                    "not fetched, because the vendor kept refusing (too many requests, HTTP 429); "
                    "the next run begins with the markets that have waited longest"
                )
            return self._resume_at
