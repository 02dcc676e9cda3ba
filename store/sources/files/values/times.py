"""Read times of day, and decide which trading day a time stamp belongs to."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.calendars import find_zone
from store.sources.files.options import setting
from store.sources.files.table import Integers, TextColumn, encode, spread

DAY = 86400
NO_DAY = np.iinfo(np.int64).min
# Every exchange east of Greenwich has its midnight at the same time as one of these zones.
_EASTERN_ZONES = """Europe/Berlin Europe/London Europe/Athens Asia/Riyadh Asia/Jerusalem Asia/Dubai
    Asia/Tehran Asia/Karachi Asia/Kolkata Asia/Dhaka Asia/Bangkok Asia/Shanghai Asia/Tokyo
    Australia/Sydney Pacific/Auckland Africa/Johannesburg Africa/Lagos"""
# The time of day at the end of a stamp, with marks or as in 20240102160000.
_TIME = r"^.*[T _](?P<clock>\d\d?[:.h]\d\d(?:\D.*)?)$|^(?:\d{8}[T ]?| )(?P<bare>\d{6})$"
_CLOCK = re.compile(
    r"(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d))?[.,:\d]*(?:\W?([AP])\.?M\.?)? ?(Z|UTC|GMT)? ?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """The dates and times of one column."""

    days: Integers
    """Days since 1970, or NO_DAY."""
    spelling: str
    """How the dates were written, in words."""
    clocks: Integers
    """Seconds since midnight."""
    utc_offsets: Integers | None = None
    """The offset from UTC in seconds. None if the stamps are dates or local times."""
    warning: str = ""

    @cached_property
    def are_dates(self) -> bool:
        """Tell whether the stamps are plain dates, without a time of day."""
        return self.utc_offsets is None and not self.clocks.any()


def with_clocks(stamps: Stamps, cells: TextColumn) -> Stamps:
    """Add the time of day, and any offset from UTC, that each cell ends with."""
    found = (part.fill_null("") for part in pc.extract_regex(cells, _TIME).flatten())
    codes, distinct = encode(pc.binary_join_element_wise(*found, ""))
    read, has_zones = np.zeros((len(distinct), 2), np.int64), False
    for number, text in enumerate(distinct):
        if parts := _CLOCK.match(text):
            hour, minute, second, half, utc, sign, hours, minutes = parts.groups("")
            hours_in = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
            offset = int(sign + "1") * (int(hours or 0) * 3600 + int(minutes or 0) * 60)
            seconds = hours_in * 3600 + int(minute) * 60 + int(second or 0)
            read[number] = min(seconds, DAY - 1), offset
            has_zones |= bool(utc or sign)
    clocks, offsets = read[codes].T
    # If most stamps are at midnight, they are just dates, whatever their zone.
    has_times = 2 * np.count_nonzero(clocks) > np.count_nonzero(stamps.days != NO_DAY)
    return replace(stamps, clocks=clocks, utc_offsets=offsets if has_zones and has_times else None)


def at_exchange(stamps: Stamps, lines: Integers, timezone: str | None) -> Stamps:
    """Move the stamps to the exchange's own days. Warn or raise if they may be a day off."""
    if stamps.are_dates:
        return stamps
    dated = stamps.days != NO_DAY
    written = stamps.days[dated] * DAY + stamps.clocks[dated]
    utc = written if stamps.utc_offsets is None else written - stamps.utc_offsets[dated]
    if not (timezone and stamps.utc_offsets is not None):
        in_utc = stamps.utc_offsets is not None and not stamps.utc_offsets.any()
        zones = [timezone] if timezone else _EASTERN_ZONES.split()
        doubt, is_off = _check_day_shift(written, utc, in_utc, zones, lines[dated])
        if is_off and not timezone:
            raise PriceFileError(doubt)
        if not (doubt and timezone):
            return replace(stamps, warning=doubt)
    days, clocks = stamps.days.copy(), stamps.clocks.copy()
    days[dated], clocks[dated] = np.divmod(_in_zone(utc, timezone), DAY)
    return replace(stamps, days=days, clocks=clocks)


def _check_day_shift(
    written: Integers, utc: Integers, in_utc: bool, zones: list[str], lines: Integers
) -> tuple[str, bool]:
    """Return why the days as written may not be the exchange's, and whether that is certain.

    Midnight east of Greenwich is the evening before in UTC, so Mondays appear as Sundays. But some
    exchanges trade from Sunday to Thursday, and others every day, so the hour must fit too.
    """

    def doubt(rows: Integers, written_day: str, true_day: str, zone: str) -> str:
        return (
            f"line {lines[rows[0]]}: this time is a {written_day} as written but may be {true_day} "
            f"at the exchange; {setting('timezone')}, for example to {zone!r}, or to 'UTC' to keep "
            "the dates"
        )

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
            f"unknown time zone {timezone!r}; {setting('timezone')} to a name such as 'Asia/Tokyo'"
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
