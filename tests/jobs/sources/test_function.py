"""Universes from the user's own Python function."""

import sys
import textwrap
from types import ModuleType

import pandas as pd
import pytest

import jobs
from store.sources import gathering
from tests.markets import closes
from tests.project import assert_same_closes

PRICES = pd.DataFrame({"A": closes(140), "B": closes(140, seed=1)}).rename_axis("date")

FEEDS = """
from pathlib import Path
import pandas as pd

HERE = Path(__file__).parent

def load(since):
    with open(HERE / "calls", "a") as calls:
        print(repr(since), file=calls)
    wide = pd.read_parquet(HERE / "prices.parquet").loc[since and str(since):]
    long = wide.reset_index().melt("date", var_name="market", value_name="close")
{body}
"""


def feed(project, body="return wide", prices=PRICES[:130], **keys):
    prices.to_parquet(project.folder / "prices.parquet")
    (project.folder / "feeds.py").write_text(FEEDS.format(body=textwrap.indent(body, "    ")))
    return project.configure(windows=[100], universes={"own": {"python": "feeds:load", **keys}})


@pytest.mark.parametrize(
    "body",
    [
        "return wide",
        "import polars; return polars.from_pandas(long)",
        "import pyarrow; return pyarrow.table(long)",
        "return pd.read_parquet(HERE / 'prices.parquet')",
    ],
)
def test_the_function_is_asked_for_recent_days_and_for_all_after_an_adjustment(project, body):
    feed(project, body).run()
    feed(project, body, PRICES[:131]).run()
    adjusted = PRICES * [1, 0.5]
    feed(project, body, adjusted).run()
    assert list(PRICES.index[[129, 130]].strftime("%F")) == ["2015-07-01", "2015-07-02"]
    calls = ["None", "datetime.date(2015, 6, 17)", "datetime.date(2015, 6, 18)", "None"]
    assert (project.folder / "calls").read_text().splitlines() == calls
    for name in adjusted:
        assert_same_closes(project.closes(name), adjusted[name])


def test_numbers_name_markets_and_a_column_gives_groups(project):
    codes = "long['market'].map({'A': 10001.0, 'B': 10002.0})"
    feed(project, f"return long.assign(market={codes}, group='of ' + long['market'])").run()
    assert project.cube().group.to_series().to_dict() == {"10001": "of A", "10002": "of B"}


def test_whatever_goes_wrong_fails_that_universe_alone_and_nobody_departs(project, monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", "t0ken-in-env")
    # Python would take a module of the same size, written in the same second, to be unchanged.
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    feed(project).write("OWN", closes(140)[:130]).run()
    for day, (body, cause) in enumerate(
        [
            ("raise KeyError('px')", "feeds:load failed: KeyError: 'px' (feeds.py, line 12)"),
            ("raise SystemExit(1)", "SystemExit"),
            ("return (", "SyntaxError"),
            ("import no_such_client", "No module named 'no_such_client'"),
            ("return None", "but got a NoneType"),
            ("return long[:0]", "no rows"),
            ("return long.drop(columns='close')", "no column named close"),
            ("import polars; return polars.LazyFrame().select('px')", "cannot be read"),
            ("raise OSError('401 /eod?apikey=k3y&s=A t0ken-in-env')", "apikey=***&s=A ***"),
        ]
    ):
        run = jobs.run(feed(project, body).write("OWN", closes(140)[: 131 + day]).config)
        assert (run.outcome, run.new_closes) == ("partly done", 1)
        assert cause in run.failed_markets["universes.own"]
        assert not any(market.labels.departed for market in project.catalog().markets.values())


def test_a_function_that_hangs_is_given_up(project):
    feed(project, "import time; time.sleep(5)", timeout_seconds=0.2)
    assert "did not return in 0.2 s" in project.run(status=3).stderr


@pytest.mark.parametrize(("limit", "unit"), [("MOST_ROWS", "rows"), ("MOST_MARKETS", "markets")])
def test_a_frame_past_a_limit_is_refused(project, monkeypatch, limit, unit):
    monkeypatch.setattr(gathering, limit, 1)
    assert f"more than 1 {unit}" in feed(project).run(status=3).stderr


def test_modules_beside_the_config_win_and_leave_no_trace(project, monkeypatch):
    callers_own = ModuleType("feeds")
    monkeypatch.setitem(sys.modules, "feeds", callers_own)
    (project.folder / "choices.py").write_text("MARKETS = ['B']")
    path = list(sys.path)
    feed(project, "import choices; return wide[choices.MARKETS]").run()
    assert list(project.cube().market.values) == ["B"]
    assert (sys.path, sys.modules["feeds"]) == (path, callers_own)
    assert "choices" not in sys.modules


def installed(since):
    return PRICES


def test_an_installed_module_is_found(project):
    project.configure(universes={"own": {"python": f"{__name__}:installed"}})
    assert jobs.run(project.config).new_closes == PRICES.size


def test_a_name_without_a_function_is_a_config_error(project):
    project.configure(universes={"own": {"python": "feeds.py"}})
    assert 'as "feeds:load"' in project.run(status=2).stderr
