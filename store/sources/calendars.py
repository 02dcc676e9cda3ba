"""When an exchange's day is over, and how many of its sessions a market has missed.

Building an exchange_calendars calendar works out every holiday from 1970 to 2200, whatever range
is asked for, which takes up to seconds. So we read the calendar's rules and apply them only to
the days in question. A calendar is advice: where it has no answer, weekdays stand in.
"""

import logging
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache, lru_cache
from itertools import groupby
from statistics import median
from typing import Any
from zoneinfo import ZoneInfo

log = logging.getLogger(__name__)

# Closing auctions and delayed feeds move a day's last price for a while after the bell.
SETTLING = timedelta(minutes=30)

_DAY = timedelta(days=1)
_MONDAY_TO_FRIDAY = "1111100"
# Years that were over when the oldest exchange_calendars that we accept came out. They show what
# a calendar's year looks like when it is listed in full.
_PAST_YEARS = range(2016, 2026)
# A calendar with fewer dated holidays than this in a usual year has only one-off closures.
_FEWEST_DATED_EACH_YEAR = 2
# A night asks the same few questions for thousands of markets.
_ANSWERS_KEPT = 4096


def is_calendar(name: str) -> bool:
    """Whether exchange_calendars knows this name or alias."""
    return _rules(name) is not None


def last_closed_day(calendar: str | None, now: datetime, timezone: str | None = None) -> date:
    """The latest date whose bar can be final at `now`. It need not be a session.

    A half day counts as closed at the usual time. With no calendar, a day closes at midnight in
    `timezone`, or in UTC.
    """
    return _last_closed_day(calendar, now.astimezone(UTC), timezone)


@lru_cache(_ANSWERS_KEPT)
def _last_closed_day(calendar: str | None, now: datetime, timezone: str | None) -> date:
    rules = _rules(calendar)
    if rules is None:
        return now.astimezone(ZoneInfo(timezone) if timezone else UTC).date() - _DAY
    today = now.astimezone(rules.tz).date()
    changes = [at for since, at in rules.close_times if since is None or since.date() <= today]
    close = changes[-1] if changes else rules.close_times[0][1]
    # Seoul closes an hour late on the day of the university entrance exam.
    for *_, delay, days in getattr(rules, "special_offsets_adhoc", None) or ():
        if delay is not None and today in days.date:
            close = (datetime.combine(today, close) + delay).time()
    return last_settled_day(now, close, rules.tz) - timedelta(days=rules.close_offset)


def last_settled_day(now: datetime, close: time, zone: tzinfo) -> date:
    """The latest date on which the clocks of `zone` passed `close` long enough before `now`."""
    local = (now.astimezone(UTC) - SETTLING).astimezone(zone)
    return local.date() if local.time() >= close else local.date() - _DAY


def missed_sessions(calendar: str | None, last_close: date, now: datetime) -> int:
    """How many sessions have closed since the day of `last_close`."""
    return len(_without_holidays(calendar, _working_days(calendar, last_close, now)))


def is_stale(calendar: str | None, last_close: date, now: datetime, allowed: int) -> bool:
    """Whether more than `allowed` sessions were missed. Quicker than counting them."""
    return _is_stale(calendar, last_close, now.astimezone(UTC), allowed)


@lru_cache(_ANSWERS_KEPT)
def _is_stale(calendar: str | None, last_close: date, now: datetime, allowed: int) -> bool:
    # No zone is more than a day ahead of UTC.
    if now.date().toordinal() + 1 - last_close.toordinal() <= allowed:
        return False
    # No exchange has holidays for two months, so a market dead for years needs no longer look.
    horizon = datetime.combine(last_close, time(), UTC) + timedelta(days=60 + 2 * allowed)
    now = min(now, horizon)
    if len(_working_days(calendar, last_close, now)) <= allowed:
        return False
    return missed_sessions(calendar, last_close, now) > allowed


def knows_holidays(calendar: str | None, day: date) -> bool:
    """Whether there is a calendar, and it lists the holidays of the year of `day`."""
    return _knows_year(calendar, day.year)


@cache
def _knows_year(calendar: str | None, year: int) -> bool:
    """A calendar that states its last day is taken at its word.

    Any other has rules, which hold for ever, and dated holidays (lunar ones, or those that a
    government names each year), which run out. It knows a year that has half its usual number.
    """
    rules = _rules(calendar)
    if rules is None:
        return False
    if (last := rules.bound_max()) is not None:
        return bool(date(year, 12, 31) <= last.date())
    if year <= _PAST_YEARS[-1]:
        return True
    dated = Counter(day.year for day in _dates(rules.adhoc_holidays))
    usual = median(dated[past] for past in _PAST_YEARS)
    return usual < _FEWEST_DATED_EACH_YEAR or dated[year] >= usual / 2


@cache
def longest_closure(calendar: str | None) -> int:
    """The most working days in a row that the exchange was shut in 2016 to 2025. 0 if unknown.

    It may be shut as long again in a year whose holidays are not known.
    """
    rules = _rules(calendar)
    if calendar is None or rules is None:
        return 0
    first, last = _PAST_YEARS[0], _PAST_YEARS[-1]
    holidays = _holidays(calendar, first, last)
    days = _working_days_between(rules, date(first, 1, 1), date(last, 12, 31))
    spells = groupby(days, key=holidays.__contains__)
    return max((len(list(spell)) for shut, spell in spells if shut), default=0)


def _working_days(calendar: str | None, last_close: date, now: datetime) -> list[date]:
    """The closed days after `last_close` that belong to the exchange's working week."""
    last = last_closed_day(calendar, now)
    return _working_days_between(_rules(calendar), last_close + _DAY, last)


def _working_days_between(rules: Any, first: date, last: date) -> list[date]:
    days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return [day for day in days if _weekmask(rules, day)[day.weekday()] == "1"]


def _weekmask(rules: Any, day: date) -> str:
    if rules is None:
        return _MONDAY_TO_FRIDAY
    for first, last, mask in getattr(rules, "special_weekmasks", None) or ():
        if (first is None or first.date() <= day) and (last is None or day <= last.date()):
            return str(mask)
    return str(rules.weekmask)


def _without_holidays(calendar: str | None, days: list[date]) -> list[date]:
    if not days or _rules(calendar) is None:
        return days
    holidays = _holidays(calendar, days[0].year, days[-1].year)
    return [day for day in days if day not in holidays]


@cache
def _holidays(calendar: str, first_year: int, last_year: int) -> frozenset[date]:
    import pandas as pd

    rules = _rules(calendar)
    try:
        start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
        start, end = max(start, rules.bound_min() or start), min(end, rules.bound_max() or end)
        if start > end:
            return frozenset()
        holidays = list(rules.adhoc_holidays)
        if (regular := rules.regular_holidays) is not None:
            holidays.extend(regular.holidays(start, end))
        return _dates(holidays)
    except Exception as error:
        log.warning("Calendar %s gave no holidays (%s); counting weekdays.", calendar, error)
        return frozenset()


def _dates(holidays: Iterable[Any]) -> frozenset[date]:
    import pandas as pd

    return frozenset(pd.DatetimeIndex(list(holidays)).date)


@cache
def _rules(calendar: str | None) -> Any:
    """The calendar without its schedule: zone, hours, week and holiday rules. None if unknown."""
    if calendar is None:
        return None
    import exchange_calendars

    if calendar not in exchange_calendars.get_calendar_names():
        return None
    name = exchange_calendars.resolve_alias(calendar)
    classes = [exchange_calendars.ExchangeCalendar]
    for cls in classes:
        if cls.name == name:
            # The library offers no way to the rules but its constructor, which is the slow part.
            return object.__new__(cls)
        classes.extend(cls.__subclasses__())
    return None


def find_zone(name: str) -> ZoneInfo | None:
    """ZoneInfo refuses a name in several ways, by whether it looks like a path or a folder."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
