"""What needs attention, and that the command which an item gives does settle it."""

import json
import shlex
from datetime import date, timedelta

import pandas as pd
import pytest
from typer.testing import CliRunner

from jobs.cli import app
from tests.markets import closes, halted

DAYS = pd.bdate_range(end=date.today() - timedelta(1), periods=300, name="Date")
WALK = closes(len(DAYS)).set_axis(DAYS)
OTHER = closes(len(DAYS), seed=1).set_axis(DAYS) * 3


def scaled(days, factor):
    series = WALK.copy()
    series.iloc[days] *= factor
    return series


def problems(project):
    return [(item["market"], item["problem"]) for item in project.status()["attention"]]


def settle(project, command):
    """Run a command as a shell in the project's folder would."""
    program, *arguments = shlex.split(command)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(project.folder)
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert (program, result.exit_code) == ("glks", 0), result.output


def test_each_items_command_settles_it_at_once(project):
    troubled = {
        "spike": (scaled(-5, 100), "held back"),
        "it's a $UNIT": (scaled(slice(-3, None), 100), "held back"),
        "-zeros": (scaled(slice(-2, None), 0), "held back"),
        "zero": (scaled(-5, 0), "held back"),
        "bad start": (scaled(0, 0.001), "held back"),
        "-split; x": (scaled(slice(-10, None), 0.5), "jump"),
        "crash": (scaled(slice(-10, None), 0.1), "jump"),
        "other series": (OTHER, "failed"),
    }
    project.configure(windows=[100], report="report.html")
    project.write("other series", WALK[:-20]).run(DAYS[-21])
    for name, (series, _) in troubled.items():
        project.write(name, series)
    project.run(status=3)
    items = [item for item in project.status()["attention"] if item["command"]]
    assert sorted((item["market"], item["problem"]) for item in items) == sorted(
        (name, problem) for name, (_, problem) in troubled.items()
    )
    printed = project.glks("status").stdout
    page = " ".join(problem["detail"] for problem in project.page()["problems"])
    for item in items:
        assert item["command"] in printed
        assert item["command"] in page
        settle(project, item["command"])
        assert item["market"] not in dict(problems(project))
    assert "Nothing needs attention" in project.glks("status").stdout
    project.run()
    assert "failed" not in dict(problems(project)).values()


def test_accepting_a_source_hides_no_later_failure(project):
    project.configure(windows=[100]).write("M", WALK[:-2]).run()
    project.write("M", OTHER).run(status=3)
    settle(project, project.status()["attention"][0]["command"])
    project.glks("status", "--check")
    (project.folder / "0.csv").unlink()
    project.run(status=3)
    [item] = project.status()["attention"]
    assert (item["problem"], item["command"]) == ("failed", None)


def test_what_no_command_can_settle_says_what_to_do(project):
    future_close = pd.Series([WALK.iloc[-1]], [pd.Timestamp(date.today() + timedelta(5))])
    project.configure(windows=[100]).write("FUTURE", pd.concat([WALK, future_close]))
    project.write("TWICE", pd.concat([WALK, WALK[-3:-2] * 1.01]).sort_index()).run()
    future, twice = project.status()["attention"]
    assert (future["command"], twice["command"]) == (None, None)
    assert "at its source" in future["detail"]
    assert "--value" in twice["detail"]


def test_only_the_last_30_days_need_attention_and_older_doubts_get_one_line(project):
    days = pd.date_range(end=DAYS[-1], periods=len(WALK))
    markets = {
        "JUMP30": scaled(slice(-31, None), 0.5),
        "JUMP31": scaled(slice(-32, None), 0.5),
        "HELD30": scaled(-31, 100),
        "HELD31": scaled(-32, 100),
        "REVERSED": scaled(slice(-10, -8), 0.5),
    }
    for name, series in markets.items():
        project.write(name, series.set_axis(days))
    project.configure(windows=[100]).run()
    assert problems(project) == [("HELD30", "held back"), ("JUMP30", "jump")]
    printed, old_day = project.glks("status").stdout, str(days[-32].date())
    assert "Too old to need attention: 1 held close and 1 jump, in 2 markets." in printed
    assert f"{old_day}:" not in printed
    assert "add --market NAME" in " ".join(printed.split())
    for name, key in (("JUMP31", "jumps"), ("HELD31", "held")):
        alone = project.glks("status", "--market", name).stdout
        assert f"{old_day}:" in alone
        assert "--market" not in alone
        assert project.status()["markets"][name][key][0]["date"] == old_day


def test_a_market_without_an_estimate_needs_no_attention_while_its_closes_arrive(project):
    often_unchanged = halted(WALK, *((start, 2) for start in range(250, 295, 4)))
    project.configure(windows=[100]).write("YOUNG", WALK[-50:]).write("M", often_unchanged).run()
    assert project.status()["markets"]["M"]["doubt"] == "too many unchanged closes"
    assert problems(project) == []


def test_a_departed_market_needs_no_attention_and_passes_the_check(project):
    table = pd.DataFrame({"A": WALK, "GONE": scaled(-70, 100)[:-60]})
    table.to_csv(project.folder / "all.csv")
    project.configure(windows=[100], universes={"u": {"files": "all.csv"}}).run(DAYS[-61])
    assert problems(project) == [("GONE", "held back")]
    table[["A"]].assign(B=OTHER).to_csv(project.folder / "all.csv")
    project.run()
    assert project.status()["markets"]["GONE"]["departed"]
    assert problems(project) == []
    project.glks("status", "--check")


def test_after_a_replay_people_see_that_day_and_monitors_the_real_clock(project):
    project.configure(windows=[100]).write("A", WALK[:200]).write("OLD", WALK[:150]).run(DAYS[199])
    printed = project.glks("status").stdout
    assert ("OLD: stale" in printed, "A: stale" in printed) == (True, False)
    assert problems(project) == [("OLD", "stale")]
    checked = json.loads(project.glks("status", "--check", "--json", status=3).stdout)
    assert [market["stale"] for market in checked["markets"]] == [True, True]
    project.run()
    assert problems(project) == [("A", "stale"), ("OLD", "stale")]


def test_a_long_list_of_one_markets_doubts_asks_only_for_all(project):
    project.configure(windows=[100]).write("M", scaled(slice(30, 255, 5), 0)).run()
    printed = project.glks("status", "--market", "M").stdout
    assert "5 more: add --all." in printed
    assert "--market" not in printed


def test_a_run_for_a_day_before_the_stored_closes_says_that_they_stay(project):
    project.configure(windows=[100]).write("A", WALK[:200])
    for day in (DAYS[150], DAYS[199], DAYS[199]):
        assert "turn" not in project.run(day).stdout
    assert (
        f"The store already has closes up to {DAYS[199].date()}, and --as-of does not turn it back."
        in project.run(DAYS[150]).stdout
    )


@pytest.mark.parametrize("command", [("remove", "B"), ("rename", "B", "OLD")], ids=" ".join)
def test_the_failure_of_a_market_ends_when_it_is_taken_out(project, command):
    folder = project.folder / "us"
    folder.mkdir()
    for name, series in (("A", WALK), ("B", OTHER)):
        series.rename("Close").to_csv(folder / f"{name}.csv")
    project.configure(windows=[100], universes={"us": {"files": "us"}}).run()
    (folder / "B.csv").write_text("not prices\n")
    project.run(status=3)
    project.glks("status", "--check", status=3)
    project.glks(*command)
    project.glks("status", "--check")
    assert "B" not in project.status()["markets"]


@pytest.mark.parametrize(
    ("section", "kind"),
    [
        ({"markets": {"A": {"file": "0.csv"}, "B": {"file": "absent.csv"}}}, "market"),
        ({"universes": {"B": {"files": "absent"}}}, "universe"),
    ],
)
def test_a_failure_ends_when_its_section_leaves_the_config(project, section, kind):
    sound = dict(project.configure(windows=[100], universes={}).write("A", WALK).settings)
    project.configure(**section).run(status=3)
    [problem] = project.status()["problems"]
    assert (problem["subject"], problem["category"]) == ({"kind": kind, "name": "B"}, "failed")
    project.configure(**sound).glks("status", "--check")
    assert project.status()["problems"] == []
