"""The comparison with a release must find what differs, and its story must leave nothing out."""

import shutil
import socket

import pytest

from benchmarks.speed.timing import CHECKOUT, Version
from benchmarks.validation.same_as_release import stories
from benchmarks.validation.same_as_release.__main__ import compare, parse
from benchmarks.validation.same_as_release.differences import Absent, Difference, differences
from benchmarks.validation.same_as_release.projects import Project, Webhook, serving

A, B, C = ({"id": name, "hurst": 0.5} for name in "abc")


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ({"hurst": float("nan")}, {"hurst": float("nan")}, []),
        ({"hurst": 0.1 + 0.2}, {"hurst": 0.3}, [("x.hurst", 0.1 + 0.2, 0.3)]),
        ({"stale": True}, {"stale": 1}, [("x.stale", True, 1)]),
        ({"error": None}, {}, [("x.error", None, Absent)]),
        ([A, B, C], [A, C], [("x[b]", B, Absent)]),
        (["told"], ["told", "told"], [("x[1]", Absent, "told")]),
        (["a", "b"], ["b", "a"], [("x[0]", "a", "b"), ("x[1]", "b", "a")]),
        (
            {"failed_markets": {}},
            {"failed_markets": {"A": "why"}},
            [("x.failed_markets.A", Absent, "why")],
        ),
    ],
)
def test_each_difference_is_found_with_its_place(old, new, found):
    added = set()
    assert list(differences(old, new, "x", added)) == found
    assert not added


def test_an_added_key_is_listed_once_and_is_no_difference():
    added = set()
    assert not list(differences([A, B], [A | {"new": 1}, B | {"new": 2}], "alerts", added))
    assert added == {"alerts[].new"}


def test_a_long_text_is_shown_where_it_differs():
    shown = str(Difference("x", f"{'a' * 900} rose {'z' * 900}", f"{'a' * 900} fell {'z' * 900}"))
    assert "a rose z" in shown
    assert "a fell z" in shown
    assert len(shown) < 600


@pytest.mark.slow
def test_the_made_up_story_raises_each_kind_of_message(tmp_path):
    told, exits = dict.fromkeys(stories.TARGETS, ""), set()
    with socket.socket() as closed, Webhook() as webhook, serving(CHECKOUT, webhook) as server:
        closed.bind(("127.0.0.1", 0))
        project = Project(tmp_path / "project", webhook)
        scheduler = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        for night in stories.made_up(stories.FEATURES, scheduler):
            project.go_through(night, server)
            exits |= set(project.exits.values())
            told = {target: f"{text} {project.messages[target]}" for target, text in told.items()}
    assert exits == {0, 1, 2, 3}
    for words in (
        *("TRENDS went from", "Early warning", "Correction", "SPIKES has a close held"),
        *("STALLS is stale", "VANISHES failed", "VANISHES has recovered", "another series"),
        *("LEAVES has left", "LEAVES is back", "RESUMES has resumed", "FREEZES is frozen"),
        *("universes.members failed", "Dask scheduler", "no_such_key"),
    ):
        assert words in told["desk"]
    assert "Dask scheduler" in told["flaky"]
    assert "LEAVES has left" in told["routed"]
    assert "TRENDS" not in told["routed"]


CHANGED_CUBE = """
_open_cube = open_cube
def open_cube(*arguments, **options):
    cube = _open_cube(*arguments, **options).load()
    cube["close"].loc["CALM"][-1] += 1e-9
    return cube.assign(volume=cube["close"])
"""


@pytest.mark.slow
def test_a_changed_copy_differs_only_where_it_was_changed(tmp_path, monkeypatch, capsys):
    for package in ("monitor", "store", "jobs"):
        shutil.copytree(CHECKOUT.code / package, tmp_path / package)
    with (tmp_path / "store" / "__init__.py").open("a") as source:
        source.write(CHANGED_CUBE)
    for path in (tmp_path / "jobs" / "alerts").glob("*.py"):
        path.write_text(path.read_text().replace("is withdrawn", "is revoked"))
    story = stories.made_up
    monkeypatch.setattr(stories, "made_up", lambda *arguments: list(story(*arguments))[:3])

    count = compare(CHECKOUT, Version("changed", tmp_path), parse(["--only", "cube", "messages"]))

    printed = capsys.readouterr().out
    assert printed.count("close of CALM differs in 1 cells") == 3
    assert printed.count("is revoked") == 2  # The route leaves this market out.
    assert "Added: cube.variables.volume" in printed
    assert count == 5
