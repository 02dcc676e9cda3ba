"""A store with more markets than a page of the table: on a phone, on paper, and in a small file."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from jobs.web import history, page, page_routes
from tests.jobs.web.browsing import PHONE, Tab, days_of, expected_bars, serving, written
from tests.markets import closes, turning_persistent
from tests.project import Project

NAMES = ["AA", "BA", "A", *(f"A{number}" for number in range(21)), "Z"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("many"), readings=["robust", "likelihood"])
    for name in NAMES[:-1]:
        project.write(name, turning_persistent(150, 350), group="trends")
    falling = closes(500, hurst=0.2) / 100 * np.geomspace(50, 0.02, 500)
    falling.iloc[50:] /= 3
    project.write("Z", falling, group="falls").run(falling.index[-1])
    return project


@pytest.fixture(scope="module")
def url(project):
    with serving(project.config) as address:
        yield address


@pytest.fixture(scope="module")
def phone(browser, url):
    return Tab(browser, url, **PHONE)


@pytest.fixture(scope="module")
def crowded(browser, project):
    """A file that cannot hold this store, opened a week later."""
    with pytest.MonkeyPatch.context() as patch:
        for name, most in {"ALL_CHARTED_UP_TO": 5, "CHARTED_OF_MORE": 2, "MOST_DAYS": 100}.items():
            patch.setattr(page, name, most)
        patch.setattr(page, "MOST_LOGGED", 1)
        patch.setattr(history, "RECENT_DAYS", 5)
        address = written(project.config, project.folder / "crowded.html")
    return Tab(browser, address, opened=datetime.now(UTC) + timedelta(days=7, hours=1))


def test_a_phone_suggests_markets_at_the_box_and_picks_out_a_one_letter_name(phone):
    phone.go().tap("#find")
    phone.press("a")
    first = phone.page.locator("#find-list li").first
    assert first.locator("b").inner_text() == "A"
    assert 0 < first.bounding_box()["y"] - phone.page.locator("#find").bounding_box()["y"] < 80
    assert phone.listed == ["A"]
    assert set(phone.texts("#log tbody th")) == {"A"}
    assert phone.page.evaluate("document.documentElement.scrollWidth") <= 360
    phone.tap("#find-list li")
    assert phone.text("#market-name") == "A"
    assert 0 <= phone.page.locator("#market").bounding_box()["y"] < 100


def test_a_finger_chooses_a_date_and_zooms(phone):
    whole = phone.go(market="A").axis_range("xaxis")
    phone.tap("[data-zoom=in]")
    assert phone.axis_range("xaxis")[0] > whole[0]
    phone.tap("[data-zoom=reset]")
    assert phone.axis_range("xaxis") == whole
    phone.tap(".card .plot")
    assert phone.text("#stands-title") == f"What stood on {phone.view['date']}"


def test_any_readings_and_closes_far_below_one_are_drawn(phone, project):
    phone.go(market="Z", window=100, reading="likelihood")
    days = days_of(project.cube(), "Z", 100, "likelihood")
    np.testing.assert_allclose(np.array(phone.trace("hurst")["y"], float), days["hurst"], 0, 5e-5)
    assert not phone.page.locator("input[value=paper]").count()
    ticks = phone.page.evaluate("chart.layout.yaxis2.tickvals")
    assert min(ticks) <= days["close"].min() < days["close"].max() <= max(ticks)


def test_a_long_log_comes_in_parts_and_downloads_whole(phone, project, monkeypatch):
    monkeypatch.setattr(page_routes, "LOG_PART", 10)
    markets = project.catalog().markets
    assert "the latest 10," in phone.go(group="trends").text("#log-left-out")
    phone.tap("#log-left-out a")
    assert "the latest 20," in phone.text("#log-left-out")
    assert len(phone.csv("#log .download")) == sum(len(markets[name].log) for name in NAMES[:-1])


def test_print_has_all_rows_as_a_table_and_names_its_filter(phone):
    phone.go(group="trends", years=5)
    assert len(phone.listed) == 20
    # Our listener comes after the page's, and so sees what is printed.
    phone.page.evaluate("""() => { onbeforeprint = () => window.printed = {
        rows: markets.querySelectorAll("tbody tr").length,
        chart: chart.querySelector("svg").width.baseVal.value } }""")
    assert phone.page.pdf().startswith(b"%PDF")
    assert phone.page.evaluate("printed") == {"rows": len(NAMES) - 1, "chart": 700}
    assert len(phone.listed) == 20
    phone.page.emulate_media(media="print")
    assert (
        phone.page.evaluate("getComputedStyle(markets.querySelector('tr')).display") == "table-row"
    )
    assert phone.page.inner_text("#stands .filter").strip() == "Only group trends."
    phone.page.emulate_media(media="screen")


def test_a_market_without_a_chart_says_so_and_keeps_its_facts_and_jumps(crowded, project):
    crowded.go(market="Z", compare=["A", "Z"])
    assert "no chart of Z" in crowded.text("#no-chart")
    assert "no chart of Z" in crowded.text("#compare-left-out")
    assert not crowded.page.is_visible("#chart")
    status = project.status()["markets"]["Z"]
    assert f"{status['hurst']:.3f}" in crowded.text("#facts")
    assert f"jump on {status['jumps'][0]['date']}" in crowded.text("#doubts li")
    logged = len(project.catalog().markets["Z"].log)
    assert f"of the {logged} change" in crowded.text("#own-log-left-out")
    assert "leaves out" in crowded.text("#log-left-out")
    assert crowded.go(market="A").page.is_visible("#chart")
    assert not crowded.page.is_visible("#own-log-left-out")


def test_a_small_file_keeps_every_regime_and_says_what_it_thinned(crowded, project):
    cube = project.cube()
    assert crowded.go(find="Z").bars("Z") == expected_bars(days_of(cube, "Z"))
    crowded.go(market="A", window=100, reading="likelihood")
    assert crowded.bars("A") == expected_bars(days_of(cube, "A", 100, "likelihood"))
    assert "For 18 of these markets" in crowded.text("#heatmap-left-out")
    assert len(crowded.trace("hurst")["x"]) < 500 / 4
    assert "one day in 10" in crowded.text("#thinned")
    crowded.go(date="2016-10-03", find="Z")
    assert crowded.text("#markets td.regime") == "anti-persistent"
    assert "23 markets without a chart" in crowded.text("#day-left-out")


def test_an_old_file_admits_its_age(crowded, phone):
    assert "written 7 days ago" in crowded.page.inner_text("#age")
    assert not phone.page.is_visible("#age")
