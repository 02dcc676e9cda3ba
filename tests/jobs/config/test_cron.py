from datetime import datetime

import pytest

from jobs.config.cron import cron_trigger


def firings(expression, after, count, timezone="Europe/Rome"):
    trigger, now = cron_trigger(expression, timezone), datetime.fromisoformat(after)
    moments = [trigger.get_next_fire_time(None, now)]
    while len(moments) < count:
        moments.append(trigger.get_next_fire_time(moments[-1], moments[-1]))
    return moments


def stamps(*args):
    return [f"{moment:%d %H:%M%z}" for moment in firings(*args)]


@pytest.mark.parametrize(
    ("weekdays", "expected"),
    [
        ("1-5", "Mon Tue Wed Thu Fri Mon"),
        ("mon-fri", "Mon Tue Wed Thu Fri Mon"),
        ("0", "Sun Sun"),
        ("7", "Sun Sun"),
        ("0-1", "Mon Sun Mon"),
        ("sun-sun", "Sun Sun"),
        ("5-7", "Fri Sat Sun Fri"),
        ("FRI-SUN", "Fri Sat Sun Fri"),
        ("*/3", "Wed Sat Sun Wed"),
    ],
)
def test_weekdays_are_numbered_as_in_cron(weekdays, expected):
    moments = firings(f"30 22 * * {weekdays}", "2025-01-06T00:00Z", len(expected.split()))
    assert " ".join(f"{moment:%a}" for moment in moments) == expected


def test_either_day_of_month_or_weekday_is_enough():
    assert [moment.day for moment in firings("0 9 15 * 1", "2025-01-07T00:00Z", 3)] == [13, 15, 20]


def test_times_are_in_the_stated_zone():
    assert stamps("@daily", "2025-01-06T00:00Z", 1, "Asia/Tokyo") == ["07 00:00+0900"]


def test_a_time_in_the_repeated_hour_fires_once():
    assert stamps("30 2 * * *", "2025-10-25T12:00Z", 2) == ["26 02:30+0200", "27 02:30+0100"]


def test_starting_in_the_second_pass_of_the_repeated_hour_does_not_fire_again():
    assert stamps("30 2 * * *", "2025-10-26T02:10+01:00", 1) == ["27 02:30+0100"]


@pytest.mark.parametrize("minutes", ["30", "30,45"])
def test_a_time_in_the_skipped_hour_fires_once_when_it_ends(minutes):
    assert stamps(f"{minutes} 2 * * *", "2025-03-29T12:00Z", 2) == [
        "30 03:00+0200",
        "31 02:30+0200",
    ]


def test_an_hourly_schedule_keeps_its_pace_through_the_repeated_hour():
    expected = ["26 02:30+0200", "26 02:30+0100", "26 03:30+0100"]
    assert stamps("30 * * * *", "2025-10-26T00:00Z", 3) == expected


@pytest.mark.parametrize(
    ("expression", "timezone", "cause"),
    [
        ("30 22 * *", "UTC", "five fields"),
        ("0 30 22 * * *", "UTC", "five fields"),
        ("61 22 * * *", "UTC", "bad minute"),
        ("*/0 22 * * *", "UTC", "bad minute"),
        ("30 22 * * 8", "UTC", "bad day-of-week"),
        ("0 0 30 2 *", "UTC", "bad day-of-month"),
        ("30 22 * * *", "Mars/Olympus", "unknown time zone 'Mars/Olympus'"),
        ("30 22 * * *", "Europe", "unknown time zone"),
        ("30 22 * * *", "", "unknown time zone"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_cause(expression, timezone, cause):
    with pytest.raises(ValueError, match=cause):
        cron_trigger(expression, timezone)
