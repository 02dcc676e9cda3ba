import io
import json

import numpy as np
import pandas as pd
import pytest

import jobs
import monitor
from jobs.night import block_task
from monitor.levels import TOO_SMOOTH
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes
from tests.variances import shifting, variances

# H rises, falls and rises again, each time for longer than the two windows that are compared.
SERIES = shifting((620, 0.05), (560, 0.4), (560, 0.05), (400, 0.4))
DAYS = SERIES.index
WORDS = {-1: "rougher", 0: "neutral", 1: "smoother"}


@pytest.fixture(scope="module")
def changes():
    """The days on which the watched column changes, by the library, with the new states."""
    cube = monitor.rolling(SERIES, kind="volatility", windows=[252], readings=["robust"])
    states = cube.roughness_change.squeeze().to_series().dropna()
    changed = states[states != states.shift(fill_value=0)]
    return {str(day.date()): WORDS[state] for day, state in changed.items()}


@pytest.fixture
def first(changes):
    day, state = next(iter(changes.items()))
    assert (state, pd.Timestamp(day) > DAYS[620]) == ("smoother", True)
    return DAYS.get_loc(day)


@pytest.fixture
def watched(project, webhook):
    alerts = {"targets": {"desk": webhook.target}, "routes": {"desk": {"kinds": ["roughness"]}}}
    project.configure(alerts=alerts).write("RV", SERIES, kind="volatility").run(DAYS[600])
    return project


def told(webhook):
    return [part for message in webhook.messages for part in message["message"].split("\n\n")]


def log_of(project):
    return json.loads(project.glks("alerts", "--roughness", "--json").stdout)


def test_each_start_is_told_once_and_no_end_is(watched, webhook, changes):
    for day in [*DAYS[900::300], DAYS[-1], DAYS[-1]]:
        watched.run(day)
    log = log_of(watched)
    assert {entry["date"]: entry["roughness_change"] for entry in log} == changes
    assert set(changes.values()) == set(WORDS.values())
    starts = [entry for entry in log if entry["roughness_change"] != "neutral"]
    hurst = watched.cube().hurst.sel(window=252, reading="robust").squeeze().to_series()
    for entry, text in zip(starts, told(webhook), strict=True):
        assert f"RV became {entry['roughness_change']} on {entry['date']}." in text
        assert entry["hurst"] == pytest.approx(hurst[entry["date"]])
        assert entry["earlier_hurst"] == pytest.approx(hurst.shift(252)[entry["date"]])
        assert f"H = {entry['hurst']:.3f}" in text
        assert f"H was {entry['earlier_hurst']:.3f}" in text
        assert "how the variance is measured" in text
        assert (entry["id"] in text, entry["onset"]) == (True, None)
    assert_cube_follows_from_its_closes(watched.cube())


def test_single_nights_agree_with_a_backfill_and_each_takes_one_attempt(
    watched, webhook, first, monkeypatch
):
    watched.run(DAYS[first - 4])
    attempts, block = [], block_task.Block
    monkeypatch.setattr(block_task, "Block", lambda *given: attempts.append(1) or block(*given))
    for night in range(-3, 2):
        watched.run(DAYS[first + night])
        assert len(told(webhook)) == (night >= 0)
    assert len(attempts) == 5
    assert_cube_follows_from_its_closes(watched.cube())
    watched.glks("check")


def test_a_start_that_a_revision_undoes_is_corrected(watched, webhook, first):
    watched.run(DAYS[first])
    (entry,) = log_of(watched)
    watched.write("RV", SERIES[:620].combine_first(shifting((620, 0.05), (560, 0.05))))
    watched.run(DAYS[first])
    _, correction = told(webhook)
    assert f"withdraws alert {entry['id']}, the volatility of RV has no change" in correction
    assert log_of(watched) == []
    assert_cube_follows_from_its_closes(watched.cube())


def test_an_end_that_a_repair_undoes_is_no_news_either(watched, webhook, changes):
    end = next(day for day, state in changes.items() if state == "neutral")
    watched.run(end)
    watched.write("RV", SERIES[: DAYS.get_loc(end)]).glks("remove", "RV", "--from", end)
    watched.run(end)
    assert [entry["roughness_change"] for entry in log_of(watched)] == ["smoother"]
    assert len(told(webhook)) == 1


def test_the_past_is_logged_and_not_sent(project, webhook, first):
    alerts = {"targets": {"desk": webhook.target}}
    project.configure(alerts=alerts).write("RV", SERIES, kind="volatility").run(DAYS[first + 5])
    (before,) = log_of(project)
    project.configure(alerts=alerts | {"confirm_days": 2}).run(DAYS[first + 6])
    assert log_of(project)[-1]["date"] < before["date"]
    assert {entry["historical"] for entry in log_of(project)} == {True}
    assert webhook.messages == []


def test_a_route_without_roughness_gets_none(watched, webhook, first):
    alerts = {"targets": {"desk": webhook.target}, "routes": {"desk": {"kinds": ["regime"]}}}
    watched.configure(alerts=alerts).run(DAYS[first])
    assert [entry["historical"] for entry in log_of(watched)] == [False]
    assert webhook.messages == []


def test_query_shows_it_last_and_prices_have_none(project, first):
    project.write("RV", SERIES, kind="volatility").write("P", closes(first + 1)).run(DAYS[first])
    day = ["--from", DAYS[first].date(), "--window", 252, "--reading", "robust"]
    table = pd.read_csv(io.StringIO(project.glks("query", *day, "--format", "csv").stdout))
    np.testing.assert_array_equal(table.iloc[:, -1].to_numpy(), [np.nan, 1])
    rows = json.loads(project.glks("query", *day, "--format", "json").stdout)
    assert [row["roughness_change"] for row in rows] == [None, "smoother"]
    assert "(smoother than one window earlier)" in project.glks("query", *day).stdout
    project.write("RV", SERIES, kind="price").run(DAYS[first], status=None)
    assert project.cube().roughness_change.isnull().all()
    assert log_of(project) == []


def test_status_shows_a_change_while_it_lasts(project, first):
    project.write("RV", SERIES, kind="volatility").write("P", closes(first + 1))
    project.write("STEADY", variances(first + 1), kind="volatility").run(DAYS[first])
    status, day = project.status(), DAYS[first].date()
    found = {name: row["roughness_change"] for name, row in status["markets"].items()}
    assert found == {"RV": "smoother", "STEADY": "neutral", "P": None}
    assert status["markets"]["RV"]["roughness_since"] == str(day)
    printed = " ".join(project.glks("status").stdout.split())
    assert f"{day} RV smoother volatility" in printed
    assert f"smoother since {day}" in printed
    assert "rough in 2 of 2 series, which is normal. Its roughness has changed in 1." in printed


def test_a_first_rough_regime_is_called_normal_and_has_no_onset(project, webhook):
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("RV", SERIES, kind="volatility").run(DAYS[305])
    project.run(DAYS[330])
    (text,) = told(webhook)
    assert "Rough is normal for volatility." in text
    assert "began" not in text
    assert [alert["onset"] for alert in project.alerts()] == [None]
    for command in (["alerts"], ["query"], ["status", "--market", "RV"]):
        assert "Rough is normal for volatility." in project.glks(*command).stdout


def test_a_moving_average_is_a_problem_until_the_source_is_mended(project, webhook):
    daily = variances(400)
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("RV", daily.rolling(21, min_periods=1).mean(), kind="volatility")
    for day in DAYS[398:400]:
        project.run(day)
        assert [problem["code"] for problem in project.status()["problems"]] == ["too-smooth"]
    assert "Nothing needs attention" not in project.glks("status").stdout
    (notice,) = told(webhook)
    assert notice.startswith("RV: the values look like a moving average or a price")
    project.glks("remove", "RV")
    project.write("RV", daily).run(DAYS[399])
    assert project.status()["problems"] == []


def test_an_import_warns_of_a_moving_average(project):
    daily = variances(200)
    frame = pd.DataFrame({"RV": daily, "MEAN": daily.ewm(alpha=0.06).mean()})
    notes = jobs.import_prices(project.config, frame, kind="volatility").notes
    assert notes == [f"MEAN: {TOO_SMOOTH}"]
