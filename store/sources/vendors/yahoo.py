"""Adjusted daily closes from Yahoo Finance.

yfinance makes the request, since it keeps up with Yahoo's cookies and consent forms. The closes
come from the reply itself: yfinance's table silently picks one of two closes for a day, and cannot
be built from a reply that has closes only.
"""

import os
import re
import threading
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Any

import pandas as pd

from store.sources.vendors.closes import closes_between
from store.sources.vendors.retry import (
    PassingError,
    ReplyError,
    check_reply,
    fetch_patiently,
    request_once,
)
from store.sources.vendors.yahoo_chart import chart_closes, last_final_day

_DAY = timedelta(days=1)
# yfinance's period="max" goes back 99 years, which no longer reaches the start of the S&P 500.
_ALL_HISTORY = date(1900, 1, 1)
# For a symbol with no first trade date, Yahoo refuses a range of over 100 years.
_LONGEST_RANGE = timedelta(days=99 * 365)
# Prices come without cookies too, and yfinance holds up every thread while it asks for one.
_COOKIE_SECONDS = 5.0

_setup = threading.Lock()
# yfinance has one session for all threads, so the deadline and last reply of a fetch live here.
_current = threading.local()


def fetch_yahoo(
    symbol: str, *, start: date | None, now: datetime, calendar: str | None
) -> pd.Series:
    """Adjusted closes from `start` (None for all history) of the days that had closed at `now`."""

    def fetch(deadline: float) -> pd.Series:
        # yfinance would answer from memory for a range that ends in the past.
        first, end = start or _ALL_HISTORY, max(now, datetime.now(UTC)).date() + 3 * _DAY
        reply = _download(symbol, first, end, deadline)
        if end - first > _LONGEST_RANGE and _is_refusal(reply):
            reply = _download(symbol, end - _LONGEST_RANGE, end, deadline)
        chart = _chart(reply)
        return closes_between(
            chart_closes(chart), start, last_final_day(chart["meta"], now, calendar)
        )

    return fetch_patiently(f"Yahoo {symbol}", fetch)


def _download(symbol: str, start: date, end: date, deadline: float) -> Any:
    """The reply to the request that `Ticker.history()` makes."""
    # yfinance pastes the symbol into the URL, where "A?B" would fetch A.
    if not re.fullmatch(r"[^\s/?#%\\]+", symbol):
        raise ReplyError("unknown symbol: it is empty, or holds a space or one of / ? # % \\")
    with _setup:
        import yfinance

        session = _session()
    _current.deadline, _current.reply = deadline, None
    ticker = yfinance.Ticker(symbol, session=session)
    # Saves a request whose reply yfinance keeps for good, even if bad. This zone only places the
    # range, which is wide enough for any; bars are dated by the zone in the reply. yfinance has no
    # public way to set it.
    ticker._tz = "UTC"
    try:
        ticker.history(
            start=f"{start - 2 * _DAY:%Y-%m-%d}",
            end=f"{end:%Y-%m-%d}",
            interval="1d",
            actions=False,
            auto_adjust=False,
            repair=False,
        )
    except PassingError:
        raise
    except Exception:
        # Given a reply, either its closes are sound or reading them names the cause better.
        if _current.reply is None:
            raise
    return _current.reply


def _is_refusal(reply: Any) -> bool:
    return reply.status_code in (400, 422) or bool(reply.status_code == 200 and _explanation(reply))


def _explanation(reply: Any) -> str:
    """What Yahoo says is wrong, if anything."""
    if b'"description"' not in reply.content:
        return ""
    try:
        (content,) = reply.json().values()  # under "chart" or "finance"
        return " ".join(content["error"]["description"].split())[:300]
    except (AttributeError, KeyError, TypeError, ValueError):
        return ""


def _chart(reply: Any) -> Any:
    explanation = _explanation(reply)
    if explanation.startswith("Data doesn't exist"):
        raise ReplyError("the reply is empty: Yahoo has no prices in this range")
    if explanation and reply.status_code != 404:
        refused = "" if reply.status_code == 200 else f" (HTTP {reply.status_code})"
        raise ReplyError(f"Yahoo says: {explanation}{refused}")
    check_reply(reply)
    chart = reply.json()["chart"]
    if not chart["result"] or not chart["result"][0].get("timestamp"):
        raise ReplyError("the reply is empty")
    return chart["result"][0]


@cache
def _session() -> Any:
    import yfinance
    from curl_cffi import requests

    class Session(requests.Session):  # type: ignore[type-arg]
        """Shows us the statuses and headers that yfinance hides, and keeps to the deadline."""

        def request(self, method: Any, url: str, *args: Any, **options: Any) -> Any:
            is_chart = "/finance/chart/" in url
            send = super().request

            def within(limit: float) -> Any:
                options["timeout"] = limit if is_chart else min(limit, _COOKIE_SECONDS)
                return send(method, url, *args, **options)

            reply = request_once(within, _current.deadline)
            if is_chart or "/finance/chart/" in reply.url:  # a consent form redirects to it
                _current.reply = reply
                if reply.status_code == 404:
                    check_reply(reply)  # or yfinance would drop its cookies and ask again
            return reply

    yfinance.config.debug.hide_exceptions = False
    # A folder that cannot exist turns the disk caches off, so none can be locked or corrupt.
    yfinance.set_tz_cache_location(os.devnull)
    return Session(impersonate="chrome")
