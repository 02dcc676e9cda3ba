"""What happens to real feeds, and how each case is reported once and then settled."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation import data_queue
from tests.markets import closes, turning_persistent
from tests.project import assert_same_closes
from tests.servers import FakeYahoo, Reply, vendors_at

SERIES = closes(200)
DAYS = SERIES.index
NAMES = [*(f"S{number}" for number in range(9)), "GOOGL"]
TABLE = pd.DataFrame({name: closes(200, seed=seed).round(4) for seed, name in enumerate(NAMES)})


@pytest.fixture
def project(project, webhook):
    return project.configure(windows=[100], alerts={"targets": {"desk": webhook.target}})


def told(webhook):
    text = "\n\n".join(message["message"] for message in webhook.messages)
    webhook.requests.clear()
    return text


def run_command_in(text, project, verb):
    return project.glks(*shlex.split(re.search(f"`glks ({verb} [^`]*)`", text)[1]))


def long_text(table):
    """One company after the other."""
    rows = table.rename_axis(columns="Symbol").unstack().dropna()
    return rows.rename("Close").swaplevel().to_csv()


def universe(project, text):
    (project.folder / "all.csv").write_text(text)
    return project.configure(universes={"us": {"files": "all.csv"}})


def departed(project):
    return [name for name, row in project.status()["markets"].items() if row["departed"]]


def test_a_crash_is_told_that_night_and_stored_with_its_fifth_close(project, webhook):
    crashed = SERIES.where(DAYS[150] > DAYS, SERIES * 0.15)
    project.write("A", crashed).run(DAYS[149])
    assert str(DAYS[150].date()) in project.run(DAYS[150]).stdout
    assert f"glks accept A {DAYS[150].date()}" in told(webhook)
    assert str(DAYS[150].date()) not in project.run(DAYS[153]).stdout
    assert len(project.closes("A")) == 150
    project.run(DAYS[154])
    assert_same_closes(project.closes("A"), crashed[:155])
    item = project.status()["attention"][-1]
    assert item["command"] == f"glks accept A {DAYS[150].date()}"
    project.glks("accept", "A", DAYS[150].date())
    assert item not in project.status()["attention"]


def test_a_refusal_outlasts_the_shared_days_until_the_source_is_accepted(project, webhook):
    other = closes(200, seed=1) * 3
    project.write("A", SERIES[:150]).run(DAYS[149])
    for end in (151, 159, 160, 170):
        said = project.write("A", other[end - 10 : end]).run(DAYS[end - 1], status=3).stderr
    assert "recovered" not in told(webhook)
    assert_same_closes(project.closes("A"), SERIES[:150])
    run_command_in(said, project, "accept")
    project.write("A", other[:171]).run(DAYS[170])
    project.write("A", other[:172]).run(DAYS[171])
    assert_same_closes(project.closes("A"), pd.concat([SERIES[:150], other[150:172]]))


def test_a_reused_ticker_gets_one_notice_whose_command_parts_the_companies(project, webhook):
    old, new = SERIES[:60].round(2), closes(200, seed=1)[140:].round(2)
    both = pd.DataFrame({"AAA": pd.concat([old, new]), "BBB": TABLE["S0"]})
    universe(project, long_text(both[:60])).run(DAYS[59])
    universe(project, long_text(both)).run(DAYS[150])
    notice = told(webhook)
    assert f"{old.iloc[-1]:g}" in notice
    assert f"{new.iloc[0]:g}" in notice
    assert "resumed" not in project.run(DAYS[151]).stdout + told(webhook)
    run_command_in(notice, project, "rename")
    project.run(DAYS[-1])
    assert_same_closes(project.closes("AAA-2015"), old)
    assert_same_closes(project.closes("AAA"), new)
    assert departed(project) == ["AAA-2015"]


@pytest.mark.parametrize("own_section", [True, False])
@pytest.mark.parametrize("is_finished", [True, False])
def test_a_last_row_without_its_newline_waits_to_be_seen_again(project, own_section, is_finished):
    path = project.folder / "A.csv"
    keys = {"markets": {"A": {"file": "A.csv"}}, "universes": {"us": {"files": "A.csv"}}}
    section = "markets" if own_section else "universes"
    path.write_text(SERIES[:150].to_csv())
    project.configure(**{section: keys[section]}).run(DAYS[149])
    path.write_text(f"{SERIES[:150].to_csv()}{DAYS[150].date()},90.")
    assert "waits" in project.run(DAYS[150]).stderr
    assert len(project.closes("A")) == 150
    path.write_text(path.read_text() + "25\n" * is_finished)
    project.run(DAYS[150])
    assert project.closes("A").iloc[150] == (90.25 if is_finished else 90)


def test_a_ticker_that_is_cut_short_makes_no_market_and_nobody_departs(project):
    def text(end):
        return TABLE[:end].unstack().rename_axis(["Symbol", "Date"]).rename("Close").reset_index()

    universe(project, text(150)[["Date", "Close", "Symbol"]].to_csv(index=False)).run(DAYS[149])
    whole = text(151)[["Date", "Close", "Symbol"]].to_csv(index=False)
    universe(project, whole[: whole.index("GOOGL") + len("GOOG")]).run(DAYS[150])
    assert (sorted(project.cube().market.values), departed(project)) == (sorted(NAMES), [])


@pytest.mark.parametrize("lasts", [True, False])
def test_a_file_that_loses_many_series_fails_for_a_night(project, webhook, lasts):
    universe(project, long_text(TABLE[:150])).run(DAYS[149])
    said = universe(project, long_text(TABLE[NAMES[:6]][:151])).run(DAYS[150], status=3).stderr
    assert "half-written" in said
    assert (departed(project), len(project.closes("S0"))) == ([], 150)
    assert "has left" not in told(webhook)
    universe(project, long_text(TABLE[NAMES[: 6 if lasts else None]][:152])).run(DAYS[151])
    assert departed(project) == (sorted(NAMES[6:]) if lasts else [])


def test_a_newcomer_first_seen_in_part_sends_no_old_alerts(project, webhook):
    project.configure(windows=[252])
    trending = turning_persistent(400, 300)
    project.write("A", trending[:40]).run(DAYS[39])
    project.write("A", trending).run(trending.index[-1])
    assert project.alerts()
    assert told(webhook) == ""


def test_a_dead_file_departs_once_and_is_not_mentioned_again(project, webhook):
    table = TABLE[["S0", "S1"]].assign(S1=TABLE["S1"][:150])
    universe(project, long_text(table)).run(DAYS[149])
    assert "S1 is stale" in project.run(DAYS[160]).stdout
    assert "S1" not in project.run(DAYS[161]).stdout
    assert "S1 has left" in project.run(DAYS[172]).stdout
    assert told(webhook).count("S1 has left") == 1
    assert "S1" not in project.run(DAYS[173]).stdout + told(webhook)
    assert not any("S1" in fault for fault in project.status()["faults"])


@pytest.mark.parametrize("was_stored", [True, False])
@pytest.mark.slow
def test_a_delisted_symbol_fails_for_30_days_and_then_departs(project, webhook, was_stored):
    project.configure(
        universes={"us": {"yahoo": ["A", "B"]}}, schedule={"heartbeat": f"{webhook.url}/beat"}
    )
    with FakeYahoo() as yahoo, vendors_at(yahoo=yahoo.url):
        yahoo.serve("A", SERIES)
        if was_stored:
            yahoo.serve("B", SERIES * 2)
            project.run(DAYS[149])
        yahoo.fail("B", Reply(404))
        for day in (150, 165):
            project.run(DAYS[day], status=3)
        webhook.requests.clear()
        for day in (173, 174):
            project.run(DAYS[day])
        assert [request.path for request in webhook.requests] == ["/hook", "/beat", "/beat"]
        assert departed(project) == ["B"]
        project.glks("check")
        yahoo.serve("B", SERIES * 2)
        project.run(DAYS[175])
    assert departed(project) == []
    np.testing.assert_allclose(project.closes("B"), 2 * SERIES[:176])


def test_a_readers_warning_is_given_once(project):
    for end, is_said in ((150, True), (151, False)):
        lines = SERIES[:end].to_csv().splitlines(keepends=True)
        lines[5] = lines[5].split(",")[0] + ",oops\n"
        assert ("skipped" in universe(project, "".join(lines)).run().stderr) == is_said


@pytest.mark.parametrize(
    "text",
    ["market,group\nS0,tech\nS1,energy\n", "\ufeffName;Ticker;Sector\r\nx;S0;tech\r\ny;S1;energy"],
)
def test_a_group_file_puts_markets_into_groups_which_outlast_a_bad_one(project, text):
    groups = project.folder / "sectors.csv"
    universe(project, long_text(TABLE[NAMES[:3]])).run(DAYS[150])
    universe(project, long_text(TABLE[["S0", "S2"]])).run(DAYS[151])
    groups.write_text(text, encoding="utf-8")
    project.configure(universes={"us": {"files": "all.csv", "group_file": groups.name}})
    project.run(DAYS[152])
    groups.write_text("market,group\nS0,tech\nS0,banks\n")
    assert "line 3 puts S0 in banks" in project.run(DAYS[153], status=3).stderr
    assert list(project.cube()["group"].values) == ["tech", "energy", "us"]
    assert len(project.closes("S0")) == 154


@pytest.mark.slow
def test_a_backfill_of_real_stocks_leaves_nothing_to_do(tmp_path, reference_data):
    table = data_queue.real_stocks(reference_data)
    assert data_queue.run_on(tmp_path, table, window=100).outcome == "done"
    status = data_queue.status_of(tmp_path)
    assert data_queue.queue_of(status) == ([], [])
    assert sum(bool(market["departed"]) for market in status["markets"]) == 10


@pytest.mark.slow
def test_sliding_downloads_of_real_stocks_need_no_person(tmp_path, reference_data):
    table = data_queue.real_stocks(reference_data)[["APTO", "BLU", "BPOPM", "FMY", "MBOT"]]
    faults, nightly, fresh = data_queue.slide(tmp_path, table, nights=30)
    assert faults == []
    # Each side is rounded to four decimals, and the factor comes from such closes too.
    np.testing.assert_allclose(nightly["close"], fresh["close"], rtol=1e-5, atol=2e-4)


def test_a_parting_a_dismissed_jump_and_an_accepted_source_can_each_be_undone(project):
    halved = SERIES.where(DAYS[190] > DAYS, SERIES / 2)
    project.write("A", halved[:195]).run(DAYS[194])
    project.write("A", closes(200, seed=1) * 9).run(DAYS[195], status=3)
    before = project.cube(), project.status()["attention"]
    for command in (
        ["rename", "A", "OLD", "--before", DAYS[100].date()],
        ["accept", "A", DAYS[190].date()],
        ["accept", "A", DAYS[195].date()],
    ):
        project.glks(*command)
        assert project.status()["attention"] != before[1]
        project.glks("undo")
        assert project.cube().identical(before[0])
        assert project.status()["attention"] == before[1]
