"""Times of day, and the day that a stamp belongs to."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.options import setting
from store.sources.files.table import Integers, TextColumn, encode

DAY = 86400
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


def evenings_before(seconds: Integers) -> Integers:
    """The Sundays of a week of evenings from Sunday to Thursday: midnights east of Greenwich."""
    late = (seconds % DAY >= 10 * 3600) & (seconds % 900 == 0)
    weekday = (seconds // DAY + 3) % 7
    sundays, others = late & (weekday == 6), late & np.isin(weekday, (4, 5))
    return np.flatnonzero(sundays & (late.sum() > 1) & (sundays.sum() > 4 * others.sum()))


def local_seconds(seconds: Integers, lines: Integers, timezone: str | None) -> Integers:
    """From UTC to the exchange's time."""
    if timezone is None:
        if len(sundays := evenings_before(seconds)):
            raise PriceFileError(
                f"line {lines[sundays[0]]}: this time is a Sunday in UTC but may be Monday at the "
                f"exchange; {setting('timezone')}, for example to 'Europe/Berlin' or 'Asia/Tokyo', "
                "or to 'UTC' to keep the Sundays"
            )
        return seconds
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
    latest = int(np.argmax(days * DAY + clocks))
    rest = np.delete(clocks, latest) // 60
    usual = [(rest[0] + shift) % 1440 for shift in (-60, 0, 60)]
    is_odd = clocks[latest] > 0 and clocks[latest] // 60 not in usual
    return latest if is_odd and np.isin(rest, usual).all() else None
