"""Find when an exchange's trading day is over, and how many sessions a market has missed.

When exchange_calendars builds a calendar, it computes every holiday from 1970 to 2200, whatever
range is asked for. That can take seconds. So this module reads the calendar's rules, and applies
them only to the days in question. Where a calendar has no answer, every weekday counts as a
session.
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

# Closing auctions and delayed feeds can change a day's last price for this long after the close.
SETTLING = timedelta(minutes=30)

_DAY = timedelta(days=1)
_MONDAY_TO_FRIDAY = "1111100"
# These years had ended when the oldest supported exchange_calendars was released. So their holidays
# are listed in full, and show how many a calendar usually has.
_PAST_YEARS = range(2016, 2026)
# If a calendar lists fewer holidays by date than this in a usual year, they are one-off closures.
_FEWEST_DATED_EACH_YEAR = 2
# The size of the caches. A run asks the same few questions for thousands of markets.
_CACHE_SIZE = 4096


def is_calendar(name: str) -> bool:
    """Return whether exchange_calendars knows this name or alias."""
    return _rules(name) is not None


def are_one_calendar(names: Iterable[str]) -> bool:
    """Return whether these all name the same calendar, as XNYS and XNAS do."""
    return len({type(_rules(name)) for name in names}) <= 1


def last_closed_day(calendar: str | None, now: datetime, timezone: str | None = None) -> date:
    """Return the latest date whose close can be final at `now`. It need not be a trading day.

    A day with an early close counts as closed at the usual time. Without a calendar, a day closes
    at midnight in `timezone`, or in UTC.
    """
    return _last_closed_day(calendar, now.astimezone(UTC), timezone)


@lru_cache(_CACHE_SIZE)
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
    """Return the latest date whose closing time in `zone` is at least `SETTLING` before `now`."""
    local = (now.astimezone(UTC) - SETTLING).astimezone(zone)
    return local.date() if local.time() >= close else local.date() - _DAY


def missed_sessions(calendar: str | None, last_close: date, now: datetime) -> int:
    """Return the number of sessions that have closed since the day of `last_close`."""
    return len(_without_holidays(calendar, _working_days(calendar, last_close, now)))


def is_stale(calendar: str | None, last_close: date, now: datetime, allowed: int) -> bool:
    """Return whether more than `allowed` sessions were missed. This is quicker than counting."""
    return _is_stale(calendar, last_close, now.astimezone(UTC), allowed)


@lru_cache(_CACHE_SIZE)
def _is_stale(calendar: str | None, last_close: date, now: datetime, allowed: int) -> bool:
    # No zone is more than a day ahead of UTC.
    if now.date().toordinal() + 1 - last_close.toordinal() <= allowed:
        return False
    # No exchange closes for two months. So even if a market stopped years ago, it is enough to
    # check the first months after its last close.
    horizon = datetime.combine(last_close, time(), UTC) + timedelta(days=60 + 2 * allowed)
    now = min(now, horizon)
    if len(_working_days(calendar, last_close, now)) <= allowed:
        return False
    return missed_sessions(calendar, last_close, now) > allowed


def knows_holidays(calendar: str | None, day: date) -> bool:
    """Return whether there is a calendar, and it lists the holidays of the year of `day`."""
    return _knows_year(calendar, day.year)


@cache
def _knows_year(calendar: str | None, year: int) -> bool:
    """Return whether a calendar lists the holidays of a year.

    If the calendar states its last day, that decides. Otherwise it has holidays given by rules,
    which never run out, and holidays listed by date, which do: lunar ones, and those that a
    government announces each year. A year counts as known if it has at least half the usual number
    of listed dates.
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
    """Return the most working days in a row that the exchange was closed in 2016 to 2025.

    In a year whose holidays are not known, it may close for as long again. The result is 0 for an
    unknown calendar.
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
    """Return the days after `last_close` that are over and in the exchange's working week."""
    last = last_closed_day(calendar, now)
    return _working_days_between(_rules(calendar), last_close + _DAY, last)


def _working_days_between(rules: Any, first: date, last: date) -> list[date]:
    days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return [day for day in days if _weekmask(rules, day)[day.weekday()] == "1"]


def _weekmask(rules: Any, day: date) -> str:
    """Return the working week in force on `day`: seven digits from Monday, 1 for a working day."""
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
    """Return a calendar's time zone, hours, working week and holiday rules, or None if unknown."""
    if calendar is None:
        return None
    import exchange_calendars

    if calendar not in exchange_calendars.get_calendar_names():
        return None
    name = exchange_calendars.resolve_alias(calendar)
    classes = [exchange_calendars.ExchangeCalendar]
    for cls in classes:
        if cls.name == name:
            # Skip the constructor, which builds the slow schedule. The library has no public way to
            # get the rules without it.
            return object.__new__(cls)
        classes.extend(cls.__subclasses__())
    return None


def find_zone(name: str) -> ZoneInfo | None:
    """Return the time zone of this name, or None if there is none."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):  # The error depends on what the name looks like.
        return None
