"""A Yahoo that answers only so many requests a night."""

import time
from unittest import mock

import pytest

import jobs
from jobs.sources import vendors
from tests.markets import closes
from tests.project import assert_same_closes
from tests.servers import FakeYahoo, Reply, vendors_at

SYMBOLS = [f"S{number:02}" for number in range(30)]
SERIES = {symbol: closes(70, seed=seed) for seed, symbol in enumerate(SYMBOLS)}
DAYS = SERIES["S00"].index[60:]


@pytest.fixture
def yahoo(project):
    with FakeYahoo() as server, vendors_at(yahoo=server.url):
        for symbol, series in SERIES.items():
            server.serve(symbol, series)
        project.configure(windows=[100], universes={"us": {"yahoo": SYMBOLS}})
        yield server


@pytest.fixture
def in_turn(monkeypatch):
    """Fetch one symbol at a time. Of several at once, any may get the last of the quota."""
    monkeypatch.setattr(vendors, "FETCHES_AT_ONCE", 1)


def night(project, yahoo, number, quota):
    """Return the markets that were brought up to date."""
    yahoo.quota = quota
    jobs.run(project.config, as_of=DAYS[number].date())
    markets = project.catalog().markets
    return {name for name, market in markets.items() if market.last_close == DAYS[number].date()}


def test_with_a_quota_of_20_each_of_30_symbols_is_fetched_within_two_nights(
    project, yahoo, in_turn
):
    nights = [night(project, yahoo, number, quota=20) for number in range(4)]
    assert [len(fetched) for fetched in nights] == [20] * 4
    for number in range(3):
        assert nights[number] | nights[number + 1] == set(SYMBOLS)
    assert night(project, yahoo, 4, quota=30) == set(SYMBOLS)
    assert project.last_run()["outcome"] == "done"
    assert project.catalog().sources == {}


def test_markets_in_sections_of_their_own_take_turns_too(project, yahoo, in_turn):
    project.configure(universes={}, markets={symbol: {"yahoo": symbol} for symbol in SYMBOLS})
    nights = [night(project, yahoo, number, quota=12) for number in range(3)]
    assert set.union(*nights) == set(SYMBOLS)


def test_symbols_that_always_fail_do_not_starve_the_others(project, yahoo, in_turn):
    unknown = [f"GONE{number}" for number in range(25)]
    project.configure(universes={"us": {"yahoo": ["BROKEN", *unknown, *SYMBOLS[:10]]}})
    yahoo.fail("BROKEN", Reply(500))
    nights = [night(project, yahoo, number, quota=20) for number in range(4)]
    assert nights[0] | nights[1] == nights[2] | nights[3] == set(SYMBOLS[:10])


def test_a_market_that_is_overtaken_keeps_its_place_in_the_queue(project, yahoo, monkeypatch):
    fetch = vendors.VENDORS["yahoo"]

    def fetch_s00_last(symbol, **options):
        while symbol == "S00" and yahoo.quota > 0:
            time.sleep(0.01)
        return fetch(symbol, **options)

    assert night(project, yahoo, 0, quota=0) == set()
    with mock.patch.dict(vendors.VENDORS, yahoo=fetch_s00_last):
        second = night(project, yahoo, 1, quota=20)
    assert len(second) == 20
    assert "S00" not in second
    monkeypatch.setattr(vendors, "FETCHES_AT_ONCE", 1)
    assert night(project, yahoo, 2, quota=10) == set(SYMBOLS) - second


def test_an_adjusted_market_gets_its_history_though_the_quota_is_used_up(project, yahoo):
    night(project, yahoo, 0, quota=30)
    yahoo.serve("S29", SERIES["S29"] * 0.98)
    assert set(SYMBOLS) - night(project, yahoo, 1, quota=30) == {"S29"}
    assert night(project, yahoo, 2, quota=30) == set(SYMBOLS)
    assert_same_closes(project.closes("S29"), (SERIES["S29"] * 0.98)[: DAYS[2]])


def test_a_vendor_that_refuses_everything_is_soon_left_alone_and_nobody_departs(project, yahoo):
    night(project, yahoo, 0, quota=30)
    yahoo.requests.clear()
    assert night(project, yahoo, 1, quota=0) == set()
    fetches_at_once, refusals_in_a_row = 4, 6
    assert sum(map(len, map(yahoo.asked, SYMBOLS))) <= fetches_at_once * refusals_in_a_row
    assert all("429" in why for why in project.last_run()["failed_markets"].values())
    assert not any(market.labels.departed for market in project.catalog().markets.values())


def test_one_refusal_pauses_all_fetches(project, yahoo, monkeypatch):
    times, answer = [], yahoo.answer

    def noting(request):
        if yahoo.symbol(request):
            times.append((time.monotonic(), yahoo.symbol(request)))
        return answer(request)

    monkeypatch.setattr(yahoo, "answer", noting)
    yahoo.fail("S05", Reply(429, headers={"Retry-After": "1"}), times=1)
    assert night(project, yahoo, 0, quota=100) == set(SYMBOLS)
    refused_at = next(when for when, symbol in times if symbol == "S05")
    # Those that were on their way are answered, and then nothing is asked until the pause is over.
    assert not [symbol for when, symbol in times if 0.5 < when - refused_at < 1]
    assert sum(when - refused_at >= 1 for when, _ in times) > 10
