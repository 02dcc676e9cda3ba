"""Adjusted daily closes from Yahoo Finance.

The closes come from Yahoo's reply itself. yfinance's table silently picks one of two closes for a
day, and cannot be built from a reply that has closes only.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import pandas as pd

from store.sources.vendors.closes import closes_between
from store.sources.vendors.retry import NoPricesError, ReplyError, check_reply, fetch_patiently
from store.sources.vendors.throttle import Throttle
from store.sources.vendors.yahoo_chart import chart_closes, last_final_day
from store.sources.vendors.yahoo_client import request_chart

# A range of dates in UTC with this much to spare covers the same dates in any exchange's zone.
_MARGIN = timedelta(days=2)
# yfinance's period="max" goes back 99 years, which no longer reaches the start of the S&P 500.
_ALL_HISTORY = date(1900, 1, 1)
# For a symbol with no first trade date, Yahoo refuses a range of over 100 years.
_LONGEST_RANGE = timedelta(days=99 * 365)


def fetch_yahoo(
    symbol: str,
    *,
    start: date | None,
    now: datetime,
    calendar: str | None,
    throttle: Throttle | None = None,
) -> pd.Series:
    """Return adjusted closes from `start` (None for all history) that were final at `now`."""
    first = (start or _ALL_HISTORY) - _MARGIN
    # The range runs to the real today in a replay too, so that its last row is the latest quote.
    end = max(now, datetime.now(UTC)).date() + timedelta(days=1) + _MARGIN

    def fetch(deadline: float) -> pd.Series:
        reply = request_chart(symbol, first, end, deadline)
        if end - first > _LONGEST_RANGE and _is_refusal(reply):
            reply = request_chart(symbol, end - _LONGEST_RANGE, end, deadline)
        chart = _chart(reply)
        last = last_final_day(chart["meta"], now, calendar)
        return closes_between(chart_closes(chart), start, last)

    return fetch_patiently(f"Yahoo {symbol}", fetch, throttle)


def _is_refusal(reply: Any) -> bool:
    return reply.status_code in (400, 422) or bool(reply.status_code == 200 and _explanation(reply))


def _explanation(reply: Any) -> str:
    """Return what Yahoo says is wrong, if anything."""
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
        raise NoPricesError("the reply is empty: Yahoo has no prices in this range")
    if explanation.startswith("No data found"):
        raise NoPricesError(f"unknown symbol; Yahoo says: {explanation}")
    if explanation:
        refused = "" if reply.status_code == 200 else f" (HTTP {reply.status_code})"
        raise ReplyError(f"Yahoo says: {explanation}{refused}")
    check_reply(reply)
    chart = reply.json()["chart"]
    if not chart["result"]:
        raise ReplyError("the reply is empty")
    if not chart["result"][0].get("timestamp"):
        raise NoPricesError("the reply is empty: Yahoo has no prices in this range")
    return chart["result"][0]
