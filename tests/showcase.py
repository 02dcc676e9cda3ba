"""A small store with one market of every sort that the report, query and export must handle."""

import json
from datetime import date

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from jobs.cli import app
from jobs.config import load_config
from jobs.night.night import run_night
from tests.markets import closes, turning_persistent

SCRIPT = "</script><script>window.hacked=1</script>"
MARKUP = '<a href="#x">%{x}</a><img src=x onerror="window.hacked=1">&amp;'
FORMULAS = ["=1+1", "+x", "-x", "@x"]
AWKWARD = 'Zürich, "B" \x1b[2J'
HOSTILE = [SCRIPT, MARKUP, "[red]", AWKWARD, *FORMULAS]
GROUPS = {"TREND": "trends", "FROZEN": "trends", "GAP": MARKUP, "HELD": MARKUP}

DAYS = 800
FIRST_NIGHT = date(2016, 6, 30)
LAST_NIGHT = pd.bdate_range("2015-01-01", periods=DAYS)[-1].date()


def prices():
    trend = turning_persistent(450, DAYS - 450)
    gap, held, frozen = closes(DAYS, seed=1), closes(DAYS, seed=2), trend.copy()
    held.iloc[-1] *= 100
    frozen.iloc[-60:] = frozen.iloc[-60]
    return {
        "TREND": trend,
        "VOL": closes(DAYS, hurst=0.1, seed=3) ** 20 / 1e44,
        "GAP": gap.drop(gap.index[600:660]),
        "HELD": held,
        "FROZEN": frozen,
        "STALE": closes(400, seed=4),
        "SHORT": closes(DAYS, seed=5).iloc[-60:],
        "SUNDAY": closes(DAYS, seed=6, weekmask="Sun Mon Tue Wed Thu").iloc[:-2],
        "BROKEN": closes(DAYS, seed=7),
    } | dict.fromkeys(HOSTILE, trend)


def build_store(folder):
    """Build the store, and return the config's path.

    The markets with awkward names are added last, so the store's rows are not in name order.
    """
    path = folder / "glks.toml"
    sections = {}
    for number, (name, series) in enumerate(prices().items()):
        series.to_csv(folder / f"{number}.csv")
        kind = "volatility" if name == "VOL" else "price"
        sections[name] = f'[markets.{json.dumps(name)}]\nfile = "{number}.csv"\nkind = "{kind}"\n'
        sections[name] += f"group = {json.dumps(GROUPS[name])}\n" if name in GROUPS else ""

    def run(names, night):
        text = 'store = "data"\nwindows = [100, 252]\n' + "".join(map(sections.get, names))
        path.write_text(text, "utf-8")
        return run_night(load_config(path), night).run

    assert run(["TREND", "VOL", "STALE", "BROKEN"], FIRST_NIGHT).outcome == "done"
    (folder / f"{list(sections).index('BROKEN')}.csv").unlink()
    assert list(run(sections, LAST_NIGHT).failed_markets) == ["BROKEN"]
    return path


def glks(config_path, *arguments):
    arguments = [*map(str, arguments), "--config", str(config_path)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def rows_of(cube):
    """Return the rows that a query or CSV export should have, computed in a slow, obvious way."""
    frame = cube.reset_coords(drop=True).to_dataframe(["market", "date", "window", "reading"])
    return frame[frame["close"].notna()].reset_index()


def assert_same_rows(found, cube):
    """Check that every number reads back as exactly the stored one."""
    expected = rows_of(cube)
    assert len(expected)
    assert set(found.columns) == set(expected.columns)
    assert list(found["date"]) == list(expected["date"].dt.strftime("%Y-%m-%d"))
    for name in ("window", "reading"):
        assert list(found[name]) == list(expected[name])
    for name in cube.data_vars:
        np.testing.assert_array_equal(found[name].astype(expected[name].dtype), expected[name])
