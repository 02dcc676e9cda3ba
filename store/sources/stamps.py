"""Decide which trading day a time stamp belongs to, and recognise a live quote."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from monitor.kernels.compiled import Integers
from store.errors import PriceFileError
from store.sources.calendars import find_zone
from store.sources.files.options import setting
from store.sources.files.table import spread
from store.sources.rows import DAY, Cite, Rows
from store.sources.series import JoinedSeries

# Every exchange east of Greenwich has its midnight at the same time as one of these zones.
_EASTERN_ZONES = """Europe/Berlin Europe/London Europe/Athens Asia/Riyadh Asia/Jerusalem Asia/Dubai
    Asia/Tehran Asia/Karachi Asia/Kolkata Asia/Dhaka Asia/Bangkok Asia/Shanghai Asia/Tokyo
    Australia/Sydney Pacific/Auckland Africa/Johannesburg Africa/Lagos"""
# A market with fewer rows may not show how its week runs, so it is judged with all the others.
FEWEST_ROWS_ALONE = 8
_ROWS_OF_EACH_PART = 2000


class Exchanges:
    """Moves the stamps of one source's markets to the days of their exchanges."""

    def __init__(self, parts: Sequence[Rows], timezone: str | None) -> None:
        self._timezone = timezone
        self._samples = [
            (rows.days[-_ROWS_OF_EACH_PART:], rows.times[-_ROWS_OF_EACH_PART:])
            for rows in parts
            if rows.times is not None
        ]
        # Most markets of a table have the same stamps, and then need only one verdict.
        self._verdicts: dict[int, tuple[str, bool]] = {}

    def local(self, series: JoinedSeries, times: Any) -> tuple[JoinedSeries, str]:
        """Return the series in local time, and any doubt. Raise if it is surely a day off."""
        written, has_zone = _written(series.days, times), ~np.isnan(times[:, 1])
        doubt = ""
        if not (self._timezone and has_zone.all()):
            doubt, is_certain = self._verdict(series, times)
            if is_certain and not self._timezone:
                raise PriceFileError(doubt, code="needs-timezone")
        if self._timezone:
            # A stamp without a zone is local, unless it looks like a local midnight written in UTC.
            local = _in_zone(_in_utc(written, times), self._timezone)
            written, doubt = np.where(has_zone | bool(doubt), local, written), ""
        days, clocks = np.divmod(written, DAY)
        return replace(series, days=days, clocks=clocks), doubt

    def _verdict(self, series: JoinedSeries, times: Any) -> tuple[str, bool]:
        if len(times) < FEWEST_ROWS_ALONE:
            return self._common_verdict
        key = hash((series.holders.tobytes(), series.days.tobytes(), times.tobytes()))
        if key not in self._verdicts:
            self._verdicts[key] = _check_day_shift(series.days, times, self._timezone, series.cite)
        return self._verdicts[key]

    @cached_property
    def _common_verdict(self) -> tuple[str, bool]:
        days, times = (np.concatenate(column) for column in zip(*self._samples, strict=True))
        stamps = _written(days, times).astype("M8[s]")
        return _check_day_shift(days, times, self._timezone, lambda rows: str(stamps[rows[0]]))


def instants_of(days: Any, times: Any) -> Integers:
    """Return the stamps in seconds since 1970: in UTC, or as written if they have no zone."""
    return _in_utc(_written(days, times), times)


def _written(days: Any, times: Any) -> Integers:
    """Return the stamps as they are written, in seconds since 1970."""
    return np.asarray(days.astype(np.int64) * DAY + times[:, 0].astype(np.int64))


def _in_utc(written: Integers, times: Any) -> Integers:
    return np.asarray(written - np.nan_to_num(times[:, 1]).astype(np.int64))


def _check_day_shift(days: Any, times: Any, timezone: str | None, cite: Cite) -> tuple[str, bool]:
    """Return why the days as written may not be the exchange's, and whether that is certain.

    Midnight east of Greenwich is the evening before in UTC, so Mondays appear as Sundays. But some
    exchanges trade from Sunday to Thursday, and others every day, so the hour must fit too.
    """

    def doubt(rows: Integers, written_day: str, true_day: str, zone: str) -> str:
        return (
            f"{cite([rows[0]])}: this time is a {written_day} as written but may be {true_day} "
            f"at the exchange; {setting('timezone')}, for example to {zone!r}, or to 'UTC' to keep "
            "the dates"
        )

    written = _written(days, times)
    utc, in_utc = _in_utc(written, times), np.mean(times[:, 1] == 0) > 0.5
    zones = [timezone] if timezone else _EASTERN_ZONES.split()
    weekdays, hours = (written // DAY + 3) % 7, written % DAY / 3600
    mondays, tuesdays, *_, saturdays, sundays = np.bincount(weekdays, minlength=7)
    if in_utc and min(tuesdays, saturdays) > 2 + 4 * (mondays + sundays) and hours.min() < 10:
        return doubt(np.flatnonzero(weekdays == 5), "Saturday", "Friday", "America/New_York"), True
    late = (hours >= 10) & (written % 900 == 0)
    thursdays, fridays, saturdays, sundays = np.bincount(weekdays[late], minlength=7)[3:]
    if late.sum() < 2 or 4 * sundays <= thursdays:
        return "", False
    sample = utc[spread(0, len(utc), 100)]
    midnights = {zone: sample[_in_zone(sample, zone) % DAY == 0] for zone in zones}
    zone = max(zones, key=lambda zone: len(midnights[zone]))
    fits = len(midnights[zone]) >= 0.98 * len(sample) - 1  # One may be a live quote.
    follows_summer_time = fits and np.ptp(midnights[zone] % DAY) > 0
    starts_early = sundays > 4 * (fridays + saturdays) or saturdays > 4 * (thursdays + fridays)
    hour = np.median(hours[late])
    # No exchange with such a week closes after 18:00, or on the hour from 14:00 UTC on.
    is_too_late_for_a_close = hour > 18 or (in_utc and (fits or hour in range(14, 19)))
    is_early = bool(follows_summer_time or (starts_early and is_too_late_for_a_close))
    # An offset other than UTC's is likely the exchange's own.
    if not (fits or is_early) or (np.any(written != utc) and not starts_early):
        return "", False
    rows = np.flatnonzero(late & (weekdays == 6))
    return doubt(rows, "Sunday", "Monday", zone if fits else "Asia/Tokyo"), is_early


def _in_zone(seconds: Integers, timezone: str) -> Integers:
    """Convert seconds since 1970 from UTC to a zone's local time."""
    if (zone := find_zone(timezone)) is None:
        raise PriceFileError(
            f"unknown time zone {timezone!r}; {setting('timezone')} to a name such as 'Asia/Tokyo'",
            code="unknown-timezone",
        )
    local = pd.DatetimeIndex(seconds.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.to_numpy("M8[s]").astype(np.int64))


def live_quote(days: Integers, clocks: Integers) -> int | None:
    """Return the position of the latest row if it is a live quote, and otherwise None.

    It is one if the other rows keep to a few times of day, and it is at another.
    """
    if len(days) < 4 or not clocks.any():
        return None
    seconds = days * DAY + clocks
    last = int(seconds.argmax())
    earlier = seconds < seconds[last]
    slots = (clocks[earlier] + 300) % DAY // 600
    strays = np.bincount(slots)[slots] < max(2, len(days) // 20)
    if not clocks[last] or strays.sum() > len(days) // 20 or np.sum(~earlier) > 1:
        return None
    # Summer time moves a close by an hour.
    clocks_change = np.datetime64(int(days[last]), "D").item().month in (3, 4, 9, 10, 11)
    shifts = clocks[earlier] - clocks[last] + np.array([[0], [3600], [-3600]]) * clocks_change
    is_new = np.all((shifts + 330) % DAY > 660)
    return last if is_new or days[last] in days[earlier] else None
