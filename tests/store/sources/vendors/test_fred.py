from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pandas as pd
import pytest

from store.errors import SourceError
from store.sources.vendors import VENDORS
from tests.servers import EMPTY, HANG, HANG_UP, HTML_PAGE, FakeFred, Reply, vendors_at

WEEK = pd.Series([100.1, 101.5, 99.25, 102.0, 103.0], pd.bdate_range("2025-01-13", periods=5))


@pytest.fixture
def fred():
    with FakeFred() as server, vendors_at(fred=server.url):
        server.serve("SP500", WEEK)
        yield server


@pytest.fixture
def pauses(monkeypatch):
    seconds = []
    monkeypatch.setattr("time.sleep", seconds.append)
    return seconds


def fetch(series_id="SP500", start=None, now="2025-11-01"):
    now = datetime.fromisoformat(now).replace(tzinfo=UTC)
    return VENDORS["fred"](series_id, start=start, now=now, calendar=None)


def test_values_run_from_the_start_to_the_last_closed_day(fred):
    closes = fetch(start=date(2025, 1, 14), now="2025-01-16 15:00")
    assert closes.to_dict() == WEEK[1:3].to_dict()
    assert fetch(now="2025-01-16 23:00").to_dict() == WEEK[:4].to_dict()


@pytest.mark.parametrize("header", ["observation_date", "DATE", "\ufeffobservation_date"])
def test_holidays_are_dropped_and_suspect_values_kept(fred, header):
    rows = "1949-05-16,1.5\n1949-05-17,.\n1949-05-18,\n1949-05-19,-2\n1949-05-19,3\n"
    fred.serve("SP500", Reply(200, f"{header},SP500\n{rows}"))
    assert [(day.day, close) for day, close in fetch().items()] == [(16, 1.5), (19, -2), (19, 3)]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (EMPTY, "empty"),
        (HTML_PAGE, "HTML page"),
        (Reply(404, HTML_PAGE.body), "unknown symbol"),
        (Reply(200, "observation_date,SP500\n"), "empty"),
        (Reply(200, "observation_date,DJIA\n2025-01-13,1\n"), "this one series"),
        (Reply(200, "observation_date,SP500\n2025-01-13,soon\n"), "cannot be read"),
        (Reply(200, b"PK\x03\x04\xff\xfe"), "cannot be read"),
    ],
)
def test_a_useless_reply_fails_at_once_by_series_and_cause(fred, reply, cause):
    fred.fail("SP500", reply)
    with pytest.raises(SourceError, match=f"FRED SP500: .*{cause}"):
        fetch()
    assert len(fred.requests) == 1


def test_a_reply_cut_off_inside_a_number_is_fetched_again(fred):
    cut = Reply(200, "observation_date,SP500\n2025-01-13,10", {"Content-Length": 999})
    fred.fail("SP500", cut, times=1)
    assert list(fetch()) == list(WEEK)


@pytest.mark.parametrize("fault", [Reply(502, "", {"Retry-After": "?"}), HANG_UP])
def test_waits_double_between_tries(pauses, fault):
    with FakeFred() as fred, vendors_at(fred=fred.url, first_wait=1.0):
        fred.serve("SP500", WEEK)
        fred.fail("SP500", fault, times=3)
        assert list(fetch()) == list(WEEK)
    assert [int(pause) for pause in pauses] == [1, 2, 4]


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_honoured(fred, pauses, status):
    fred.fail("SP500", Reply(status, headers={"Retry-After": "17"}), times=1)
    assert list(fetch()) == list(WEEK)
    assert sum(pauses) == pytest.approx(17, abs=0.5)


def test_a_vendor_that_asks_for_a_long_wait_is_left_alone(fred, pauses):
    tomorrow = format_datetime(datetime.now(UTC) + timedelta(days=1), usegmt=True)
    fred.fail("SP500", Reply(503, headers={"Retry-After": tomorrow}))
    with pytest.raises(SourceError, match=r"asked to wait.*1 try"):
        fetch()
    assert pauses == []


def test_the_total_limit_cuts_a_request_short():
    with FakeFred() as fred, vendors_at(fred=fred.url, total=0.1, first_wait=0.1):
        fred.fail("SP500", HANG)
        with pytest.raises(SourceError, match=r"no reply in time.*1 try"):
            fetch()
