"""Check a vendor's reply, and retry its temporary failures.

All fetches from a vendor pause together, because a vendor limits the client and not the symbol.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import pandas as pd
import tenacity

from monitor.errors import CodedError
from store.errors import RateLimitError, SourceError, UnknownSymbolError

MOST_PAUSES_IN_A_ROW = 5  # With no prices between them. Each is twice as long as the one before.
MOST_SECONDS_PAUSED = 600.0  # In all.


T = TypeVar("T")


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


@dataclass(frozen=True)
class Patience:
    """The limits on one market's fetch, in seconds. `total` leaves out a throttle's pauses."""

    attempts: int = 4
    first_wait: float = 1.0
    request: float = 20.0
    total: float = 60.0


PATIENCE = Patience()


class PassingError(OSError):
    """A temporary failure. It is an OSError, so that yfinance treats it as temporary too."""

    def __init__(self, cause: str, code: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.code = code
        self.retry_after = retry_after


class TooManyRequestsError(PassingError):
    """The vendor answered with HTTP 429."""


class ReplyError(CodedError):
    """The vendor answered, and would answer the same again."""


class EmptyReplyError(ReplyError):
    """The vendor says that it does not know the symbol, or has no prices for it."""


def fetch_patiently(what: str, fetch: Callable[[float], T], throttle: Throttle | None = None) -> T:
    """Call `fetch(deadline)` until it works, or raise a SourceError that starts with `what`."""
    throttle = throttle or Throttle()
    deadline = time.monotonic() + PATIENCE.total

    def attempt() -> T:
        nonlocal deadline
        deadline += throttle.wait()
        asked_at = time.monotonic()
        try:
            result = fetch(deadline)
        except TooManyRequestsError as error:
            throttle.pause(asked_at, 2 * PATIENCE.first_wait, error.retry_after)
            raise
        throttle.succeeded(asked_at)
        return result

    def is_spent(state: tenacity.RetryCallState) -> bool:
        is_late = time.monotonic() + state.upcoming_sleep >= deadline
        return is_late or state.attempt_number >= PATIENCE.attempts

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PassingError),
        wait=_seconds_to_next_try,
        stop=is_spent,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except GaveUpError as error:
        raise RateLimitError(f"{what}: {error}") from error
    except PassingError as error:
        tries = retrying.statistics["attempt_number"]
        count = "1 try" if tries == 1 else f"{tries} tries"
        failure = RateLimitError if isinstance(error, TooManyRequestsError) else SourceError
        raise failure(f"{what}: {error} (gave up after {count})", code=error.code) from error
    except EmptyReplyError as error:
        raise UnknownSymbolError(f"{what}: {error}") from error
    except ReplyError as error:
        raise SourceError(f"{what}: {error}", code=error.code) from error
    except Exception as error:
        # Whatever a strange reply breaks, it must fail this market alone.
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise SourceError(
            f"{what}: the reply cannot be read ({cause})", code=type(error).__name__
        ) from error


def _seconds_to_next_try(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    if isinstance(error, TooManyRequestsError):
        return 0.0  # The throttle does the waiting, for all fetches together.
    doubling = tenacity.wait_exponential(PATIENCE.first_wait)
    jitter = tenacity.wait_random(0, PATIENCE.first_wait / 2)
    asked_for = error.retry_after if isinstance(error, PassingError) else 0.0
    return max(doubling(state) + jitter(state), asked_for)


def request_once(request: Callable[[float], Any], deadline: float) -> Any:
    """Return the reply to `request(timeout)`, a curl_cffi call, or raise a PassingError."""
    from curl_cffi.requests import exceptions

    # curl reads a time-out of zero as none at all.
    timeout = max(0.01, min(PATIENCE.request, deadline - time.monotonic()))
    try:
        reply = request(timeout)
    except exceptions.Timeout as error:
        raise PassingError("no reply in time", "no-reply") from error
    except exceptions.RequestException as error:
        detail = str(error).removeprefix("Failed to perform, ").partition(". See http")[0]
        raise PassingError(f"the connection failed: {detail}", "connection-failed") from error
    if reply.status_code in (408, 429) or reply.status_code >= 500:
        pause = _seconds(reply.headers.get("Retry-After") or "")
        asked = f", asked to wait {pause:.0f} s" if pause else ""
        if reply.status_code == 429:
            raise TooManyRequestsError(
                f"too many requests, HTTP 429{asked}", RateLimitError.code, pause
            )
        raise PassingError(
            f"server error, HTTP {reply.status_code}{asked}", f"http-{reply.status_code}", pause
        )
    return reply


def check_reply(reply: Any) -> None:
    """Refuse a reply that is plainly not data."""
    if reply.status_code == 404:
        raise EmptyReplyError("unknown symbol, HTTP 404")
    if reply.status_code != 200:
        raise ReplyError(
            f"the request was refused, HTTP {reply.status_code}", code=f"http-{reply.status_code}"
        )
    content = reply.content.removeprefix(b"\xef\xbb\xbf").strip()
    if not content:
        raise ReplyError("the reply is empty", code="empty-reply")
    if content.startswith(b"<"):
        raise ReplyError("the reply is an HTML page, not prices", code="html-reply")


def closes_between(closes: pd.Series, first: date | None, last: date) -> pd.Series:
    """Return the closes from `first` to `last`, in order. A day repeats if its closes differ."""
    rows = pd.DataFrame({"date": closes.index.as_unit("ns"), "close": closes.to_numpy("float64")})
    rows = rows.dropna().drop_duplicates().sort_values("date", kind="stable")
    rows = rows[rows["date"].dt.date.between(first or date.min, last)]
    if rows.empty:
        span = f"from {first} to {last}" if first else f"up to {last}"
        raise EmptyReplyError(f"the reply is empty: it has no closes {span}")
    return rows.set_index("date")["close"]


def _seconds(retry_after: str) -> float:
    """Read a Retry-After header, which holds either seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max(0.0, (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds())
    except (TypeError, ValueError):
        return 0.0
