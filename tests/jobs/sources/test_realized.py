"""Intraday prices become the same daily variances on every route."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jobs
import monitor
import store
from jobs.cli import app
from jobs.clock import Clock
from monitor import frames
from store.prices.closes import date_of
from store.sources import bars
from tests.variances import variances

DAYS = variances(90).index
THIN = DAYS[85]
FEED = """
import pandas as pd
from pathlib import Path

def load(since):
    folder = Path(__file__).parent
    with (folder / "asked").open("a") as asked:
        print(since, file=asked)
    rows = pd.read_csv(folder / "bars.csv", parse_dates=["date"])
    return rows[rows["date"] >= pd.Timestamp(since or "2000")]
"""
SOURCES = {
    "files": {"files": "drop"},
    "query": {
        "database": "sqlite:///bars.db",
        "query": "select date, market, close from bars where :since is null or date >= :since",
    },
    "function": {"python": "feed:load"},
}


def long_bars(days=DAYS):
    """Return the bars of two markets. A's session on the day THIN ends after an hour."""
    wide = pd.DataFrame(
        {
            name: monitor.simulate_bars(variances(len(days), seed=seed).set_axis(days), seed=seed)
            for seed, name in enumerate(["A", "B"])
        }
    )
    wide.loc[f"{THIN.date()} 10:30" : f"{THIN.date()} 16:00", "A"] = None
    rows = wide.round(6).rename_axis(columns="market").stack().dropna()
    return rows.rename("close").reset_index()


BARS = long_bars()


def expected(rows, name):
    """Sum the squares directly. Each row of `long_bars` is in an interval of its own."""
    own = rows[rows["market"] == name]
    days = np.log(own["close"]).groupby(own["date"].dt.normalize())
    return days.apply(lambda logs: (logs.diff() ** 2).sum())[days.size() >= 39]


def assert_stored(project, rows):
    for name in rows["market"].unique():
        stored, wanted = project.closes(name), expected(rows, name)
        assert list(stored.index) == list(wanted.index)
        np.testing.assert_allclose(stored, wanted, rtol=1e-9)


def through(day):
    return BARS[BARS["date"].dt.normalize() <= day]


def publish(project, rows):
    """Put the rows where each source finds them. A file runs from one noon to the next."""
    (project.folder / "drop").mkdir(exist_ok=True)
    for day, own in rows.groupby((rows["date"] + pd.Timedelta(hours=12)).dt.date):
        path, text = project.folder / "drop" / f"{day}.csv", own.to_csv(index=False)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
    rows.to_csv(project.folder / "bars.csv", index=False)
    (project.folder / "feed.py").write_text(FEED)
    with closing(sqlite3.connect(project.folder / "bars.db")) as database:
        rows.to_sql("bars", database, if_exists="replace", index=False)


@pytest.mark.parametrize("source", SOURCES)
def test_nights_give_the_variances_of_all_the_bars(project, source, files_opened):
    project.configure(universes={"u": SOURCES[source] | {"realized": "5min"}})
    warnings = []
    for day in DAYS[84:87]:
        if len(warnings) == 1:
            files_opened.clear()
        publish(project, through(day))
        warnings.append(project.run(day).stderr)
        assert_stored(project, through(day))
    assert set(project.cube().kind.values) == {"volatility"}
    assert [f"intervals: {THIN.date()}" in text for text in warnings[:2]] == [False, True]
    assert project.status()["problems"] == []
    # A night reads some weeks, however long the history is.
    assert all(name > str(DAYS[45].date()) for name in files_opened)
    if source == "function":
        first, *later = (project.folder / "asked").read_text().split()
        assert (first, len(later), min(later) > str(DAYS[35].date())) == ("None", 2, True)


@pytest.mark.parametrize("arrived", ["10:00", "14:00"])
def test_the_rest_of_a_day_may_come_a_night_later(project, arrived):
    project.configure(universes={"u": {"files": "drop", "realized": "5min"}})
    publish(project, BARS[BARS["date"] < f"{DAYS[70].date()} {arrived}"])
    project.run(DAYS[70])
    publish(project, through(DAYS[71]))
    project.run(DAYS[71])
    assert_stored(project, through(DAYS[71]))
    assert project.status()["problems"] == []


@pytest.mark.parametrize("source", SOURCES)
def test_dropping_old_bars_changes_no_stored_day(project, source):
    project.configure(universes={"u": SOURCES[source] | {"realized": "5min"}})
    publish(project, through(DAYS[87]))
    project.run(DAYS[87])
    # The source now begins at noon, and then on a day that was too short to be stored.
    for start in (DAYS[60] + pd.Timedelta(hours=12), THIN):
        shutil.rmtree(project.folder / "drop")
        publish(project, BARS[BARS["date"] >= start])
        project.glks("run", "--full", "--as-of", DAYS[-1].date())
        assert_stored(project, BARS)


@pytest.mark.parametrize("source", ["files", "function"])
def test_a_day_after_a_long_halt_is_judged_by_the_days_before_the_halt(project, source):
    project.configure(universes={"u": SOURCES[source] | {"realized": "5min"}}, full_read_days=999)
    rows = BARS[(BARS["market"] == "B") | ~BARS["date"].between(DAYS[25], THIN)]
    for day in (DAYS[84], THIN, DAYS[86]):
        publish(project, rows[rows["date"].dt.normalize() <= day])
        project.run(day, status=None)
    assert_stored(project, rows[rows["date"] < DAYS[87]])


def test_todays_session_is_not_stored_by_a_run_or_an_import(project, monkeypatch):
    monkeypatch.setattr(frames, "ROWS_IN_A_BATCH", 1000)  # Then some days are in two batches.
    today = pd.Timestamp(datetime.now(UTC).date())
    rows = long_bars(pd.date_range(end=today + pd.Timedelta(days=1), periods=30))
    rows.to_csv(project.folder / "bars.csv", index=False)
    project.configure(markets={"A": {"file": "bars.csv", "realized": "5min"}}).run()
    project.glks("import", project.folder / "bars.csv", "--realized", "5min", "--symbol", "B")
    jobs.import_prices(project.config, rows.assign(market=rows["market"] * 2), realized="5min")
    assert_stored(project, rows[rows["date"] < today])
    assert project.closes("AA").equals(project.closes("A"))
    assert set(project.cube().kind.values) == {"volatility"}
    assert project.status()["problems"] == []


@pytest.mark.parametrize(
    ("timezone", "calendar", "last_day"),
    [(None, None, 4), ("Asia/Tokyo", None, 5), ("America/New_York", "XNYS", 5)],
)
def test_a_day_of_bars_is_final_once_it_or_its_session_is_over(timezone, calendar, last_day):
    now = datetime(2024, 3, 5, 22, 30, tzinfo=UTC)
    clock = Clock(now, now, None).for_bars(timezone)
    assert date_of(clock.last_final_day(calendar)) == date(2024, 3, last_day)


def test_a_zone_puts_stamps_in_utc_on_their_local_days(project):
    in_utc = BARS["date"].dt.tz_localize("Australia/Sydney").dt.tz_convert("UTC")
    BARS.assign(date=in_utc).to_csv(project.folder / "bars.csv", index=False)
    keys = {"files": "bars.csv", "realized": "5min", "timezone": "Australia/Sydney"}
    project.configure(universes={"u": keys}).run(DAYS[-1])
    assert_stored(project, BARS)


def estimate(*arguments):
    return CliRunner().invoke(app, ["estimate", *map(str, arguments)])


def test_estimate_finds_the_hurst_of_simulated_bars(tmp_path):
    path = tmp_path / "bars.parquet"
    monitor.simulate_bars(variances(2000, hurst=0.2), seed=5).reset_index().to_parquet(path)
    refusal = estimate(path)
    assert (refusal.exit_code, "set realized (--realized)" in refusal.stderr) == (1, True)
    result = estimate(path, "--realized", "5min", "--json")
    assert result.stderr == ""
    for row in json.loads(result.stdout):
        assert (row["kind"], row["n"]) == ("volatility", 2000)
        assert row["hurst"] == pytest.approx(0.2, abs=3 * row["se"])


def test_a_real_file_of_bars(reference_data):
    path = reference_data / "layouts" / "stooq_bulk_5min_spx.txt"
    table = pd.read_csv(path)
    stamps = pd.to_datetime((table["<DATE>"] * 10**6 + table["<TIME>"]).astype(str))
    wanted = expected(pd.DataFrame({"date": stamps, "market": 0, "close": table["<CLOSE>"]}), 0)
    found = store.read_prices(path, realized="5min")["^SPX"]
    assert list(found.index) == list(wanted.index)
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_daily_closes_are_refused_as_bars(project):
    project.write("A", expected(BARS, "A"), realized="5min").run(DAYS[-1], status=None)
    assert "not-intraday" in [problem["code"] for problem in project.status()["problems"]]


@pytest.mark.parametrize(
    ("keys", "named"),
    [({"realized": "daily"}, "5min"), ({"realized": "5min", "kind": "price"}, "volatility")],
)
def test_a_bad_setting_is_refused_with_the_config(project, keys, named):
    project.configure(markets={"A": {"file": "bars.csv"} | keys})
    assert named in project.run(status=2).stderr


def test_too_many_bars_are_refused_after_the_first_files(project, monkeypatch, files_opened):
    monkeypatch.setattr(bars, "MOST_BARS", len(BARS) // 2)
    monkeypatch.setattr(bars, "FEWEST_TO_PROJECT", 500)
    publish(project, BARS)
    result = estimate(project.folder / "drop", "--realized", "5min")
    promised = int(result.stderr.split("about ")[1].split()[0].replace(",", ""))
    assert promised == pytest.approx(len(BARS), rel=0.05)
    project.configure(universes={"u": {"files": "drop", "realized": "5min"}})
    project.run(DAYS[-1], status=None)
    assert "too-many-rows" in [problem["code"] for problem in project.status()["problems"]]
