"""Adjusted daily closes from Yahoo Finance.

The closes come from Yahoo's reply itself. yfinance's table silently picks one of two closes for a
day, and cannot be built from a reply that has closes only.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from store.sources.calendars import SETTLING, last_closed_day, last_settled_day
from store.sources.vendors.retry import (
    EmptyReplyError,
    ReplyError,
    Throttle,
    check_reply,
    closes_between,
    fetch_patiently,
)
from store.sources.vendors.yahoo_client import request_chart

# A range of dates in UTC with this much to spare covers the same dates in any exchange's zone.
_MARGIN = timedelta(days=2)
# yfinance's period="max" goes back 99 years, which no longer reaches the start of the S&P 500.
_ALL_HISTORY = date(1900, 1, 1)
# For a symbol with no first trade date, Yahoo refuses a range of over 100 years.
_LONGEST_RANGE = timedelta(days=99 * 365)


_DAY = timedelta(days=1)
_SATURDAY = 5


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
        raise EmptyReplyError("the reply is empty: Yahoo has no prices in this range")
    if explanation.startswith("No data found"):
        raise EmptyReplyError(f"unknown symbol; Yahoo says: {explanation}")
    if explanation:
        refused = "" if reply.status_code == 200 else f" (HTTP {reply.status_code})"
        raise ReplyError(f"Yahoo says: {explanation}{refused}", code="vendor-refused")
    check_reply(reply)
    chart = reply.json()["chart"]
    if not chart["result"]:
        raise ReplyError("the reply is empty", code="empty-reply")
    if not chart["result"][0].get("timestamp"):
        raise EmptyReplyError("the reply is empty: Yahoo has no prices in this range")
    return chart["result"][0]


def chart_closes(chart: Any) -> pd.Series:
    """Return every adjusted close in the chart, on its date in the exchange's zone."""
    meta, indicators, stamps = chart["meta"], chart["indicators"], chart["timestamp"]
    if (bars := meta.get("dataGranularity", "1d")) != "1d":
        raise ReplyError(f"the reply has bars of {bars}, not of a day", code="not-daily")
    sent = indicators.get("adjclose", [{}])[0].get("adjclose") or indicators["quote"][0]["close"]
    local = pd.to_datetime(stamps, unit="s", utc=True).tz_convert(meta["exchangeTimezoneName"])
    # The last row may be the latest quote, stamped with its own time, and not a day's bar.
    is_quote = stamps[-1] == meta.get("regularMarketTime") and stamps.count(stamps[-1]) == 1
    # As in yfinance, a bar at 22:00 or 23:00 sharp is a midnight that missed a clock change.
    late = (local.hour >= 22) & (local.minute == 0)
    late[-1] &= not is_quote
    days = local.tz_localize(None).normalize() + pd.to_timedelta(late.astype(int), unit="D")
    closes = pd.Series(sent, index=days, dtype="float64")
    if _ends_outside_trading(closes, local[-1], is_quote, _trading_period(meta)):
        return closes.iloc[:-1]
    # A quote that follows its own day's bar is an update, not a conflict.
    if is_quote and sent[-1] is not None:
        return pd.concat([closes[closes.index != closes.index[-1]], closes.iloc[-1:]])
    return closes


def _ends_outside_trading(
    closes: pd.Series, stamp: datetime, is_quote: bool, period: tuple[datetime, datetime] | None
) -> bool:
    """Whether the last row is a price from when the market was shut, as FX has on Saturdays."""
    earlier = closes.iloc[:-1].dropna().index
    if period and stamp >= period[0]:
        end = period[1]
        if stamp.date() > (end - timedelta(seconds=1)).date():
            return True
        # An index's close can be stamped hours late, and may then be the day's only row.
        return is_quote and stamp > end + SETTLING and closes.index[-1] in earlier
    # The period has moved on to the next session, so go by the days on which the market has bars.
    weekday = stamp.weekday()
    return is_quote and weekday >= _SATURDAY and weekday not in earlier.day_of_week


def _trading_period(meta: Any) -> tuple[datetime, datetime] | None:
    """Return when the latest or the next session opens and closes, in the exchange's zone."""
    hours = (meta.get("currentTradingPeriod") or {}).get("regular") or {}
    if not hours.get("start") or not hours.get("end") or hours["start"] >= hours["end"]:
        return None
    zone = ZoneInfo(meta["exchangeTimezoneName"])
    return datetime.fromtimestamp(hours["start"], zone), datetime.fromtimestamp(hours["end"], zone)


def last_final_day(meta: Any, now: datetime, calendar: str | None) -> date:
    """Return the last day whose close was final at `now`, by the calendar and by the reply."""
    zone = ZoneInfo(meta["exchangeTimezoneName"])
    last = last_closed_day(calendar, now, zone.key)
    if (period := _trading_period(meta)) is None:
        return last
    opens, closes = period
    if calendar is None:
        return last_settled_day(now, closes.time(), zone) - (closes.date() - opens.date())
    # The reply knows of late and special sessions that the calendar's usual hours miss.
    return min(last, opens.date() - _DAY) if now < closes + SETTLING else last
