from datetime import date

import numpy as np
import pytest

from store.prices.checks import screen
from store.prices.closes import Closes, date_of, day_of

TODAY = date_of(1000)


def series(*values, start=0):
    return Closes(np.arange(start, start + len(values)), np.array(values, float))


def check(offered, stored=None, held=(), *, released=None, kind="price", today=TODAY):
    since = offered.days[0]
    return screen(
        stored or Closes(),
        offered,
        held,
        since=since,
        released=released or {},
        kind=kind,
        today=today,
    )


def summary(held):
    return [(day_of(close.day), close.suspicion) for close in held]


@pytest.mark.parametrize(
    ("values", "accepted", "held"),
    [
        ((492, 48754, 504), [492, 504], [(1, "jump")]),
        ((612, 610, 5.85, 5.87), [612, 610], [(2, "jump"), (3, "jump")]),
        ((10, 0, -1, np.inf, 11), [10, 11], [(day, "not-positive") for day in (1, 2, 3)]),
        ((282.7, 224.84, 236.83), [282.7, 224.84, 236.83], []),
        ((10, 50, 10), [10, 50, 10], []),
    ],
)
def test_suspect_closes_are_held_and_crashes_pass(values, accepted, held):
    closes, doubts = check(series(*values))
    assert (list(closes.values), summary(doubts)) == (accepted, held)


def test_volatility_may_jump_but_not_be_negative():
    closes, held = check(series(1e-5, 1e-3, -1e-6, 1e-5), kind="volatility")
    assert (len(closes), summary(held)) == (3, [(2, "not-positive")])


def test_a_future_date_waits_until_its_source_offers_it_in_time():
    closes, held = check(series(10, 11, start=1000))
    assert (len(closes), summary(held)) == (1, [(1001, "future")])
    assert check(series(10, start=1000), closes, held, today=date(2000, 1, 1))[1] == held
    assert check(series(11, start=1001), closes, held, today=date(2000, 1, 1))[1] == ()


def test_two_closes_for_one_day_are_both_held_until_one_is_released():
    offered = Closes(np.array([0, 1, 1, 2]), np.array([10, 11, 12.5, 13]))
    closes, (held,) = check(offered)
    assert list(closes.days) == [0, 2]
    assert held.reason == "different closes for one day: 11 and 12.5"
    closes, held = check(offered, released={date_of(1): 12.5})
    assert (list(closes.values), held) == ([10, 12.5, 13], ())


def test_a_stored_close_outlives_a_suspect_revision():
    closes, held = check(series(1100, -5, start=1), series(10, 11, 12, 13))
    assert list(closes.values) == [10, 11, 12, 13]
    assert summary(held) == [(1, "jump"), (2, "not-positive")]


def test_after_a_released_jump_either_level_may_follow():
    for values in [(492, 48754, 504, 505), (612, 5.85, 5.87, 5.9)]:
        closes, held = check(series(*values), released={date_of(1): values[1]})
        assert (tuple(closes.values), held) == (values, ())


@pytest.mark.parametrize("seed", range(20))
def test_nights_and_a_backfill_agree(seed):
    rng = np.random.default_rng(seed)
    offered = series(*rng.choice([1, 2, 4, 9, 30, 0, 200], 40))
    stored, held = Closes(), ()
    for end in range(1, 41):
        stored, held = check(offered[max(0, end - 3) : end], stored, held)
    at_once, held_at_once = check(offered)
    assert (list(stored.days), held) == (list(at_once.days), held_at_once)
