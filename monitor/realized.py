"""Realized variance: each day's sum of squared moves, from intraday prices."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from monitor.errors import InputError, warn
from monitor.inputs import Values
from monitor.kernels.compiled import Floats, Integers

DAY = 86_400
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


def last_in_each_interval(days: Any, clocks: Any, seconds: int) -> Integers:
    """Return the position of each interval's last row, in order of time.

    `days` count from 1970, and `clocks` are the seconds since midnight. The rows may come in any
    order. Of two rows with one time stamp, the later row is the last.
    """
    # A day can have 25 hours, so each is given room for two.
    order = np.argsort(days.astype(np.int64) * 2 * DAY + clocks, kind="stable")
    ends_interval = np.ones(len(order), bool)
    ends_interval[:-1] = (np.diff(days[order]) != 0) | (np.diff(clocks[order] // seconds) != 0)
    return order[ends_interval]


def daily_variance(days: Any, clocks: Any, prices: Floats, seconds: int) -> DailyVariance:
    """Return the variance of each day, given rows as for `last_in_each_interval`."""
    is_price = (prices > 0) & np.isfinite(prices)
    rows = np.flatnonzero(is_price)
    rows = rows[last_in_each_interval(days[rows], clocks[rows], seconds)]
    traded, day_numbers, counts = np.unique(days[rows], return_inverse=True, return_counts=True)
    if 2 * len(prices[is_price]) < len(prices):
        raise InputError("most values are not positive, so they are not prices", code="not-prices")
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
    doubts = {
        "prices that are not positive, on {} day(s)": np.unique(days[~is_price]),
        "{} day(s) with under half the usual number of intervals": traded[is_thin],
        "{} day(s) of zero variance": traded[is_flat],
    }
    values = np.where(is_thin | is_flat, np.nan, variances)
    return DailyVariance(traded.astype(np.int64), values, rows[counts.cumsum() - 1], doubts)


def realized_variance(
    prices: Values, every: str = "5min", timezone: str | None = None
) -> pd.Series | pd.DataFrame:
    """Turn intraday prices into a variance for each day, to fit with `kind="volatility"`.

    The last price in each interval is taken. A day's variance is the sum of the squared log moves
    between its consecutive intervals that have a price. The move overnight is left out.

    Args:
        prices: A Series on time stamps, or a frame of markets as for `rolling`. The rows may be
            bars or single trades, in any order.
        every: The length of an interval, such as "30s", "5min" or "1h".
        timezone: The zone in which the stamps become days, such as "Asia/Tokyo". By default the
            days are those of the stamps as they are written.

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
    seconds = seconds_in(every)
    is_one_series = isinstance(prices, pd.Series)
    frame = prices.to_frame() if is_one_series else prices
    days, clocks = days_and_clocks(frame.index, timezone)
    columns = {}
    for market, own in frame.items():
        subject, known = "" if is_one_series else f"{market}: ", own.notna().to_numpy()
        try:
            found = daily_variance(days[known], clocks[known], own.to_numpy(float)[known], seconds)
        except InputError as error:
            raise InputError(f"{subject}{error}", code=error.code) from None
        for remark in found.remarks():
            warn(subject + remark)
        dates = pd.DatetimeIndex(found.days.astype("datetime64[D]"), name="date")
        columns[market] = pd.Series(found.values, dates.as_unit(frame.index.unit))
    table = pd.concat(columns, axis=1, sort=True)
    return table.iloc[:, 0].rename(prices.name) if is_one_series else table


def days_and_clocks(stamps: pd.DatetimeIndex, timezone: str | None) -> tuple[Integers, Floats]:
    stamps = stamps.tz_convert(timezone) if timezone and stamps.tz else stamps
    local = stamps.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    return days.astype(np.int64), (local - days) / np.timedelta64(1, "s")
