"""Series from FRED's CSV download, which needs no key."""

import io
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pandas as pd

from store.sources.calendars import last_settled_day
from store.sources.vendors.retry import (
    ReplyError,
    Throttle,
    check_reply,
    closes_between,
    fetch_patiently,
    request_once,
)

_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
# FRED publishes only final values, so this is needed only where `now` lies in the past.
_CLOSE, _ZONE = time(16), ZoneInfo("America/New_York")
# The earliest date that FRED accepts. Without one it may send only its default range.
_ALL_HISTORY = date(1776, 7, 4)


def fetch_fred(
    series_id: str,
    *,
    start: date | None,
    now: datetime,
    calendar: str | None = None,
    throttle: Throttle | None = None,
) -> pd.Series:
    """Return the series' values from `start` (None for all history) that were final at `now`.

    FRED publishes no unfinished day, so the calendar plays no part.
    """
    from curl_cffi import requests

    params = {"id": series_id, "cosd": f"{start or _ALL_HISTORY:%Y-%m-%d}"}

    def fetch(deadline: float) -> pd.Series:
        reply = request_once(
            lambda limit: requests.get(_URL, params=params, timeout=limit), deadline
        )
        check_reply(reply)
        last = last_settled_day(now, _CLOSE, _ZONE)
        return closes_between(_parse(reply.content, series_id), start, last)

    return fetch_patiently(f"FRED {series_id}", fetch, throttle)


def _parse(content: bytes, series_id: str) -> pd.Series:
    table = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
    header = [str(name).upper() for name in table.columns]
    if header[0] not in ("OBSERVATION_DATE", "DATE") or header[1:] != [series_id.upper()]:
        raise ReplyError(
            "the reply is not a table of dates and this one series", code="wrong-series"
        )
    dates = pd.DatetimeIndex(pd.to_datetime(table.iloc[:, 0], format="%Y-%m-%d"))
    values = [float("nan" if text.strip() in ("", ".") else text) for text in table.iloc[:, 1]]
    return pd.Series(values, index=dates, dtype="float64")
