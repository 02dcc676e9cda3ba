"""The page for volatility, a pair, a fading warning and a retired market, in both forms."""

import re

import pytest
import requests

from tests.jobs.web.browsing import Tab, days_of, serving, written
from tests.markets import closes, fading
from tests.project import Project
from tests.variances import shifting

VARIANCES = shifting((500, 0.05), (250, 0.45))
LAST_DAY = VARIANCES.index[-1]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("kinds"), readings=["robust"])
    project.write("RV", VARIANCES, kind="volatility").write("FADING", fading(LAST_DAY), group="g")
    project.write("OLD", closes(750, seed=1), group="g").write("WALK", closes(750, seed=2))
    markets = project.settings["markets"] | {"PAIR": {"weights": {"WALK": 1, "FADING": -0.5}}}
    project.configure(markets=markets).run(LAST_DAY)
    project.write("OLD", closes(750, seed=1), retired=True).run(LAST_DAY)
    return project


@pytest.fixture(scope="module")
def url(project):
    with serving(project.config) as address:
        yield address


@pytest.fixture(scope="module", params=["served", pytest.param("file", marks=pytest.mark.slow)])
def tab(request, browser, project, url):
    is_served = request.param == "served"
    return Tab(browser, url if is_served else written(project.config, project.folder / "page.html"))


def starts_of_smoother(project, window):
    changes = days_of(project.cube(), "RV", window)["roughness_change"]
    return list(changes.index[(changes == 1) & (changes.shift() != 1)])


def test_a_change_of_roughness_is_on_the_first_screen_in_the_table_and_in_the_log(tab, project):
    since = starts_of_smoother(project, 252)[-1]
    hurst = days_of(project.cube(), "RV")["hurst"][:since]
    assert "1 of 1" in tab.go(market="RV").texts(".tile")[-1]
    assert tab.row("RV").locator("td.warning").text_content() == f"smoother since {since}"
    shown = map(float, re.search(r"H from (\S+) to (\S+)", tab.text("#facts")).groups())
    assert list(shown) == pytest.approx(list(hurst.iloc[[-253, -1]]), abs=0.00051)
    assert "smoother volatility" in tab.texts("#own-log .pill")
    assert since in tab.trace("alerts")["x"]


@pytest.mark.parametrize("window", [100, 252])
def test_changes_of_roughness_are_shaded_in_every_window(tab, project, window):
    shapes = tab.go(market="RV", window=window).page.evaluate("chart.layout.shapes")
    shaded = [shape["x0"] for shape in shapes if shape.get("name") == "smoother"]
    assert shaded == starts_of_smoother(project, window) != []


def test_a_past_date_has_the_roughness_of_that_day(tab, project):
    since = starts_of_smoother(project, 252)[-1]
    assert tab.go(date=since, show="roughness").listed == ["RV"]
    day_before = f"{VARIANCES[:since].index[-2]:%Y-%m-%d}"
    assert tab.go(date=day_before, show="roughness").listed == []


def test_the_api_has_the_log_of_roughness(url, project):
    last = requests.get(f"{url}api/alerts?roughness=1").json()[-1]
    assert last["date"] == starts_of_smoother(project, 252)[-1]


def test_a_pair_is_shown_as_any_market_with_its_weights(tab, project):
    days = days_of(project.cube(), "PAIR")
    assert tab.go(market="PAIR").trace("close")["y"] == pytest.approx(list(days["close"]), 1e-6)
    facts = tab.text("#facts")
    assert "WALK 1" in facts
    assert "FADING -0.5" in facts
    ratio = project.cube().glks.scaling()["ratio"].sel(market="PAIR").item()
    assert f"about {ratio:.1f} times" in facts
    tab.click("#facts a:text('WALK')")
    assert tab.text("#market-name") == "WALK"


def test_a_fading_warning_and_a_retired_market_are_labelled(tab):
    assert tab.go().row("FADING").locator("td.warning").inner_text() == "fading"
    assert "retired" in tab.row("OLD").inner_text()
    assert tab.texts("#groups td.markets")[0] == "1 and 1 retired"
