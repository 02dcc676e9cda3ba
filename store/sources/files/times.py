"""Times of day, and the day that a stamp belongs to."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.options import setting
from store.sources.files.table import Integers, TextColumn, encode, spread

DAY = 86400
# Between them, these have the midnights of the exchanges east of Greenwich.
_EASTERN_ZONES = """Europe/Berlin Europe/London Europe/Athens Asia/Riyadh Asia/Jerusalem Asia/Dubai
    Asia/Karachi Asia/Kolkata Asia/Bangkok Asia/Shanghai Asia/Tokyo Australia/Sydney
    Pacific/Auckland Africa/Johannesburg Africa/Lagos"""
_CLOCK = re.compile(
    r"(\d+)[:.h](\d\d)(?:[:.](\d\d))?[.,:\d]*(?:\W?([AP])\.?M\.?)? ?(Z|UTC|GMT)? ?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


def read_clocks(cells: TextColumn) -> tuple[Integers, Integers, bool]:
    """Each stamp's seconds since its own midnight and east of UTC, and whether zones are given."""
    found = pc.extract_regex(cells, r"(?:[T _](?P<clock>\d\d?[:.h]\d\d(?:[^\d].*)?))$")
    codes, distinct = encode(found.flatten()[0].fill_null(""))
    clocks, has_zones = np.zeros((len(distinct), 2), np.int64), False
    for number, text in enumerate(distinct):
        if parts := _CLOCK.match(text):
            hour, minute, second, half, utc, sign, hours, minutes = parts.groups("")
            hours_in = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
            east = int(sign + "1") * (int(hours or 0) * 3600 + int(minutes or 0) * 60)
            clocks[number] = hours_in * 3600 + int(minute) * 60 + int(second or 0), east
            has_zones |= bool(utc or sign)
    return clocks[codes, 0], clocks[codes, 1], has_zones


def exchange_times(
    seconds: Integers, lines: Integers, timezone: str | None, in_utc: bool
) -> tuple[Integers, str]:
    """Stamps in the exchange's time, and a warning if they may be a day early.

    Midnight east of Greenwich is the evening before in UTC, which shows as Sundays. But some
    exchanges trade from Sunday to Thursday, and others on every day, so the hour must fit too.
    Stamps that are not known to be `in_utc` may as well be in the exchange's time already.
    """
    if timezone and in_utc:
        return _in_zone(seconds, timezone), ""
    late = np.flatnonzero((seconds % DAY >= 10 * 3600) & (seconds % 900 == 0))
    weekdays = (seconds[late] // DAY + 3) % 7
    thursdays, fridays, saturdays, sundays = np.bincount(weekdays, minlength=7)[3:]
    if len(late) < 2 or not sundays:
        return seconds, ""
    sample = seconds[spread(0, len(seconds), 100)]
    zones = [timezone] if timezone else _EASTERN_ZONES.split()
    midnights = {zone: sample[_in_zone(sample, zone) % DAY == 0] for zone in zones}
    zone = max(zones, key=lambda zone: len(midnights[zone]))
    fits = len(midnights[zone]) >= 0.98 * len(sample) - 1  # One may be a live quote.
    follows_summer_time = fits and np.ptp(midnights[zone] % DAY) > 0
    starts_early = sundays > 4 * (fridays + saturdays) or saturdays > 4 * (thursdays + fridays)
    hour = np.median(seconds[late] % DAY) / 3600
    # No exchange with such a week closes after 18:00, or on the hour from 14:00 UTC on.
    is_no_close = hour > 18 or (in_utc and (fits or hour in range(14, 19)))
    is_early = follows_summer_time or (starts_early and is_no_close)
    if timezone:
        return _in_zone(seconds, timezone) if fits or is_early else seconds, ""
    doubt = (
        f"line {lines[late[weekdays.argmax()]]}: this time is a Sunday in UTC but may be Monday at "
        f"the exchange; {setting('timezone')}, for example to {zone if fits else 'Asia/Tokyo'!r}, "
        "or to 'UTC' to keep the dates"
    )
    if is_early:
        raise PriceFileError(doubt)
    return seconds, doubt if fits and (in_utc or starts_early) else ""


def _in_zone(seconds: Integers, timezone: str) -> Integers:
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise PriceFileError(
            f"unknown time zone {timezone!r}; {setting('timezone')} to a name such as 'Asia/Tokyo'"
        ) from None
    local = pd.DatetimeIndex(seconds.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.to_numpy("M8[s]").astype(np.int64))


def live_quote(days: Integers, clocks: Integers) -> int | None:
    """The latest row, if it alone is at another time of day. Summer time moves a close an hour."""
    if len(days) < 4 or not clocks.any():
        return None
    minutes = clocks // 60
    shifts = (minutes - minutes[days.argmin()]) % 1440
    odd = np.flatnonzero(~np.isin(shifts, (0, 60, 1380)))
    return int(odd[0]) if len(odd) == 1 and days[odd[0]] == days.max() and clocks[odd[0]] else None
