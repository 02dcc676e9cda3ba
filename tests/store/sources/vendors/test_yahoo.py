import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest

from store.errors import SourceError, UnknownSymbolError
from store.sources.vendors import fetch_yahoo, yahoo_client
from tests.servers import EMPTY, HANG, HANG_UP, HTML_PAGE, FakeYahoo, Reply, Request, vendors_at

WEEK = pd.Series([100.0, 101.5, 99.25, 102.0, 103.0], pd.bdate_range("2025-01-13", periods=5))


@pytest.fixture
def yahoo():
    with FakeYahoo() as server, vendors_at(yahoo=server.url):
        server.serve("^X", WEEK)
        yield server


def fetch(symbol="^X", start=None, now="2025-11-01", calendar=None):
    now = datetime.fromisoformat(now).replace(tzinfo=UTC)
    return fetch_yahoo(symbol, start=start, now=now, calendar=calendar)


def days(closes):
    return [f"{day:%Y-%m-%d}" for day in closes.index]


def serve_edited(yahoo, closes, edit):
    request = Request("GET", "/v8/finance/chart/^X", {"period1": 0, "period2": 2**40}, b"")
    reply = json.loads(yahoo.render(request, closes).body)
    edit(reply["chart"]["result"][0])
    yahoo.serve("^X", Reply(200, json.dumps(reply)))


def test_closes_come_as_floats_on_naive_dates_from_the_start_day_on(yahoo):
    closes = fetch(start=date(2025, 1, 15))
    assert closes.to_dict() == WEEK[2:].to_dict()
    assert (closes.dtype, closes.index.dtype) == ("float64", "datetime64[ns]")
    assert len(yahoo.asked("^X")) == 1


def test_all_history_goes_back_over_a_century(yahoo):
    yahoo.serve("^X", pd.Series([9.0, 17.66], pd.to_datetime(["1920-01-02", "1927-12-30"])))
    assert days(fetch()) == ["1920-01-02", "1927-12-30"]


def test_the_adjusted_close_wins(yahoo):
    def halve(chart):
        chart["indicators"]["adjclose"] = [{"adjclose": list(WEEK / 2)}]

    serve_edited(yahoo, WEEK, halve)
    assert list(fetch()) == list(WEEK / 2)


def test_a_reply_with_closes_only_is_enough(yahoo):
    serve_edited(
        yahoo, WEEK, lambda chart: chart.update(indicators={"quote": [{"close": list(WEEK)}]})
    )
    assert list(fetch()) == list(WEEK)


def test_a_midnight_stamp_that_is_an_hour_early_keeps_its_day(yahoo):
    yahoo.serve("^X", WEEK.shift(-1, freq="D"), opens="23:00", closes="23:59")
    assert days(fetch()) == days(WEEK)


def test_sydneys_monday_stays_monday(yahoo):
    yahoo.serve("^X", WEEK, timezone="Australia/Sydney", opens="10:00")
    assert days(fetch(start=date(2025, 1, 13))) == days(WEEK)


@pytest.mark.parametrize("calendar", ["XNYS", None])
@pytest.mark.parametrize(
    ("now", "last"),
    [
        ("2025-01-17 18:00", "2025-01-16"),
        ("2025-01-17 21:05", "2025-01-16"),
        ("2025-01-17 21:30", "2025-01-17"),
        ("2025-01-15 18:00", "2025-01-14"),
        ("2025-01-15 23:00", "2025-01-15"),
    ],
)
def test_no_bar_is_given_before_its_day_has_closed(yahoo, calendar, now, last):
    assert days(fetch(now=now, calendar=calendar))[-1] == last


def test_a_late_session_that_only_the_reply_knows_of_is_waited_for(yahoo):
    yahoo.serve("^X", WEEK, closes="18:00")
    assert days(fetch(now="2025-01-17 22:00", calendar="XNYS"))[-1] == "2025-01-16"


def test_without_calendar_or_trading_hours_only_earlier_days_count(yahoo):
    serve_edited(yahoo, WEEK, lambda chart: chart["meta"].pop("currentTradingPeriod"))
    assert days(fetch(now="2025-01-18 03:00"))[-1] == "2025-01-16"


def test_missing_days_are_dropped_and_suspect_prices_kept(yahoo):
    yahoo.serve("^X", pd.Series([492, np.nan, 48754, 0, -3], WEEK.index))
    assert list(fetch()) == [492, 48754, 0, -3]


@pytest.mark.parametrize("day", [1, 4])
@pytest.mark.parametrize(
    ("sent", "kept"), [([7, 8], [7, 8]), ([7, 7], [7]), ([np.nan, 8], [8]), ([7, np.nan], [7])]
)
def test_every_different_close_of_a_day_is_kept(yahoo, day, sent, kept):
    twice = pd.Series(sent, [WEEK.index[day]] * 2)
    yahoo.serve("^X", pd.concat([WEEK[:day], twice, WEEK[day + 1 :]]))
    assert list(fetch()) == [*WEEK[:day], *kept, *WEEK[day + 1 :]]


def test_the_latest_quote_replaces_its_own_days_bar(yahoo):
    def stamp_as_latest(chart):
        chart["timestamp"][-1] = chart["meta"]["regularMarketTime"]

    serve_edited(yahoo, pd.concat([WEEK, WEEK[-1:] + 0.01]), stamp_as_latest)
    assert list(fetch()) == [*WEEK[:-1], 103.01]


def london(text):
    return int(pd.Timestamp(text, tz="Europe/London").timestamp())


def serve_fx(yahoo, bars, quoted, period):
    """Daily bars, then a quote of 7 at the time `quoted`. Trading is on the day `period`."""

    def edit(chart):
        stamps = [*(london(day) for day in bars.index), london(quoted)]
        hours = {"start": london(period), "end": london(f"{period} 23:59")}
        chart.update(timestamp=stamps, indicators={"quote": [{"close": [*bars, 7]}]})
        chart["meta"].update(
            exchangeTimezoneName="Europe/London",
            regularMarketTime=stamps[-1],
            currentTradingPeriod={"regular": hours},
        )

    serve_edited(yahoo, WEEK, edit)


@pytest.mark.parametrize("calendar", [None, "24/5"])
@pytest.mark.parametrize("period", ["2025-01-17", "2025-01-20"])
@pytest.mark.parametrize("quoted", ["2025-01-18 04:30:16", "2025-01-18 00:05", "2025-01-19 21:10"])
def test_a_weekend_quote_is_not_a_close(yahoo, calendar, period, quoted):
    serve_fx(yahoo, WEEK, quoted, period)
    assert fetch(calendar=calendar).to_dict() == WEEK.to_dict()


@pytest.mark.parametrize("period", ["2025-01-17", "2025-01-20"])
@pytest.mark.parametrize("quoted", ["2025-01-17 21:59", "2025-01-17 22:00:05"])
def test_fridays_last_quote_is_fridays_close(yahoo, period, quoted):
    serve_fx(yahoo, WEEK[:-1], quoted, period)
    closes = fetch()
    assert (days(closes), closes.iloc[-1]) == (days(WEEK), 7)


@pytest.mark.parametrize("period", ["2025-01-18", "2025-01-19"])
def test_a_market_that_trades_on_saturdays_keeps_its_saturday(yahoo, period):
    every_day = pd.Series(5.0, pd.date_range("2025-01-08", "2025-01-17"))
    serve_fx(yahoo, every_day, "2025-01-18 23:58", period)
    assert days(fetch())[-1] == "2025-01-18"


@pytest.mark.parametrize(("bars", "close"), [(WEEK, 103), (WEEK[:-1], 7)])
def test_a_quote_hours_after_the_bell_counts_only_if_its_day_has_no_bar(yahoo, bars, close):
    def quote_late(chart):
        chart["timestamp"][-1] = chart["meta"]["regularMarketTime"] = london("2025-01-17 23:20")

    serve_edited(yahoo, pd.concat([bars, pd.Series(7.0, WEEK.index[-1:])]), quote_late)
    assert list(fetch()) == [*WEEK[:-1], close]


def test_the_recorded_saturday_quote_of_the_rupee_is_not_a_close(yahoo, reference_data):
    reply = json.loads((reference_data / "yahoo" / "chart_with_null_INR.json").read_text())
    [chart] = reply["chart"]["result"]
    chart["timestamp"].append(chart["meta"]["regularMarketTime"])
    chart["indicators"]["adjclose"][0]["adjclose"].append(chart["meta"]["regularMarketPrice"])
    yahoo.serve("^X", Reply(200, json.dumps(reply)))
    assert days(fetch())[-1] == "2017-07-13"


@pytest.mark.parametrize("status", [200, 400, 422])
def test_a_refused_range_is_asked_for_again_from_99_years_back(yahoo, status):
    yahoo.serve("^X", WEEK, refuses_a_century=status)
    assert list(fetch()) == list(WEEK)
    asked = yahoo.asked("^X")[-1].query
    assert round((int(asked["period2"]) - int(asked["period1"])) / 86400 / 365.25) == 99


@pytest.mark.parametrize("start", [None, date(2025, 1, 13)])
@pytest.mark.parametrize(("status", "key"), [(422, "chart"), (400, "chart"), (401, "finance")])
def test_a_refusal_shows_yahoos_explanation(yahoo, start, status, key):
    error = {"result": None, "error": {"code": "No", "description": "Not\ntoday"}}
    yahoo.fail("^X", Reply(status, json.dumps({key: error})))
    with pytest.raises(SourceError, match=rf"Yahoo says: Not today \(HTTP {status}\)"):
        fetch(start=start)


def test_a_symbol_in_lower_case_is_fetched(yahoo):
    assert list(fetch("^x")) == list(WEEK)


def test_an_isin_is_looked_up(yahoo, tmp_path):
    import yfinance

    yfinance.set_tz_cache_location(str(tmp_path))  # Where yfinance remembers an ISIN's ticker.
    yahoo.serve(None, Reply(200, json.dumps({"quotes": [{"symbol": "^X"}], "news": []})))
    assert list(fetch("US0378331005")) == list(WEEK)


def test_monthly_bars_are_refused(yahoo):
    serve_edited(yahoo, WEEK, lambda chart: chart["meta"].update(dataGranularity="1mo"))
    with pytest.raises(SourceError, match="bars of 1mo"):
        fetch()


def test_a_revision_is_seen_by_the_same_process(yahoo):
    fetch()
    yahoo.serve("^X", WEEK * 2)
    assert list(fetch()) == list(WEEK * 2)


@pytest.mark.parametrize(
    ("reply", "cause", "code"),
    [
        (EMPTY, "empty", "empty-reply"),
        (HTML_PAGE, "HTML page", "html-reply"),
        (Reply(200, '{"chart": {"result": [], "error": null}}'), "empty", "empty-reply"),
        (Reply(200, '{"chart": {"error": {"description": "No"}}}'), "says: No", "vendor-refused"),
        (Reply(200, '{"chart": {"res'), "cannot be read", "JSONDecodeError"),
        (Reply(200, "[1]"), "cannot be read", "TypeError"),
        (Reply(403, "Forbidden"), "HTTP 403", "http-403"),
        (Reply(503), "HTTP 503", "http-503"),
        (Reply(429), "HTTP 429", "rate-limited"),
        (HANG_UP, "the connection failed", "connection-failed"),
    ],
)
def test_a_useless_reply_fails_by_symbol_and_cause_and_is_not_remembered(yahoo, reply, cause, code):
    yahoo.fail("^X", reply)
    with pytest.raises(SourceError, match=rf"Yahoo \^X: .*{cause}") as raised:
        fetch()
    assert raised.value.code == code
    yahoo.serve("^X", WEEK)
    assert list(fetch()) == list(WEEK)


@pytest.mark.parametrize("span", [{"start": date(2025, 6, 1)}, {"now": "2024-01-01"}])
def test_a_range_without_closes_is_an_error(yahoo, span):
    with pytest.raises(UnknownSymbolError, match="empty"):
        fetch(**span)


@pytest.mark.parametrize("symbol", ["NOPE", "", "^X?a", "^X/"])
def test_an_unknown_symbol_fails_without_retries(yahoo, symbol):
    with pytest.raises(UnknownSymbolError, match="unknown symbol"):
        fetch(symbol)
    assert len(yahoo.asked(symbol)) <= 1


@pytest.mark.parametrize("fault", [Reply(429), Reply(500), Reply(503, HTML_PAGE.body), HANG_UP])
def test_a_passing_fault_is_retried(yahoo, fault):
    yahoo.fail("^X", fault, times=3)
    assert list(fetch()) == list(WEEK)


def test_a_lasting_fault_ends_after_four_requests(yahoo):
    yahoo.fail("^X", Reply(429))
    with pytest.raises(SourceError, match=r"HTTP 429.*4 tries"):
        fetch()
    assert len(yahoo.asked("^X")) == 4


def test_a_silent_server_times_out():
    with FakeYahoo() as yahoo, vendors_at(yahoo=yahoo.url, request=0.05):
        yahoo.fail("^X", HANG)
        with pytest.raises(SourceError, match="no reply in time"):
            fetch()


def test_prices_come_even_if_the_cookie_servers_fail(yahoo):
    yahoo.fail(None, Reply(503))
    yahoo.fail("^X", Reply(401), times=1)  # makes yfinance ask for new cookies
    assert list(fetch()) == list(WEEK)
    assert yahoo.asked(None)


def test_forty_symbols_need_one_cookie_and_a_refusal_gets_a_new_one(yahoo):
    yahoo_client._client.cache_clear()
    symbols = [f"S{number}" for number in range(40)]
    for symbol in symbols:
        yahoo.serve(symbol, WEEK)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fetch, symbols))
    assert [request.path for request in yahoo.asked(None)] == ["/", "/v1/test/getcrumb"]
    assert len(yahoo.requests) == 42
    yahoo.fail("^X", Reply(401), times=1)
    assert list(fetch()) == list(WEEK)
    assert len(yahoo.asked(None)) > 2


def test_threads_get_their_own_prices_and_errors(yahoo):
    def outcome(number):
        try:
            return list(fetch(f"S{number}"))
        except SourceError as error:
            return str(error)

    for number in range(1, 16, 2):
        yahoo.serve(f"S{number}", WEEK * number)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(outcome, range(16))) == [
            list(WEEK * n) if n % 2 else f"Yahoo S{n}: unknown symbol, HTTP 404" for n in range(16)
        ]


def test_nothing_is_cached_on_disk(yahoo, monkeypatch):
    """If this fails, see whether yfinance has renamed the methods that our client overrides."""
    from yfinance import cache

    opened = []
    for name in ("get_cookie_cache", "get_tz_cache"):
        monkeypatch.setattr(cache, name, partial(opened.append, name))
    yahoo.fail("^X", Reply(401), times=1)  # makes yfinance ask for new cookies
    assert list(fetch()) == list(WEEK)
    assert opened == []


def test_the_callers_own_yfinance_is_left_as_it_was(yahoo, tmp_path):
    import yfinance
    from yfinance.data import YfData

    yfinance.set_tz_cache_location(str(tmp_path))
    before = YfData()._session, yfinance.config.debug.hide_exceptions
    fetch()
    assert (YfData()._session, yfinance.config.debug.hide_exceptions) == before
    with ThreadPoolExecutor(1) as other_thread:
        table = other_thread.submit(yfinance.Ticker("^X").history, start="2025-01-01").result()
    assert list(table["Close"]) == list(WEEK)
    assert list(tmp_path.glob("tkr-tz*"))


@pytest.mark.parametrize(
    ("name", "rows", "first", "last"),
    [
        ("AAPL", 127, "2025-04-30", "2025-10-29"),
        ("ASX_timezone", 64, "2021-10-13", "2022-01-13"),
        ("IBM_pre1970", 10, "1962-01-02", "2021-01-08"),
        ("MUV2_with_null", 123, "2017-11-27", "2018-05-25"),
        ("TSLA_long", 3303, "2010-06-29", "2023-08-11"),
        ("with_null_INR", 3, "2017-07-10", "2017-07-13"),
    ],
)
def test_recorded_replies_give_their_adjusted_closes(
    yahoo, reference_data, name, rows, first, last
):
    path = reference_data / "yahoo" / f"chart_{name}.json"
    yahoo.serve("^X", path)
    closes = fetch()
    sent = json.loads(path.read_text())["chart"]["result"][0]["indicators"]["adjclose"][0]
    assert list(closes) == [close for close in sent["adjclose"] if close is not None]
    assert (len(closes), days(closes)[0], days(closes)[-1]) == (rows, first, last)
    assert closes.index.day_of_week.max() <= 4


def test_the_recorded_reply_without_bars_is_empty(yahoo, reference_data):
    yahoo.serve("^X", reference_data / "yahoo" / "chart_no_timestamps.json")
    with pytest.raises(UnknownSymbolError, match="empty"):
        fetch()
