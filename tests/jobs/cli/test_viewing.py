"""`status`, `alerts` and the other commands that only read, as people and monitors use them."""

import json
import re
import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from typer.testing import CliRunner

import monitor
from jobs.cli import app
from jobs.terminal import print_table
from store.repository.backend.repository import open_repository
from store.repository.records.ledger import read_ledger, write_ledger
from tests.markets import closes, halted, turning_persistent
from tests.project import Project, data_in, records

DAYS = pd.bdate_range(end=date.today() - timedelta(1), periods=400, name="Date")
TREND = turning_persistent(150, 250).set_axis(DAYS)


def walk(seed, **options):
    return closes(len(DAYS), seed=seed, **options).set_axis(DAYS)


def glks(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A universe of 45 random walks, of which one has left and one is unreadable, and others."""
    project = Project(tmp_path_factory.mktemp("desk"), windows=[100])
    (folder := project.folder / "us").mkdir()
    for seed in range(45):
        walk(seed).to_csv(folder / f"W{seed:02}.csv")
    project.configure(universes={"us": {"files": "us"}})
    project.write("TRENDING", TREND, group="odd").write("ROUGH", walk(50, hurst=0.1), group="odd")
    project.write("VOL", walk(51, hurst=0.1), kind="volatility")
    project.write("FROZEN", halted(walk(52), (380, 20))).write("STALE", walk(53)[:-30])
    project.write("SPLIT", walk(54).mask(DAYS[390] <= DAYS, walk(54) / 2))
    project.write("BADSTART", walk(55).mask(DAYS[0] == DAYS, 0.01)).write("OLD", TREND[:-90])
    project.run(DAYS[-30])
    (folder / "W00.csv").unlink()
    (folder / "NEWCO.csv").write_text("Date,Close\n")
    project.write("OLD", TREND[:-90], retired=True).run(status=3)
    return project


@pytest.fixture
def healthy(project):
    project.configure(windows=[100]).write("A", walk(0), group="a").write("B", walk(1)).run()
    return project


def age_last_run(project, hours):
    repository = open_repository(project.store)
    ledger = read_ledger(repository)
    ledger.last_run.started -= timedelta(hours=hours)
    ledger.last_run.next_due -= timedelta(hours=hours)
    write_ledger(repository, ledger)


def test_status_goes_from_changes_to_troubles_to_what_stands(desk):
    printed = desk.glks("status").stdout
    assert printed.index("range of chance") < printed.index("What changed")
    assert printed.index("What changed") < printed.index("Needs attention")
    attention, stands = printed.split("Needs attention")[1].split("What stands")
    attention = " ".join(attention.split())
    for expected in (
        "NEWCO: failed",
        f"STALE: stale: no close after {DAYS[-31].date()}",
        "FROZEN: stale: its close repeats",
        f"SPLIT: jump: on {DAYS[390].date()}",
        f"`glks remove BADSTART --to {DAYS[0].date()}`",
    ):
        assert expected in attention
    assert not re.search(r"\b(OLD|W00)\b", printed)
    assert "Not counted: 1 retired market, 1 departed market, and" in " ".join(stands.split())
    assert "add --all" in stands


def test_significant_markets_come_first_and_all_lists_every_market(desk):
    markets = desk.status()["markets"]
    table = desk.glks("status", "--all").stdout.split("95% interval")[1].split("Early warn")[0]
    listed = [name for name in re.findall(r"(?m)^\w+", table) if name in markets]
    clear = {name for name, row in markets.items() if row["clear"] and not row["retired"]}
    assert sorted(listed) == sorted(markets)
    assert set(listed[: len(clear)]) == clear >= {"ROUGH"}
    assert set(listed[-2:]) == {"OLD", "W00"}


def test_q_values_are_the_cubes_and_no_filter_changes_them(desk):
    markets, latest = desk.status()["markets"], desk.cube().glks.latest()
    prices = latest["p_brownian"].drop_sel(market=["VOL", "OLD", "STALE", "W00"]).dropna("market")
    shown = [markets[name]["q_brownian"] for name in prices["market"].values]
    np.testing.assert_allclose(shown, false_discovery_control(prices), 1e-6, 1e-37)
    np.testing.assert_allclose(shown, latest["q_brownian"].sel(market=prices["market"]), 1e-7)
    assert markets["VOL"]["q_brownian"] is None
    alone = json.loads(desk.glks("status", "--json", "--market", "W07").stdout)
    assert alone["markets"] == [markets["W07"]]


def test_the_counts_leave_out_retired_markets_old_estimates_and_volatility(desk):
    left_out = ["VOL", "OLD", "W00", "STALE"]
    status, latest = desk.status(), desk.cube().drop_sel(market=left_out).glks.latest()
    regimes, chance = latest["regime"].dropna("market"), status["chance"]
    assert (chance["estimated"], chance["in_regime"]) == (len(regimes), abs(regimes).sum())
    assert 0.02 < chance["in_regime_by_chance"] / len(regimes) < 0.12
    groups = {group["group"]: group["markets"] for group in status["groups"]}
    assert groups == {"odd": 2, "us": 44, "": 6}
    assert [status["markets"][name]["stale"] for name in ("OLD", "W00")] == [False, False]


def test_a_warning_and_its_onset_are_the_librarys(desk):
    row, early = desk.status()["markets"]["TRENDING"], monitor.early_warning(TREND)
    logged = json.loads(desk.glks("alerts", "--warnings", "--json", "--market", "TRENDING").stdout)
    began = early["date"][early["warning"] != 1][-1].item()
    since = DAYS[DAYS.searchsorted(pd.Timestamp(began)) + 1]
    onset = monitor.onset(TREND[:since], "persistent")
    assert (row["warning"], row["warning_since"]) == ("persistent", str(since.date()))
    assert row["prob_persistent"] == pytest.approx(early["prob_persistent"][-1].item())
    assert row["warning_onset"] == {
        key: str(getattr(onset, key))[:10] for key in row["warning_onset"]
    }
    assert (logged[-1]["onset"], logged[-1]["group"]) == (row["warning_onset"], "odd")


def test_what_changed_reaches_back_a_week_or_to_the_run_before(project):
    project.configure(windows=[100]).write("M", TREND).run(DAYS[120])
    project.run(DAYS[-1])
    assert "persistent regime" in project.glks("status").stdout
    project.run(DAYS[120])  # A replay is no earlier morning.
    project.run()
    week_ago = DAYS[-1].date() - timedelta(6)
    assert f"no new regime or warning since {week_ago}" in project.glks("status").stdout


def test_a_live_change_that_a_catch_up_found_long_ago_is_under_what_changed(project):
    project.configure(windows=[100]).write("M", TREND[:165]).write("OTHER", TREND).run()
    project.write("M", TREND).run()
    alert = next(a for a in project.alerts() if (a["market"], a["regime"]) == ("M", "persistent"))
    changed = project.glks("status").stdout.split("What changed")[1].split("What stands")[0]
    assert alert["date"] < str(DAYS[-30].date())
    assert re.search(rf"{alert['date']} +M +persistent regime", changed)
    assert "OTHER" not in changed


def test_the_log_shows_people_the_latest_and_json_all(desk):
    log = desk.alerts()

    def dates(*options):
        return re.findall(r"(?m)^\d{4}-\d\d-\d\d", desk.glks("alerts", *options).stdout)

    assert dates("--all") == [alert["date"] for alert in log]
    assert dates() == dates("--all")[-20:] != dates("--all")
    since = log[3]["date"]
    assert dates("--since", since) == [alert["date"] for alert in log if alert["date"] >= since]
    grouped = json.loads(desk.glks("alerts", "--json", "--group", "odd").stdout)
    assert grouped == [alert for alert in log if alert["market"] in ("TRENDING", "ROUGH")] != []


@pytest.mark.parametrize("command", ["status --all", "alerts --all", "alerts --warnings", "runs"])
def test_tables_fit_80_columns(desk, command):
    lines = desk.glks(*command.split()).stdout.splitlines()
    assert max(len(line) for line in lines if str(desk.folder) not in line) <= 80


@pytest.mark.parametrize("command", [["status"], ["alerts"], ["report", "never.html"]])
def test_an_unknown_market_or_group_gets_advice(desk, command):
    assert "did you mean SPLIT?" in desk.glks(*command, "--market", "splt", status=2).stderr
    assert "did you mean odd?" in desk.glks(*command, "--group", "od", status=2).stderr
    assert "none of" in desk.glks(*command, "--group", "odd", "--market", "W01", status=2).stderr


def test_check_names_stale_and_failed_markets_among_those_chosen(desk):
    named = re.findall(r"(?m)^\w+", desk.glks("status", "--check", status=3).stdout)
    assert named == ["BADSTART", "FROZEN", "NEWCO", "STALE"]
    assert "All is well" in desk.glks("status", "--check", "--group", "odd").stdout
    assert len(json.loads(desk.glks("status", "--check", "--json", status=3).stdout)["faults"]) == 4


def test_check_fails_before_the_first_run(project):
    assert "No run yet" in project.glks("status", "--check", status=3).stdout


def test_check_fails_on_a_run_that_failed_or_left_work_undone(healthy):
    healthy.glks("status", "--check")
    healthy.configure(universes={"gone": {"files": "unmounted"}}).run(status=3)
    assert 'The universe "gone" failed' in healthy.glks("status", "--check", status=3).stdout
    assert list(healthy.status()["markets"]) == ["A", "B"]
    healthy.configure(universes={}, report="glks.toml/report.html").run(status=3)
    assert "partly done" in healthy.glks("status", "--check", status=3).stdout
    healthy.configure(windows=[1]).run(status=2)
    assert "last run failed" in glks("status", "--check", "--store", healthy.store, status=3).stdout
    glks("status", "--store", healthy.store)


def test_a_run_is_overdue_by_the_schedule_or_without_one_after_a_day(healthy):
    age_last_run(healthy, 25)
    healthy.glks("status", "--check")
    glks("status", "--check", "--store", healthy.store)
    healthy.configure(schedule={"cron": "@hourly"})
    assert "overdue" in healthy.glks("status", "--check", status=3).stdout
    age_last_run(healthy, 2)
    assert "overdue" in glks("status", "--check", "--store", healthy.store, status=3).stdout
    later = datetime.now(UTC) + timedelta(2)
    healthy.configure(schedule={"cron": f"0 0 * * {later:%a}"}).glks("status", "--check")


def test_a_store_alone_shows_what_the_config_does_and_is_not_written_to(desk, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in desk.store.rglob("*")}

    before = files()
    for command in (["status", "--json"], ["alerts", "--json"], ["runs"], ["status"]):
        assert glks(*command, "--store", desk.store).stdout == desk.glks(*command).stdout
    assert "All is well" in glks("check", "--store", desk.store).stdout
    glks("report", tmp_path / "odd.html", "--store", desk.store, "--group", "odd")
    listed = {
        row["market"] for row in records(data_in(tmp_path / "odd.html")["overview"]["markets"])
    }
    assert ("TRENDING" in listed, "STALE" in listed) == (True, False)
    assert files() == before


@pytest.mark.parametrize("command", ["status", "alerts", "runs", "check", "report never.html"])
def test_a_missing_store_is_an_error(tmp_path, command):
    result = glks(*command.split(), "--store", tmp_path / "none", status=1)
    assert (result.stdout, "there is no store" in result.stderr) == ("", True)


def test_every_view_works_on_a_store_that_has_not_been_upgraded(tmp_path):
    released = Path(__file__).parents[2] / "store" / "repository" / "released"
    project = Project(tmp_path)
    shutil.unpack_archive(released / "format-1.zip", tmp_path)
    for command in ("status", "alerts", "alerts --warnings", "runs", f"report {tmp_path}/r.html"):
        glks(*command.split(), "--store", project.store)
    latest, markets = project.cube().glks.latest(), project.status()["markets"]
    shown = [markets[name]["q_brownian"] for name in latest["market"].values]
    np.testing.assert_allclose(np.array(shown, float), latest["q_brownian"], 1e-7)
    assert any(q is not None for q in shown)


def test_a_wrapped_table_fits_and_cuts_no_number(capsys):
    span, path = "2016-09 (2014-06..2017-06)", "cannot write /" + "folder/" * 12
    print_table(["name", "what"], [["x" * 60, span], ["y", path]], wrap_last=True)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert set(span.split()) <= set(printed.split())
