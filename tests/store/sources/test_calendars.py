from datetime import UTC, date, datetime, timedelta

import exchange_calendars
import pandas as pd
import pytest

from store.sources import calendars
from store.sources.calendars import is_calendar, is_stale, last_closed_day, missed_sessions


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def test_every_name_and_alias_of_the_library_is_a_calendar():
    assert all(map(is_calendar, exchange_calendars.get_calendar_names()))
    assert not is_calendar("XNOPE")
    assert not is_calendar("")


@pytest.mark.parametrize(
    ("calendar", "now", "expected"),
    [
        ("XNYS", "2025-01-15 20:59", "2025-01-14"),
        ("XNYS", "2025-01-15 21:10", "2025-01-14"),  # closed, but not settled
        ("XNYS", "2025-01-15 21:30", "2025-01-15"),
        ("NYSE", "2025-07-15 20:30", "2025-07-15"),  # summer time
        ("XASX", "2025-01-12 23:30", "2025-01-12"),  # Monday morning in Sydney
        ("XASX", "2025-01-13 05:30", "2025-01-13"),
        ("XTKS", "2024-11-01 06:30", "2024-11-01"),
        ("XTKS", "2024-11-05 06:30", "2024-11-04"),  # the close moved to 15:30
        ("XKRX", "2025-11-12 07:10", "2025-11-12"),
        ("XKRX", "2025-11-13 07:10", "2025-11-12"),  # exam day
        ("XSHG", "2040-03-01 08:00", "2040-03-01"),  # beyond the calendar's range
        ("XKRX", "1980-03-03 12:00", "1980-03-03"),  # before its first known hours
        ("24/7", "2025-01-15 23:59", "2025-01-14"),
        ("24/7", "2025-01-16 00:30", "2025-01-15"),
        (None, "2025-01-15 23:59", "2025-01-14"),
        ("XNOPE", "2025-01-15 23:59", "2025-01-14"),
    ],
)
def test_a_day_is_final_once_its_exchange_has_closed_and_settled(calendar, now, expected):
    assert last_closed_day(calendar, utc(now)) == date.fromisoformat(expected)


def test_without_a_calendar_a_day_ends_at_local_midnight():
    assert last_closed_day(None, utc("2025-01-15 14:00"), "Australia/Sydney") == date(2025, 1, 15)


@pytest.mark.parametrize(
    ("calendar", "last_close", "now", "missed"),
    [
        ("XNYS", "2025-04-17", "2025-04-21 12:00", 0),  # Good Friday and a weekend
        ("XNYS", "2025-04-17", "2025-04-21 22:00", 1),
        ("XNYS", "2025-04-25", "2025-04-21 22:00", 0),
        ("XSHG", "2025-09-30", "2025-10-08 22:00", 0),  # Golden Week
        ("XKRX", "2025-01-27", "2025-01-30 22:00", 0),  # lunar New Year
        ("XTAE", "2025-11-06", "2025-11-09 22:00", 1),  # Sunday was a session
        ("XTAE", "2026-01-09", "2026-01-11 22:00", 0),  # and then was not
        ("XSHG", "2040-09-28", "2040-10-05 22:00", 5),  # out of range: weekdays
        ("XKRX", "2060-01-02", "2060-01-09 22:00", 5),
        (None, "2025-04-17", "2025-04-22 12:00", 2),
    ],
)
def test_only_sessions_count_as_missed(calendar, last_close, now, missed):
    market = calendar, date.fromisoformat(last_close), utc(now)
    assert missed_sessions(*market) == missed
    assert [is_stale(*market, allowed) for allowed in range(9)] == [missed > n for n in range(9)]


@pytest.mark.parametrize("calendar", ["XNYS", "XBOM"])
def test_sessions_agree_with_the_calendar_as_the_library_builds_it(calendar):
    sessions = exchange_calendars.get_calendar(calendar, "2023-12-01", "2025-02-28").sessions
    for day in pd.date_range("2023-12-01", "2025-02-28"):
        missed = missed_sessions(calendar, day.date(), utc("2025-02-28 23:00"))
        assert missed == (sessions > day).sum(), day


def test_a_fresh_market_is_judged_without_working_out_holidays():
    calendars._holidays.cache_clear()
    friday = date(2025, 1, 10)
    assert not is_stale("XKRX", friday, utc("2025-01-10 22:30") + timedelta(days=4), allowed=2)
    assert missed_sessions("XKRX", friday, utc("2025-01-12 22:30")) == 0
    assert calendars._holidays.cache_info().misses == 0
