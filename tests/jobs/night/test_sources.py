from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from jobs.clock import Clock
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import EMPTY, HTML_PAGE, FakeFred, FakeYahoo, Reply, vendors_at

SERIES = closes(400)
DAYS = SERIES.index


@pytest.fixture
def yahoo(project):
    with FakeYahoo() as server, FakeFred() as fred, vendors_at(yahoo=server.url, fred=fred.url):
        server.serve("^A", SERIES)
        fred.serve("B", SERIES * 2)
        project.configure(markets={"A": {"yahoo": "^A", "calendar": "XNYS"}, "B": {"fred": "B"}})
        project.run(DAYS[200])
        yield server


def first_day_asked(request):
    return pd.Timestamp(int(request.query["period1"]), unit="s")


def test_a_night_refetches_an_overlap_and_takes_its_revisions(project, yahoo):
    revised = SERIES.copy()
    revised.iloc[199] *= 1.01
    yahoo.serve("^A", revised.drop(DAYS[198]))
    project.run(DAYS[202])
    assert DAYS[180] < first_day_asked(yahoo.asked("^A")[-2]) < DAYS[195]
    assert first_day_asked(yahoo.asked("^A")[-1]) < DAYS[0]
    assert_same_closes(project.closes("A"), revised[:203])
    assert_same_closes(project.closes("B"), 2 * SERIES[:203])


@pytest.mark.parametrize("reply", [EMPTY, HTML_PAGE, Reply(404)], ids=["empty", "html", "unknown"])
def test_a_bad_reply_fails_one_market_and_the_next_run_fills_the_gap(project, yahoo, reply):
    yahoo.fail("^A", reply)
    assert "Market A failed" in project.run(DAYS[300], status=3).stderr
    assert (len(project.closes("A")), len(project.closes("B"))) == (201, 301)
    yahoo.serve("^A", SERIES)
    project.run(DAYS[-1])
    assert_same_closes(project.closes("A"), SERIES)


@pytest.mark.parametrize(("factor", "ex_day"), [(0.98, 201), (0.98, 197), (0.1, 201)])
def test_a_rescaled_overlap_refetches_the_history(project, yahoo, factor, ex_day):
    adjusted = SERIES * np.where(np.arange(400) < ex_day, factor, 1 if factor > 0.5 else factor)
    yahoo.serve("^A", adjusted[20:].drop(DAYS[100]))
    project.run(DAYS[205])
    np.testing.assert_allclose(project.closes("A"), adjusted[:206], rtol=1e-12)
    assert_cube_follows_from_its_closes(project.cube())


def test_a_file_that_would_splice_in_a_false_jump_fails(project):
    project.write("A", SERIES[:300]).run()
    assert "false jump" in project.write("A", SERIES[:250] * 0.97).run(status=3).stderr
    assert_same_closes(project.closes("A"), SERIES[:300])
    project.write("A", SERIES * 0.01).run()
    assert_same_closes(project.closes("A"), SERIES * 0.01)


def test_a_day_that_vanishes_from_a_file_stays_stored(project):
    project.write("A", SERIES[:300]).run()
    project.write("A", SERIES[250:].drop(DAYS[260])).run()
    assert_same_closes(project.closes("A"), SERIES)


@pytest.mark.parametrize(("hour", "days_stored"), [(18, 399), (22, 400)])
def test_a_files_bar_waits_for_the_close(project, monkeypatch, hour, days_stored):
    now = DAYS[-1].to_pydatetime().replace(hour=hour, tzinfo=UTC)
    monkeypatch.setattr(Clock, "begin", lambda as_of=None: Clock(now, now, None))
    project.write("A", SERIES, calendar="XNYS").run()
    assert len(project.closes("A")) == days_stored
    assert project.status()["markets"]["A"]["held"] == []


def test_a_future_as_of_is_refused_and_alarms_nobody(project, webhook):
    project.configure(alerts={"targets": {"desk": webhook.target}}).write("A", SERIES)
    later = datetime.now(UTC).date() + timedelta(days=2)
    assert "in the future" in project.run(later, status=2).stderr
    assert (project.store.exists(), webhook.messages) == (False, [])


def test_a_future_date_is_held_until_the_file_is_corrected(project):
    typo = pd.Timestamp(datetime.now(UTC).date() + timedelta(days=400))
    result = project.write("A", SERIES.rename({DAYS[-1]: typo})).run()
    assert "future" in result.stdout
    assert "future" in project.glks("accept", "A", typo.date(), status=1).stderr
    project.write("A", SERIES).run()
    assert project.status()["markets"]["A"]["held"] == []
    assert_same_closes(project.closes("A"), SERIES)
