"""The shared pause, on a clock that moves only while a fetch sleeps."""

from types import SimpleNamespace

import pytest

from store.sources.vendors import retry as module
from store.sources.vendors.retry import GaveUpError, Throttle


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(module, "time", clock)
    return clock


def refuse(throttle, clock, retry_after=0):
    throttle.pause(asked_at=clock.now, first_pause=2, retry_after=retry_after)
    return throttle.wait()


def test_pauses_double_and_a_sixth_refusal_in_a_row_ends_the_night(clock):
    throttle = Throttle()
    assert throttle.wait() == 0
    assert [refuse(throttle, clock) for _ in range(5)] == [2, 4, 8, 16, 32]
    with pytest.raises(GaveUpError):
        refuse(throttle, clock)
    assert clock.now == 62


def test_prices_make_the_next_pause_short_again(clock):
    throttle = Throttle()
    assert [refuse(throttle, clock) for _ in range(3)] == [2, 4, 8]
    throttle.succeeded(asked_at=clock.now)
    assert refuse(throttle, clock) == 2


def test_requests_that_are_refused_together_share_one_pause(clock):
    throttle = Throttle()
    clock.sleep(1)
    for _ in range(8):
        throttle.pause(asked_at=0, first_pause=2, retry_after=0)
    assert throttle.wait() == 2


def test_all_pauses_together_last_ten_minutes_at_most(clock):
    throttle = Throttle()
    for _ in range(6):
        assert refuse(throttle, clock, retry_after=100) == 100
        throttle.succeeded(asked_at=clock.now)
    with pytest.raises(GaveUpError):
        refuse(throttle, clock)
    assert clock.now == 600
