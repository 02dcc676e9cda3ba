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
from zoneinfo import ZoneInfo

import pandas as pd

from store.sources.calendars import SETTLING, last_closed_day, last_settled_day
from store.sources.vendors.closes import closes_between
from store.sources.vendors.retry import (
    PassingError,
    ReplyError,
    check_reply,
    fetch_patiently,
    request_once,
)

_DAY = timedelta(days=1)
# yfinance's period="max" goes back 99 years, which no longer reaches the start of the S&P 500.
_ALL_HISTORY = date(1900, 1, 1)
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
        chart = _chart(_download(symbol, start or _ALL_HISTORY, now, deadline))
        return closes_between(_closes(chart), start, _last_final_day(chart["meta"], now, calendar))

    return fetch_patiently(f"Yahoo {symbol}", fetch)


def _download(symbol: str, start: date, now: datetime, deadline: float) -> Any:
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
    # range, which is wide enough for any; bars are dated by the zone in the reply.
    ticker._tz = "UTC"
    try:
        ticker.history(
            start=f"{start - 2 * _DAY:%Y-%m-%d}",
            # yfinance would answer from memory for a range that ends in the past.
            end=f"{max(now, datetime.now(UTC)) + 3 * _DAY:%Y-%m-%d}",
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


def _chart(reply: Any) -> Any:
    if reply.status_code == 400 and b"Data doesn't exist" in reply.content:
        raise ReplyError("the reply is empty: Yahoo has no prices in this range")
    check_reply(reply)
    chart = reply.json()["chart"]
    if chart.get("error"):
        raise ReplyError(f"Yahoo says: {str(chart['error'].get('description'))[:200]}")
    if not chart["result"] or not chart["result"][0].get("timestamp"):
        raise ReplyError("the reply is empty")
    return chart["result"][0]


def _closes(chart: Any) -> pd.Series:
    """Every adjusted close in the chart, on its date in the exchange's zone."""
    meta, indicators, stamps = chart["meta"], chart["indicators"], chart["timestamp"]
    if (bars := meta.get("dataGranularity", "1d")) != "1d":
        raise ReplyError(f"the reply has bars of {bars}, not of a day")
    sent = indicators.get("adjclose", [{}])[0].get("adjclose") or indicators["quote"][0]["close"]
    local = pd.to_datetime(stamps, unit="s", utc=True).tz_convert(meta["exchangeTimezoneName"])
    # As in yfinance, 22:00 or 23:00 sharp is a midnight that missed a clock change.
    late = pd.to_timedelta(((local.hour >= 22) & (local.minute == 0)).astype(int), unit="D")
    closes = pd.Series(sent, index=local.tz_localize(None).normalize() + late, dtype="float64")
    # The latest quote often follows its own day's bar. That is an update, not a conflict.
    is_quote = stamps[-1] == meta.get("regularMarketTime") and stamps.count(stamps[-1]) == 1
    if is_quote and sent[-1] is not None:
        return pd.concat([closes[closes.index != closes.index[-1]], closes.iloc[-1:]])
    return closes


def _last_final_day(meta: Any, now: datetime, calendar: str | None) -> date:
    zone = ZoneInfo(meta["exchangeTimezoneName"])
    last = last_closed_day(calendar, now, zone.key)
    hours = (meta.get("currentTradingPeriod") or {}).get("regular") or {}
    if not hours.get("start") or not hours.get("end") or hours["start"] >= hours["end"]:
        return last
    opens, closes = (datetime.fromtimestamp(hours[edge], zone) for edge in ("start", "end"))
    if calendar is None:
        return last_settled_day(now, closes.time(), zone) - (closes.date() - opens.date())
    # The reply knows of late and special sessions that the calendar's usual hours miss.
    return min(last, opens.date() - _DAY) if now < closes + SETTLING else last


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
