"""The report as a file, and as headless Chromium shows it."""

import errno
import os
import re
import shutil
from datetime import UTC, datetime, time, timedelta
from itertools import groupby

import numpy as np
import pytest

import monitor
import store
from jobs.config import load_config
from jobs.text import inert
from jobs.views.store_view import StoreView
from jobs.web import charts, history, write_report
from jobs.web import page as report_page
from store.repository.records.signals import REGIME, WARNING
from tests.markets import closes
from tests.showcase import DAYS, HOSTILE, LAST_NIGHT, MARKUP, build_store, glks, prices

NOW = datetime.combine(LAST_NIGHT, time.max, UTC)
NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
WORDS = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}


def view_of(config):
    return StoreView.read(load_config(config), NOW)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def cube(config):
    return store.open_cube(config.parent / "data").load()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=NO_NETWORK)


class Report:
    """An open page. Each action waits for the charts, and fails on any error or request."""

    def __init__(self, browser, config, name, *, opened=None, **device):
        path = config.parent / name
        write_report(view_of(config), path)
        # West of Greenwich, a date taken for local time would slip a day.
        self.page = page = browser.new_page(offline=True, timezone_id="America/Lima", **device)
        self.faults = faults = []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url == path.as_uri() or faults.append(r.url))
        if opened:
            page.clock.set_system_time(opened)
        page.goto(path.as_uri())
        self.settle()

    def settle(self):
        self.page.wait_for_selector("main[aria-busy=false]", state="attached")
        assert self.faults == []

    def show(self, market, window=252, reading="robust", years="all"):
        for name, value in (("window", window), ("reading", reading), ("years", years)):
            self.page.check(f"input[name={name}][value='{value}']")
        self.page.select_option("#chosen", label=market)
        self.settle()

    def find(self, text):
        self.page.fill("#find", text)
        self.settle()

    def sort(self, label):
        self.page.locator("#latest thead").get_by_role("button", name=label).first.click()
        self.settle()

    def texts(self, selector):
        return [" ".join(text.split()) for text in self.page.locator(selector).all_text_contents()]

    def row(self, market):
        place = self.texts("#latest tbody th").index(market)
        return self.page.locator("#latest tbody tr").nth(place)

    def trace(self, name):
        return self.page.evaluate("name => chart.data.find(trace => trace.name == name)", name)

    def bars(self, market):
        """Return the first day, regime and hatching of each of a market's bars in the heat map."""
        row = self.page.evaluate("name => heatmap.layout.yaxis.ticktext.indexOf(name)", market)
        assert row >= 0
        return sorted(
            (day, trace["name"], bool(hatch))
            for trace in self.page.evaluate("heatmap.data")
            for day, y, hatch in zip(
                trace["base"], trace["y"], trace["marker"]["pattern"]["shape"], strict=True
            )
            if y == row
        )


@pytest.fixture(scope="module")
def report(browser, config):
    return Report(browser, config, "report.html")


@pytest.fixture(scope="module")
def crowded(browser, config):
    """The page of a store that is too large for it, opened on a phone a week later."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "MOST_DAYS", 300)
        patch.setattr(history, "RECENT_DAYS", 5)
        patch.setattr(charts, "MOST_CHARTED", 15)
        patch.setattr(report_page, "MOST_LOGGED", 3)
        phone = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
        later = datetime.now(UTC) + timedelta(days=7, hours=1)
        return Report(browser, config, "crowded.html", opened=later, **phone)


def days_of(cube, market, window, reading):
    days = cube.sel(market=market, window=window, reading=reading).to_dataframe()
    return days.set_axis(days.index.strftime("%Y-%m-%d")).dropna(subset="close")


def expected_bars(days):
    runs = groupby(days.itertuples(), lambda day: (str(day.regime), day.quality))
    firsts = (next(run) for _, run in runs)
    return [(d.Index, WORDS[d.regime], d.quality > 0) for d in firsts if d.regime in WORDS]


def test_the_table_shows_the_watched_estimate_and_since_when(report, cube):
    last = days_of(cube, "TREND", 252, "robust").iloc[-1]
    since = cube.sel(market="TREND").glks.spells()["start"].iloc[-1]
    row = report.row("TREND")
    regime, start, hurst, interval = (
        row.locator(f".{cell}") for cell in ("regime", "since", "hurst", "interval")
    )
    assert (regime.inner_text(), start.inner_text()) == ("persistent", f"{since:%Y-%m-%d}")
    assert float(hurst.inner_text()) == pytest.approx(last["hurst"], abs=0.00051)
    assert interval.inner_text() == f"{last['ci_low']:.3f} to {last['ci_high']:.3f}"
    assert row.get_by_title("up to date").inner_text() == str(LAST_NIGHT)
    assert sorted(report.texts("#latest tbody th")) == sorted(map(inert, prices()))


def test_rough_volatility_is_not_counted_as_an_inefficient_market(report, cube):
    assert report.row("VOL").locator(".pill").inner_text() == "rough"
    left_out = ["VOL", "STALE", "FROZEN", "BROKEN"]  # The last three are not current.
    regimes = cube.drop_sel(market=left_out).glks.latest()["regime"].dropna("market")
    assert report.texts("h1")[0].startswith(f"{int(abs(regimes).sum())} of {len(regimes)} markets")


@pytest.mark.parametrize(
    ("market", "note"),
    [
        ("STALE", "stale"),
        ("SHORT", "too little history"),
        ("FROZEN", "frozen"),
        ("FROZEN", "The estimate is of 2017"),
        ("GAP", "window spans a gap"),
        ("HELD", "held back"),
        ("BROKEN", "failed"),
    ],
)
def test_a_troubled_market_does_not_look_healthy(report, market, note):
    row = report.row(market)
    assert note in row.inner_text()
    assert not row.get_by_title("up to date").count()
    assert (
        row.locator(".regime .pill").evaluate("pill => getComputedStyle(pill).borderStyle")
        == "dashed"
    )


def test_sorting_goes_both_ways_with_missing_values_last(report):
    for descending in (False, True):
        report.sort("H")
        values = list(map(float, report.texts("#latest .hurst")))
        assert values == sorted(values, reverse=descending)
        assert report.texts("#latest tbody th")[-1] == "SHORT"
    report.sort("Since")
    starts = report.texts("#latest .since")
    assert starts == sorted(starts, key=lambda start: start.replace("the start", ""))


def test_the_search_narrows_the_table_and_the_heat_map(report):
    report.find("tren")
    assert report.texts("#latest tbody th") == report.texts("#heatmap .ytick") == ["TREND"]
    report.find("no such")
    assert report.texts("#latest tbody th") == []
    report.find("")


@pytest.mark.parametrize(
    ("market", "window", "reading"),
    [("TREND", 252, "robust"), ("FROZEN", 100, "robust"), ("VOL", 252, "paper")],
)
def test_the_switches_draw_that_part_of_the_cube(report, cube, market, window, reading):
    report.show(market, window, reading)
    days = days_of(cube, market, window, reading)
    assert report.trace("hurst")["x"] == list(days.index)
    np.testing.assert_allclose(np.array(report.trace("hurst")["y"], float), days["hurst"], 0, 5e-5)
    np.testing.assert_allclose(report.trace("close")["y"], days["close"], 1e-7)
    outline = [*days["ci_high"].dropna(), *days["ci_low"].dropna()[::-1]]
    np.testing.assert_allclose(report.trace("interval")["y"][:-1], outline, 0, 5e-4)
    assert report.bars(market) == expected_bars(days)
    shades = report.page.evaluate("chart.layout.shapes.filter(s => s.name).map(s => s.x0)")
    changes = days["regime"][days["regime"].diff() != 0].dropna()
    assert shades == list(changes[changes != 0].index)
    assert set(report.texts(".view")) == {f"{window}-day window, {reading} reading"}


def test_a_gap_is_left_blank_and_doubt_is_marked(report, cube):
    report.show("GAP")
    days = days_of(cube, "GAP", 252, "robust")
    assert report.trace("doubtful")["x"] == list(days.index[days["quality"] == 4])
    assert report.trace("interval")["x"].count(None) == 2
    assert report.bars("GAP") == expected_bars(days)
    assert report.bars("SHORT") == []


def test_alerts_are_marked_only_where_they_were_raised(report, config):
    alerts = view_of(config).catalog.markets["TREND"].alerts
    report.show("TREND")
    assert report.trace("alerts")["x"] == [str(alert.date) for alert in alerts] != []
    report.show("TREND", reading="paper")
    assert report.trace("alerts")["x"] == []


def test_warnings_and_their_onsets_are_drawn(report, cube):
    report.show("TREND")
    days = days_of(cube, "TREND", 252, "robust")
    starts = days.index[(days["warning"].diff() != 0) & (days["warning"].abs() == 1)]
    assert report.trace("warnings")["base"] == list(starts) != []
    onset = monitor.onset(prices()["TREND"][: starts[-1]], "persistent")
    earliest, likely, latest = (
        str(day)[:10] for day in (onset.earliest, onset.likely, onset.latest)
    )
    assert report.trace("persistent warning onsets")["x"][-1] == likely
    assert report.trace("persistent warning onset intervals")["x"][-3:-1] == [earliest, latest]


def test_frozen_closes_are_marked(report):
    report.show("FROZEN")
    assert report.trace("frozen")["x"] == list(prices()["FROZEN"].index[-57:].strftime("%Y-%m-%d"))


def test_markets_are_compared_on_one_chart(report, cube):
    report.show("TREND")
    while report.texts("#compared button"):
        report.page.locator("#compared button").first.click()
        report.settle()
    for market in ("GAP", "HELD", "GAP"):
        report.page.select_option("#another", label=market)
        report.settle()
    lines = report.page.evaluate("comparison.data")
    assert [line["name"] for line in lines] == ["GAP", "HELD"]
    expected = days_of(cube, "HELD", 252, "robust")["hurst"]
    np.testing.assert_allclose(np.array(lines[1]["y"], float), expected, 0, 5e-5)


def test_the_page_opens_with_breadth_what_changed_and_what_needs_attention(report):
    titles = [" ".join(title.split()[:2]) for title in report.texts("h2")[:5]]
    assert titles == ["Share in", "What changed", "Needs attention", "Groups", "What stands"]
    assert "beyond the range of chance" in report.texts("h1")[0]
    assert "new regime" in report.texts(".summary")[0]
    assert report.texts("#attention tbody th")[0] == "BROKEN"


def test_each_group_has_a_breadth_chart_with_the_level_of_chance(report):
    assert report.texts(".card b") == ["No group", MARKUP, "trends"]
    card = report.page.locator(".card").last
    plot, area, level = (
        card.locator(part).bounding_box() for part in ("svg", "path.persistent", ".chance")
    )
    assert card.locator("strong").inner_text() == card.locator(".y").first.inner_text() == "100%"
    assert area["height"] == pytest.approx(plot["height"], abs=1)
    level_height = plot["y"] + plot["height"] - level["y"] - level["height"]
    assert level_height / plot["height"] == pytest.approx(0.07, abs=0.02)


def test_a_markets_held_closes_are_listed_under_its_chart(report):
    report.show("HELD")
    [doubt] = report.texts("#doubts li")
    assert doubt.startswith(f"held back {LAST_NIGHT}")
    report.show("TREND")
    assert not report.page.is_visible("#doubts")


def test_a_group_narrows_the_tables(report):
    report.page.locator("#groups").get_by_role("link", name=MARKUP).click()
    report.settle()
    assert sorted(report.texts("#latest tbody th")) == ["GAP", "HELD"]
    assert report.texts("#attention tbody th") == ["HELD"]
    report.page.select_option("#group", label="All groups")
    report.settle()
    assert len(report.texts("#latest tbody th")) == len(prices())


def test_any_set_of_readings_is_drawn(browser, project):
    project.configure(readings=["robust", "likelihood"]).write("M", closes(300)).run()
    report = Report(browser, project.config, "report.html")
    report.show("M", 100, "likelihood")
    expected = days_of(project.cube(), "M", 100, "likelihood")["hurst"]
    np.testing.assert_allclose(np.array(report.trace("hurst")["y"], float), expected, 0, 5e-5)
    assert not report.page.locator("input[value=paper]").count()


def test_the_log_axis_has_ticks_for_closes_far_below_one(browser, project):
    falling = closes(300) / 100 * np.geomspace(50, 0.02, 300)
    project.write("M", falling).run()
    report = Report(browser, project.config, "report.html")
    ticks = report.page.evaluate("chart.layout.yaxis2.tickvals")
    assert min(ticks) <= falling.min() < falling.max() <= max(ticks)


def test_a_span_without_closes_says_so(report):
    report.show("STALE", years=1)
    assert report.texts("#chart .annotation") == ["No estimate for this choice"]


def test_the_alert_log_turns_pages_newest_first(report, config):
    catalog = view_of(config).catalog
    log = sorted(entry.date for entry in (*catalog.log_of(REGIME), *catalog.log_of(WARNING)))
    dates = report.texts("#alerts .date")
    onward = report.page.locator("#alerts-pager").get_by_role("button", name="Next")
    while onward.is_enabled():
        onward.click()
        dates += report.texts("#alerts .date")
    assert dates == list(map(str, reversed(log)))


def test_hostile_names_stay_text_in_labels_and_hovers(report):
    report.show(MARKUP)
    labels = report.texts("#heatmap .ytick")
    for name in map(inert, HOSTILE):
        assert (name if len(name) <= 24 else f"{name[:23]}…") in labels
    report.show("VOL")
    report.find("<a href")
    bar = report.page.locator("#heatmap .point path").last
    bar.scroll_into_view_if_needed()
    bar.hover(force=True)
    assert MARKUP in report.page.locator("#heatmap .hovertext").text_content()
    bar.click(force=True)
    report.settle()
    assert report.texts("#chosen :checked") == [MARKUP]
    report.find("")
    assert report.page.locator("main img, main script, main svg a").count() == 0
    assert report.page.evaluate("window.hacked") is None


def test_thinning_keeps_every_regime_and_its_dates(crowded, cube):
    for window, reading in ((100, "paper"), (252, "robust")):
        crowded.show("TREND", window, reading)
        for market in ("TREND", "GAP", "FROZEN"):
            assert crowded.bars(market) == expected_bars(days_of(cube, market, window, reading))
    oldest_year = [day for day in crowded.trace("hurst")["x"] if day < "2016"]
    assert 0 < len(oldest_year) < len(prices()["TREND"]["2015":"2015"]) / 5


def test_a_crowded_page_lists_every_market_and_says_what_it_left_out(crowded):
    assert len(crowded.texts("#latest tbody th")) == len(prices())
    assert len(crowded.texts("#chosen option")) == 15
    assert "For the other 2," in crowded.texts("#left-out")[0]
    assert "the lines show one day in" in crowded.texts("#thinned")[0]
    assert "the latest 3 of" in crowded.texts("h2")[-1]


def test_the_page_fits_a_phone(crowded):
    assert crowded.page.evaluate("document.documentElement.scrollWidth") <= 360


def test_an_old_page_admits_its_age(report, crowded):
    assert not report.page.is_visible("#age")
    assert "written 7 days ago" in crowded.page.inner_text("#age")


def test_the_command_makes_folders_and_judges_freshness_by_the_replayed_day(config, tmp_path):
    path, ordinary = tmp_path / "a" / "b" / "report.html", tmp_path / "ordinary"
    assert glks(config, "report", path).exit_code == 0
    ordinary.touch()
    assert path.stat().st_mode == ordinary.stat().st_mode
    assert path.read_text("utf-8").count('<td class="detail">no close after') == 1
    assert f"as of {LAST_NIGHT}" in path.read_text("utf-8")


def test_what_a_revision_undid_is_logged_as_withdrawn(config, tmp_path):
    shutil.copytree(config.parent / "data", tmp_path / "data")
    closes(DAYS).to_csv(tmp_path / "revised.csv")
    path = tmp_path / "glks.toml"
    path.write_text(
        'store = "data"\nwindows = [100, 252]\nreport = "report.html"\n'
        '[markets.TREND]\nfile = "revised.csv"'
    )
    assert glks(path, "run", "--as-of", LAST_NIGHT).exit_code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    withdrawn = re.findall(r'(?s)class="withdrawn".*?class="pill[^>]*>([^<]*)', page)
    assert sorted(withdrawn) == ["persistent regime", "persistent warning"]
    assert page.count("withdrawn after a revision") == 2


@pytest.mark.parametrize(
    ("series", "kind", "lead"),
    [
        ("TREND", "price", "1 of 1 market is in a regime"),
        ("VOL", "volatility", "Volatility is rough in 1 of 1 series"),
        ("SHORT", "price", "No market has an estimate yet"),
    ],
)
def test_the_lead_suits_the_markets(tmp_path, series, kind, lead):
    prices()[series].to_csv(tmp_path / "m.csv")
    path = tmp_path / "glks.toml"
    path.write_text(f'store = "d"\nwindows = [252]\n[markets.M]\nfile = "m.csv"\nkind = "{kind}"')
    assert glks(path, "run", "--as-of", LAST_NIGHT).exit_code == 0
    write_report(view_of(path), tmp_path / "report.html")
    header = (tmp_path / "report.html").read_text("utf-8").split("<noscript>")[0]
    assert lead in header
    assert '<p class="warning">' not in header


def test_a_failed_write_leaves_the_earlier_page(config, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("yesterday")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert f"cannot write {path}: No space left" in glks(config, "report", path).stderr
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "yesterday")]


@pytest.mark.slow
def test_what_cannot_be_written_is_explained(config, tmp_path):
    assert "must end in .html" in glks(config, "report", config).stderr
    assert "is not a folder" in glks(config, "report", config / "report.html").stderr
    (tmp_path / "glks.toml").write_text('store = "data"')
    assert "no store" in glks(tmp_path / "glks.toml", "report", tmp_path / "report.html").stderr
