from collections import Counter
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import exchange_calendars
import pandas as pd
import pytest

from store.sources import calendars
from store.sources.calendars import (
    is_calendar,
    is_stale,
    knows_holidays,
    last_closed_day,
    longest_closure,
    missed_sessions,
)

CALENDARS = exchange_calendars.get_calendar_names(include_aliases=False)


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
    calendars._knows_year.cache_clear()
    assert knows_holidays("XKRX", date(2027, 1, 8))
    assert knows_holidays("XNYS", date(2027, 1, 8))
    friday = date(2025, 1, 10)
    assert not is_stale("XKRX", friday, utc("2025-01-10 22:30") + timedelta(days=4), allowed=2)
    assert missed_sessions("XKRX", friday, utc("2025-01-12 22:30")) == 0
    assert calendars._holidays.cache_info().misses == 0


@pytest.mark.parametrize("calendar", ["XNYS", "XKRX", "XHKG", "XTAE", "24/7", "24/5", "CMES"])
def test_rules_and_lunar_tables_and_no_holidays_at_all_are_known_for_years_ahead(calendar):
    assert all(knows_holidays(calendar, date(year, 6, 1)) for year in range(2020, 2036))


@pytest.mark.parametrize("calendar", ["XIDX", "XKAR", "XPHS", "XBKK", "XKLS", "XSHG", "XIST"])
def test_dated_holidays_run_out(calendar):
    assert knows_holidays(calendar, date(2025, 12, 31))
    assert not knows_holidays(calendar, date(2055, 1, 1))


def test_no_calendar_knows_no_holidays():
    assert not knows_holidays(None, date(2025, 1, 1))
    assert not knows_holidays("XNOPE", date(2025, 1, 1))
    assert longest_closure(None) == longest_closure("XNOPE") == 0


def test_jakarta_knows_2027_only_if_it_lists_eid():
    sessions = exchange_calendars.get_calendar("XIDX", "2027-03-01", "2027-03-31").sessions
    assert knows_holidays("XIDX", date(2027, 1, 4)) == ("2027-03-10" not in sessions)


@pytest.mark.slow
def test_every_calendar_made_by_object_new_gives_its_holidays_and_knows_no_thin_year(caplog):
    """`object.__new__` skips the constructor. If this fails, a calendar's rules now need it."""
    for calendar in CALENDARS:
        assert last_closed_day(calendar, utc("2025-01-15 12:00")).day in (14, 15)
        holidays = calendars._holidays(calendar, 2022, 2032)
        assert holidays or calendar.startswith("24/")
        count = Counter(day.year for day in holidays)
        fewest = min(count[year] for year in range(2022, 2026))
        for year in range(2026, 2033):
            if knows_holidays(calendar, date(year, 6, 1)):
                assert count[year] >= 2 / 3 * fewest, (calendar, year)
    assert not caplog.records


@pytest.mark.parametrize(
    ("calendar", "weekdays"),
    [
        ("XIDX", 7),  # 11 to 19 June 2018, and 28 March to 7 April 2025
        ("XSHG", 6),  # 9 to 16 February 2024
        ("XTKS", 6),  # 29 April to 6 May 2019
        ("XNYS", 1),
        ("24/7", 0),
    ],
)
def test_the_longest_closure_is_counted_in_working_days(calendar, weekdays):
    assert longest_closure(calendar) == weekdays


def test_a_repeated_question_is_not_confused_by_the_hour_that_clocks_repeat():
    early = datetime(2025, 10, 26, 1, 15, tzinfo=ZoneInfo("Europe/London"))
    days = [last_closed_day("24/7", early.replace(fold=fold)) for fold in (0, 1)]
    assert days == [date(2025, 10, 24), date(2025, 10, 25)]
