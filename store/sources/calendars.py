"""When an exchange's day is over, and how many of its sessions a market has missed.

Building an exchange_calendars calendar works out every holiday from 1970 to 2200, whatever range
is asked for, which takes up to seconds. So we read the calendar's rules and apply them only to
the days in question. A calendar is advice: where it has no answer, weekdays stand in.
"""

import logging
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

log = logging.getLogger(__name__)

# Closing auctions and delayed feeds move a day's last price for a while after the bell.
SETTLING = timedelta(minutes=30)

_DAY = timedelta(days=1)
_MONDAY_TO_FRIDAY = "1111100"


def is_calendar(name: str) -> bool:
    """Whether exchange_calendars knows this name or alias."""
    return _rules(name) is not None


def last_closed_day(calendar: str | None, now: datetime, timezone: str | None = None) -> date:
    """The latest date whose bar can be final at `now`. It need not be a session.

    A half day counts as closed at the usual time. With no calendar, a day closes at midnight in
    `timezone`, or in UTC.
    """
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
    # No zone is more than a day ahead of UTC.
    if now.astimezone(UTC).date().toordinal() + 1 - last_close.toordinal() <= allowed:
        return False
    # No exchange has holidays for two months, so a market dead for years needs no longer look.
    horizon = datetime.combine(last_close, time(), UTC) + timedelta(days=60 + 2 * allowed)
    now = min(now, horizon)
    if len(_working_days(calendar, last_close, now)) <= allowed:
        return False
    return missed_sessions(calendar, last_close, now) > allowed


def knows_holidays(calendar: str | None, day: date) -> bool:
    """Whether there is a calendar, and its holidays reach as far as `day`."""
    rules = _rules(calendar)
    return rules is not None and (rules.bound_max() is None or day <= rules.bound_max().date())


def _working_days(calendar: str | None, last_close: date, now: datetime) -> list[date]:
    """The closed days after `last_close` that belong to the exchange's working week."""
    rules = _rules(calendar)
    ordinals = range(last_close.toordinal() + 1, last_closed_day(calendar, now).toordinal() + 1)
    days = map(date.fromordinal, ordinals)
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
        return frozenset(pd.DatetimeIndex(holidays).date)
    except Exception as error:
        log.warning("Calendar %s gave no holidays (%s); counting weekdays.", calendar, error)
        return frozenset()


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
            return object.__new__(cls)
        classes.extend(cls.__subclasses__())
    return None
