"""Alerts and status give the scaling that the closes had, and not the one that H implies."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.markets import closes, turning_persistent
from tests.project import Project

RELEASED = Path(__file__).parents[2] / "store" / "repository" / "released"


def by_hand(series, day, window=252):
    logs = np.log(series[:day].iloc[-window:])
    return logs.diff(20).std() / logs.diff().std() / 20**0.5


def stated_ratios(webhook):
    """Return the market, the day, the ratio and the text of each alert that was sent."""
    paragraphs = [p for message in webhook.messages for p in message["message"].split("\n\n")]
    found = (re.match(r"(\w+) went .*? on (\S+)\. .* about (\S+) times", p) for p in paragraphs)
    return [(*match.groups(), match.string) for match in found if match]


def test_an_alert_gives_the_ratio_of_its_own_day_and_says_if_it_disagrees(project, webhook):
    trend = turning_persistent(400, 400)
    trend.iloc[400:] = trend.iloc[399] * (trend.iloc[400:] / trend.iloc[399]) ** 4  # Larger moves.
    spiked = trend.copy()
    spiked.iloc[::40] *= 1.5  # Large moves that are undone at once hardly change the ranks.
    markets = {"TREND": trend, "SPIKED": spiked}
    for name, series in markets.items():
        project.write(name, series)
    project.configure(alerts={"targets": {"desk": webhook.target}}).run(trend.index[400])
    project.run(trend.index[-1])
    alerts = [alert for alert in stated_ratios(webhook) if "to persistent" in alert[-1]]
    assert {name for name, *_ in alerts} == markets.keys()
    for name, day, ratio, text in alerts:
        assert ratio == f"{by_hand(markets[name], day):.1f}"
        assert ("disagrees" in text) == (name == "SPIKED")


def test_an_alert_that_an_earlier_release_left_due_gets_its_ratio(tmp_path, monkeypatch, webhook):
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / "format-1-undelivered.zip", tmp_path)
    for variable in ("DESK", "DOWN"):
        monkeypatch.setenv(variable, webhook.target)
    project.run("2016-09-21")
    ((name, day, ratio, _),) = stated_ratios(webhook)
    assert ratio == f"{by_hand(project.closes(name), day, project.cube().alert_window):.1f}"


def test_status_gives_the_ratio_of_the_latest_estimate(project):
    series = closes(400, hurst=0.7)
    project.write("A", series).write("YOUNG", closes(400, seed=1).iloc[-100:])
    project.write("VOL", closes(400, hurst=0.1), kind="volatility").run(series.index[-1])
    ratios = {name: market["scaling"] for name, market in project.status()["markets"].items()}
    assert ratios == {"A": pytest.approx(by_hand(series, None)), "YOUNG": None, "VOL": None}
    assert project.cube().glks.scaling().ratio.sel(market="A") == pytest.approx(ratios["A"])
    alone = project.glks("status", "--market", "A").stdout
    assert f"A: Its 20-day moves were about {ratios['A']:.1f} times" in alone
    assert "chance" not in alone.lower()
    assert "chance" in project.glks("status").stdout


def test_status_measures_the_ratio_that_an_earlier_release_did_not_store(tmp_path):
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / "format-3.zip", tmp_path)
    market = project.status()["markets"]["TREND"]
    expected = by_hand(project.closes("TREND"), market["date"], market["window"])
    assert market["scaling"] == pytest.approx(expected)
