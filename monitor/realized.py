"""Realized variance: each day's sum of squared moves, from intraday prices."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from monitor.errors import InputError, warn
from monitor.frames import PriceRows, read_long, read_rows
from monitor.inputs import Values
from monitor.kernels.compiled import Floats, Integers

SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
LONGEST_INTERVAL = 4 * 3600  # No session has two longer ones.
DAYS_COMPARED = 20  # A day's count of intervals is compared with those of this many days before it.


def seconds_in(every: str) -> int:
    """Return the length of an interval.

    >>> seconds_in("5min")
    300
    """
    parts = re.fullmatch(r"(\d{1,5}) ?(s|min|h)", str(every))
    seconds = int(parts[1]) * SECONDS_IN[parts[2]] if parts else 0
    if not 0 < seconds <= LONGEST_INTERVAL:
        raise InputError(
            f'an interval is written as "30s", "5min" or "1h", and is at most 4 hours; {every!r} '
            "is not one",
            code="bad-interval",
        )
    return seconds


@dataclass(frozen=True)
class DailyVariance:
    """The realized variance of one market, for each day on which it has a row."""

    days: Integers
    values: Floats
    """NaN on a day that is left out."""
    last_rows: Integers
    """For each day, the position of its last price in the input."""
    intervals: Integers
    """For each day, how many of its intervals have a price."""
    doubts: dict[str, Integers]
    """For each thing that was left out, the days on which that happened."""

    def remarks(self, since: float = -np.inf) -> list[str]:
        """Say what was left out, from the day `since` on."""
        recent = {cause: days[days >= since] for cause, days in self.doubts.items()}
        return [
            f"left out {cause.format(len(days))}: {_latest_dates(days)}"
            for cause, days in recent.items()
            if len(days)
        ]


def _latest_dates(days: Integers) -> str:
    shown = ", ".join(days[-3:].astype("datetime64[D]").astype(str))
    return shown if len(days) <= 3 else f"the latest are {shown}"


def daily_variance(
    days: Integers, clocks: Any, instants: Any, prices: Floats, seconds: int
) -> DailyVariance:
    """Return the variance of each day, for intervals of so many `seconds`.

    Each row has its local day, counted from 1970, and its local time in `clocks`, as seconds since
    midnight. `instants` count seconds too, but never repeat an hour when summer time ends. The rows
    may come in any order. Of two with one stamp, the later row counts.
    """
    is_price = (prices > 0) & np.isfinite(prices)
    if 2 * np.count_nonzero(is_price) < len(prices):
        raise InputError("most values are not positive, so they are not prices", code="not-prices")
    ordered = np.flatnonzero(is_price)
    ordered = ordered[np.lexsort((instants[ordered], days[ordered]))]
    starts = np.rint(instants[ordered] - clocks[ordered] % seconds)
    ends = np.flatnonzero(np.diff(starts, append=np.inf))
    rows, before = ordered[ends], ordered[np.maximum(ends - 1, 0)]
    traded, day_numbers, counts = np.unique(days[rows], return_inverse=True, return_counts=True)
    if len(traded) > 1 and counts.max() == 1:
        raise InputError(
            "no day has prices in two intervals, and realized variance needs intraday prices with "
            "their times of day",
            code="not-intraday",
        )
    squares = np.diff(np.log(prices[rows])) ** 2
    within_day = np.diff(day_numbers) == 0
    variances = np.bincount(day_numbers[1:][within_day], squares[within_day], len(traded))
    usual = pd.Series(counts).rolling(DAYS_COMPARED, min_periods=1).median().shift().to_numpy()
    is_thin = 2 * counts < usual
    is_flat = (variances == 0) & ~is_thin
    is_tied = (instants[before] == instants[rows]) & (prices[before] != prices[rows])
    is_mixed = 2 * np.bincount(day_numbers, is_tied) > counts  # As when two markets have one name.
    doubts = {
        "all but the last of the prices that share a stamp, on {} day(s)": traded[is_mixed],
        "prices that are not positive, on {} day(s)": np.unique(days[~is_price]),
        "{} day(s) with under half the usual number of intervals": traded[is_thin],
        "{} day(s) of zero variance": traded[is_flat],
    }
    values = np.where(is_thin | is_flat, np.nan, variances)
    return DailyVariance(traded.astype(np.int64), values, rows[counts.cumsum() - 1], counts, doubts)


def realized_variance(
    prices: Values, every: str = "5min", timezone: str | None = None
) -> pd.Series | pd.DataFrame:
    """Turn intraday prices into a variance for each day, to fit with `kind="volatility"`.

    The last price in each interval is taken. A day's variance is the sum of the squared log moves
    between its consecutive intervals that have a price. The move overnight is left out.

    Args:
        prices: A Series on time stamps, such as `bars["Close"]`, or a wide or long frame as for
            `rolling`. The rows may be bars or single trades, in any order.
        every: The length of an interval, such as "30s", "5min" or "1h".
        timezone: The zone in which the stamps become days, such as "Asia/Tokyo". By default, and
            for stamps that have no zone, the days are those of the stamps as they are written.

    Returns:
        A Series by day, or a frame with a column for each market. A day is NaN if its variance is
            zero, or if it has under half as many intervals as the median of the 20 days before it.
            The last day may be a session that is still open.

    Raises:
        InputError: If the prices are not intraday, or if a setting is unusable.

    Warns:
        MethodWarning: If days or prices are left out.

    Examples:
        >>> stamps = pd.date_range("2024-01-02 10:00", periods=3, freq="5min")
        >>> realized_variance(pd.Series(np.exp([0.0, 0.01, -0.01]), stamps)).round(6).tolist()
        [0.0005]
    """
    seconds, columns = seconds_in(every), {}
    for market, rows in _each_market(prices):
        subject = "" if isinstance(prices, pd.Series) else f"{market}: "
        try:
            found = daily_variance(*_times_of(rows, timezone), rows.closes, seconds)
        except InputError as error:
            raise InputError(f"{subject}{error}", code=error.code) from None
        for remark in found.remarks():
            warn(subject + remark)
        dates = pd.DatetimeIndex(found.days.astype("M8[D]"), name="date")
        columns[market] = pd.Series(found.values, dates.as_unit(rows.dates.unit), name=market)
    if isinstance(prices, pd.Series) and len(columns) == 1:
        return columns[market]
    return pd.concat(columns, axis=1, sort=True)


def _each_market(prices: Values) -> Iterator[tuple[Any, PriceRows]]:
    """Yield each market's name and rows. A Series on time stamps is one market."""
    if isinstance(prices, pd.DataFrame) and prices.shape[1] == 1:
        prices = prices.iloc[:, 0]
    if isinstance(prices, pd.Series) and prices.index.nlevels == 1:
        one = {"date": prices.index, "market": "one", "close": prices.array}
        yield prices.name, _complete(read_long(pd.DataFrame(one)))
        return
    rows = _complete(read_rows(prices))
    for market, own in pd.Series(rows.markets).groupby(rows.markets, observed=True).indices.items():
        offsets = None if rows.utc_offsets is None else rows.utc_offsets[own]
        dates, closes = rows.dates[own], rows.closes[own]
        yield market, PriceRows(dates, rows.markets[own], closes, utc_offsets=offsets)


def _complete(rows: PriceRows) -> PriceRows:
    if rows.skipped or not len(rows.closes):
        raise InputError(rows.why_skipped or "there are no prices", code="unusable-rows")
    return rows


def _times_of(rows: PriceRows, timezone: str | None) -> tuple[Integers, Floats, Floats]:
    """Return the days, clocks and instants that `daily_variance` takes."""
    local = instants = rows.dates
    if rows.utc_offsets is not None:
        instants = local - rows.utc_offsets.astype("m8[s]")
    if timezone:
        try:
            in_zone = instants.tz_localize("UTC").tz_convert(ZoneInfo(timezone)).tz_localize(None)
        except (KeyError, ValueError, OSError):
            raise InputError(f"unknown time zone {timezone!r}", code="unknown-timezone") from None
        local = local if rows.utc_offsets is None else in_zone
    days, since_1970 = local.to_numpy().astype("M8[D]"), instants - pd.Timestamp(0)
    second = np.timedelta64(1, "s")
    return days.astype(np.int64), (local.to_numpy() - days) / second, since_1970.to_numpy() / second
