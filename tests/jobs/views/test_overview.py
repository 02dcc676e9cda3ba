"""What `status` and the report put first, and how they judge it against chance."""

import json
import re
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jobs.config import load_config
from jobs.views import tally
from jobs.views.changes import News
from jobs.views.store_view import StoreView
from monitor.cube import caveats
from store.repository.backend.repository import open_repository
from store.repository.migrations import migrate
from store.repository.records.signals import LogEntry
from tests.markets import closes, fading, with_repeats
from tests.project import Project

DAYS = 600
ROUGH = closes(DAYS, hurst=0.1)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("overview"), windows=[252], report="report.html")
    groups = {
        "apart": {f"A{k:02}": closes(DAYS, seed=k) for k in range(20)},
        "twins": {f"T{k:02}": closes(DAYS, seed=99) * (k + 1) for k in range(20)},
        "rough": {f"R{k}": closes(DAYS, hurst=0.1, seed=k) for k in range(3)},
    }
    for group, markets in groups.items():
        pd.DataFrame(markets).to_csv(project.folder / f"{group}.csv")
    project.configure(universes={group: {"files": f"{group}.csv"} for group in groups})
    project.write("THIN", with_repeats(ROUGH, np.arange(-240, 0, 20)))
    project.write("PEGGED", ROUGH**0.01).write("OLD", ROUGH[:-40]).write(
        "FADING", fading(ROUGH.index[-1])
    )
    project.run(ROUGH.index[-1])
    return project


def test_json_and_latest_agree_on_what_is_current_and_on_caveats(desk):
    markets, latest = desk.status()["markets"], desk.cube().glks.latest().to_dataframe()
    labels = {name: row["caveat"] for name, row in markets.items() if row["caveat"] is not None}
    assert labels == {"THIN": "thin", "PEGGED": "pegged"}
    assert labels == latest["caveat"][latest["caveat"] != ""].to_dict()
    assert [name for name, row in markets.items() if not row["current"]] == ["OLD"]
    assert list(latest.index[~latest["current"]]) == ["OLD"]


@pytest.mark.slow
def test_the_stored_caveat_follows_nights_halts_and_revisions(project):
    def check(expected):
        assert project.catalog().markets["M"].caveat == expected
        assert project.cube().glks.latest()["caveat"].item() == expected

    # The eighth repeat in the window makes it thin, until the first one leaves the window.
    series = with_repeats(closes(2500), np.arange(2100, 2340, 30))
    project.configure(windows=[252]).write("M", series)
    for last, expected in ((2309, ""), (2310, "thin"), (2350, "thin"), (2351, "")):
        project.run(series.index[last])
        check(expected)
    revised = with_repeats(series, [2200])[:2352]
    project.write("M", revised).run()
    check("thin")
    frozen = pd.Series(revised.iloc[-1], series.index[2352:2360])
    for days in (4, 8):
        project.write("M", pd.concat([revised, frozen[:days]])).run()
        check("thin")


def test_a_released_store_has_the_same_caveats_before_and_after_its_upgrade(tmp_path, monkeypatch):
    monkeypatch.setattr(caveats, "THIN_SHARE", -1)  # Its made-up markets have no repeats.
    released = Path(__file__).parents[2] / "store" / "repository" / "released"
    shutil.unpack_archive(released / "format-2.zip", tmp_path)
    project = Project(tmp_path)
    before = {name: row["caveat"] for name, row in project.status()["markets"].items()}
    migrate(open_repository(project.store), "test")
    after = {name: market.caveat or None for name, market in project.catalog().markets.items()}
    assert before == after
    assert "thin" in after.values()


def test_a_large_store_measures_correlation_in_some_of_its_blocks(desk, monkeypatch):
    monkeypatch.setattr(tally, "MOST_BLOCKS_READ", 1)
    monkeypatch.setattr(tally, "FEWEST_SAMPLED", 3)
    view = StoreView.read(load_config(desk.config), datetime.now(UTC))
    twins = [name for name in view.catalog.markets if name.startswith("T") and name != "THIN"]
    elsewhere = [name for name in twins if view.catalog.markets[name].row >= 32]
    assert 3 < len(elsewhere) < len(twins) - 3
    found = tally.correlations(view, [twins, elsewhere, ["A00", "A01"]])
    assert found == pytest.approx([1, 1, 0], abs=0.03)


def test_an_old_estimate_keeps_its_regime_but_counts_for_nothing(desk):
    status = json.loads(desk.glks("status", "--json", "--market", "OLD").stdout)
    [old], counts = status["markets"], status["chance"]
    assert (old["regime"], old["warning"]) == ("anti-persistent", "anti-persistent")
    assert (old["q_brownian"], old["clear"], counts["median_hurst"]) == (None, False, None)
    assert (counts["in_regime"], counts["warned"], counts["not_current"]) == (0, 0, 1)


def test_thin_and_pegged_markets_are_labelled_and_listed_after_the_others(desk):
    table = desk.glks("status", "--all").stdout.split("95% interval")[1].split("more:")[0]
    names = re.findall(r"(?m)^([A-Z\d]+) +0\.", table)
    assert (set(names[-3:-1]), names[-1]) == ({"THIN", "PEGGED"}, "OLD")
    short = " ".join(desk.glks("status").stdout.split())
    assert "significant, thin" in short
    assert "including 2 thin or pegged" in short


def test_the_page_lists_a_significant_market_first_even_if_it_is_thin(desk):
    significant = {name for name, row in desk.status()["markets"].items() if row["clear"]}
    rows = desk.page()["markets"]
    assert set(list(rows)[: len(significant)]) == significant > {"THIN"}
    assert rows["THIN"]["notes"] == ["thin"]


def test_the_limit_of_chance_widens_for_markets_that_move_together(desk):
    groups = {group["group"]: group for group in desk.status()["groups"]}
    apart = groups["apart"]
    for count in ("in_regime", "warned"):
        binomial = stats.binom.ppf(0.95, 20, apart[f"{count}_by_chance"] / 20)
        assert apart[f"{count}_chance_limit"] == binomial
    assert groups["twins"]["in_regime_chance_limit"] == 20


def test_the_headline_says_whether_the_count_is_beyond_chance(desk):
    def headline(group):
        return desk.glks("status", "--group", group).stdout.splitlines()[0]

    assert headline("rough") == "3 of 3 markets are in a regime: beyond the range of chance."
    assert headline("twins").endswith("within the range of chance.")


def test_a_warning_whose_probability_has_dropped_is_shown_as_fading(desk):
    warnings = desk.glks("status", "--all").stdout.split("Early warnings")[1]
    assert desk.status()["markets"]["FADING"]["warning"] == "persistent"
    assert re.search(r"FADING +persistent +fading", warnings)
    assert re.search(r"R0 +anti-persistent +(0\.9\d|1\.00)", warnings)


def test_a_table_of_endings_is_not_headed_by_no_new_regime():
    day = date(2024, 3, 1)
    sides = {"prob_persistent": 0.1, "prob_anti_persistent": 0.0}
    ending = LogEntry(
        signal="warning",
        market="M",
        date=day,
        previous="persistent",
        state="neutral",
        figures=sides,
    )
    assert News(day, [ending]).headline == "1 ended warning since 2024-03-01"
    assert News(day, []).headline == "no new regime or warning since 2024-03-01"


def test_the_track_record_command_prints_the_cubes_table(desk):
    expected = desk.cube().glks.track_record().query("group == 'rough'").to_dict("records")
    assert json.loads(desk.glks("track-record", "--json", "--group", "rough").stdout) == expected
    assert "no window 7" in desk.glks("track-record", "--window", 7, status=2).stderr
    printed = desk.glks("track-record").stdout
    assert re.search(rf"rough +regime +anti-persistent .* {expected[0]['next_hurst']:.3f}", printed)
    assert "no group nope" in desk.glks("track-record", "--group", "nope", status=2).stderr


@pytest.mark.slow
def test_status_and_the_report_do_not_pay_for_importing_dask_arrays(desk):
    for command in (["status"], ["report", desk.folder / "again.html"]):
        arguments = [sys.executable, "-X", "importtime", "-m", "jobs", *command]
        result = subprocess.run([*arguments, "--config", desk.config], capture_output=True)
        assert result.returncode == 0
        assert b" dask.array" not in result.stderr


def test_a_short_history_has_no_track_record(project):
    project.write("M", closes(200)).run()
    assert "No track record yet" in project.glks("track-record").stdout
    assert json.loads(project.glks("track-record", "--json").stdout) == []


def test_each_market_is_counted_or_said_not_to_be(project):
    table = pd.DataFrame({name: closes(300, seed=seed) for seed, name in enumerate("ABCD")})
    project.configure(windows=[100], report="report.html", universes={"u": {"files": "u.csv"}})
    table.to_csv(project.folder / "u.csv")
    project.write("OLD", table["A"][:260]).write("YOUNG", table["B"][-50:]).run(table.index[-2])
    table.drop(columns="D").to_csv(project.folder / "u.csv")
    project.configure(markets=project.settings["markets"] | {"C": {"retired": True}})
    project.run(table.index[-1])
    printed = " ".join(project.glks("status").stdout.split())
    page = (project.folder / "report.html").read_text("utf-8")
    left_out = "1 retired market, 1 departed market, and 2 markets without a current estimate"
    for text in (printed, page):
        assert re.search(r"\d of 2 markets (is|are) in a regime", text)
        assert f"Not counted: {left_out}." in text
    counts = project.status()["chance"]
    keys = ("markets", "estimated", "not_current", "retired", "departed")
    assert [counts[key] for key in keys] == [4, 2, 1, 2, 1]
