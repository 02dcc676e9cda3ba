"""The page as Chromium shows it. Each test runs on the file and on the served page."""

import struct

import numpy as np
import pandas as pd
import pytest

import monitor
from jobs.text import inert
from store.engine import open_night
from store.repository.records.signals import REGIME
from tests.jobs.web.browsing import (
    WORDS,
    Tab,
    days_of,
    expected_bars,
    standing_on,
    written,
)
from tests.showcase import FORMULAS, HOSTILE, LAST_NIGHT, MARKUP, prices


# The two forms share their scripts, so the quick tests leave out the file.
@pytest.fixture(scope="module", params=["served", pytest.param("file", marks=pytest.mark.slow)])
def opened(request, browser, config, url):
    address = url if request.param == "served" else written(config, config.parent / "page.html")
    return Tab(browser, address, viewport={"width": 1300, "height": 900})


@pytest.fixture
def tab(opened):
    return opened.go()


@pytest.fixture(scope="module")
def catalog(config):
    return open_night(config.parent / "data")[1]


def test_the_table_shows_the_watched_estimate_and_since_when(tab, cube):
    last = days_of(cube, "TREND").iloc[-1]
    since = cube.sel(market="TREND").glks.spells()["start"].iloc[-1]
    row = tab.row("TREND")
    regime, start, hurst, interval, scaling = (
        row.locator(f".{cell}").inner_text()
        for cell in ("regime", "since", "hurst", "ci_low", "scaling")
    )
    assert (regime, start) == ("persistent", f"{since:%Y-%m-%d}")
    assert float(hurst) == pytest.approx(last["hurst"], abs=0.00051)
    assert interval == f"{last['ci_low']:.3f} to {last['ci_high']:.3f}"
    measured = cube.glks.scaling()["ratio"].sel(market="TREND").item()
    assert float(scaling) == pytest.approx(measured, abs=0.0051)
    assert row.get_by_title("up to date").inner_text() == str(LAST_NIGHT)
    assert sorted(tab.listed) == sorted(map(inert, prices()))


def test_the_first_screen_judges_regimes_and_warnings_and_names_the_significant(tab, cube):
    current = cube.drop_sel(market=["VOL", "STALE", "FROZEN", "BROKEN"])
    regimes = current.glks.latest()["regime"].dropna("market")
    assert tab.text("h1").startswith(f"{int(abs(regimes).sum())} of {len(regimes)} markets")
    assert tab.texts(".tile .verdict") == ["beyond chance", "beyond chance"]
    significant = tab.page.locator(".tile", has_text="Significant")
    assert significant.bounding_box()["y"] < 400
    assert significant.locator(".remark a").all_text_contents() == tab.listed[:4]
    tab.click(".tile a:text('Early warnings')")
    warnings = current["warning"].to_pandas().ffill(axis=1).iloc[:, -1]
    assert sorted(tab.listed) == sorted(map(inert, warnings.index[warnings.abs() == 1]))
    assert "new regime" in tab.text("#summary")
    assert tab.texts("#problems tbody th")[0] == "BROKEN"


def test_rough_is_said_to_be_normal_and_volatility_has_no_onsets(tab):
    tab.go(market="VOL")
    for shown in (tab.row("VOL").inner_text(), tab.text("#facts"), tab.text("#own-log tbody")):
        assert "rough" in shown
        assert "normal for volatility" in shown
    assert "Probably began" not in tab.text("#facts") + tab.text("#own-log")
    assert not tab.page.evaluate("chart.data.some(trace => trace.name.includes('onset'))")
    title = tab.page.locator("#chart .annotation", has_text="returns²").bounding_box()
    chart = tab.page.locator("#chart").bounding_box()
    assert title["x"] > chart["x"]
    assert title["y"] > chart["y"] - 1


def test_a_troubled_market_does_not_look_healthy(tab):
    for market, note in [
        ("STALE", "stale"),
        ("SHORT", "too little history"),
        ("FROZEN", "frozen"),
        ("FROZEN", "The estimate is of 2017"),
        ("GAP", "window spans a gap"),
        ("HELD", "held back"),
        ("BROKEN", "failed"),
    ]:
        row = tab.row(market)
        assert note in row.inner_text()
        assert not row.get_by_title("up to date").count()
        style = row.locator(".regime .pill").evaluate("pill => getComputedStyle(pill).borderStyle")
        assert style == "dashed"


def test_sorting_goes_both_ways_with_missing_values_last(tab):
    for descending in (False, True):
        tab.click("#markets th.hurst button")
        values = [float(text) for text in tab.texts("#markets td.hurst") if text]
        assert values == sorted(values, reverse=descending)
        assert tab.listed[-1] == "SHORT"
    assert tab.view == {"markets-sort": "-hurst"}
    tab.click("#markets th.since button")
    starts = [text.replace("the start", "0") for text in tab.texts("#markets td.since") if text]
    assert starts == sorted(starts)
    assert starts[0] == "0"


def test_the_search_and_the_group_narrow_the_tables(tab):
    tab.fill("#find", "tren")
    assert tab.listed == tab.texts("#heatmap .ytick") == ["TREND"]
    assert set(tab.texts("#log tbody th")) == {"TREND"}
    tab.go(find="no such")
    assert tab.listed == tab.texts("#log tbody th") == []
    tab.go().page.locator("#groups").get_by_role("link", name=MARKUP).click()
    tab.settle()
    assert sorted(tab.listed) == ["GAP", "HELD"]
    assert tab.texts("#problems tbody th") == ["HELD"]
    assert tab.texts(".card figcaption b") == [MARKUP]


@pytest.mark.parametrize(
    ("market", "window", "reading"),
    [("TREND", 252, "robust"), ("FROZEN", 100, "robust"), ("VOL", 252, "paper")],
)
def test_the_switches_draw_that_part_of_the_cube(tab, cube, market, window, reading):
    tab.go(market=market)
    tab.click(f"input[name=window][value='{window}']")
    tab.click(f"input[name=reading][value={reading}]")
    days = days_of(cube, market, window, reading)
    assert tab.trace("hurst")["x"] == list(days.index)
    np.testing.assert_allclose(np.array(tab.trace("hurst")["y"], float), days["hurst"], 0, 5e-5)
    np.testing.assert_allclose(tab.trace("close")["y"], days["close"], 1e-7)
    outline = [*days["ci_high"].dropna(), *days["ci_low"].dropna()[::-1]]
    np.testing.assert_allclose(tab.trace("interval")["y"][:-1], outline, 0, 5e-4)
    assert tab.bars(market) == expected_bars(days)
    assert set(tab.texts(".fit")) == {f"{window}-day window, {reading} reading"}

    estimates = days.dropna(subset="hurst")
    changes = estimates["regime"][estimates["regime"].diff().fillna(estimates["regime"]) != 0]
    facts = tab.text("#facts")
    assert f"since {changes.index[-1]}" in facts
    assert f"H on {estimates.index[-1]}" in facts
    assert float(tab.text("#facts dd > b:not(.tag)")) == pytest.approx(
        estimates["hurst"].iloc[-1], abs=0.00051
    )


def test_regimes_alerts_warnings_and_onsets_are_drawn(tab, cube, catalog):
    tab.go(market="TREND")
    days = days_of(cube, "TREND")
    regimes, warnings = (
        list(days.index[(days[name].diff() != 0) & (days[name].abs() == 1)])
        for name in ("regime", "warning")
    )
    assert tab.page.evaluate("chart.layout.shapes.filter(s => s.name).map(s => s.x0)") == regimes
    alerts = catalog.markets["TREND"].track(REGIME).log
    assert tab.trace("alerts")["x"] == [str(alert.date) for alert in alerts] != []
    assert tab.trace("warnings")["base"] == warnings != []
    onset = monitor.onset(prices()["TREND"][: warnings[-1]], "persistent")
    earliest, likely, latest = (str(d)[:10] for d in (onset.earliest, onset.likely, onset.latest))
    assert tab.trace("persistent warning onsets")["x"][-1] == likely
    assert tab.trace("persistent warning onset intervals")["x"][-3:-1] == [earliest, latest]
    assert tab.go(market="TREND", reading="paper").trace("alerts")["x"] == []


def test_gaps_doubts_and_frozen_closes_are_marked(tab, cube):
    days = days_of(cube, "GAP")
    assert tab.go(market="GAP").trace("doubtful")["x"] == list(days.index[days["quality"] == 4])
    assert tab.trace("interval")["x"].count(None) == 2
    assert tab.bars("GAP") == expected_bars(days)
    assert tab.bars("SHORT") == []
    assert not tab.page.is_visible("#doubts")
    frozen = prices()["FROZEN"].index[-57:].strftime("%Y-%m-%d")
    assert tab.go(market="FROZEN").trace("frozen")["x"] == list(frozen)
    assert tab.go(market="HELD").text("#doubts li").startswith(f"held back {LAST_NIGHT}")
    assert "No estimate for this choice" in tab.go(market="STALE", years=1).texts(".annotation")


def test_an_unknown_market_or_choice_in_the_address_is_no_other_markets_chart(tab):
    tab.go(market="NOPE", window=7, date="2016-02-30", group="nope", **{"markets-page": "x"})
    assert "no market NOPE" in tab.text("#unknown-market")
    assert not tab.page.is_visible("#chart")
    assert len(tab.listed) == len(prices())


def test_the_view_is_in_the_address_and_survives_back_and_a_reload(tab):
    link = tab.row("GAP").get_by_role("link")
    assert link.get_attribute("href") == "#market=GAP"
    link.click()
    tab.click("input[name=window][value='100']")
    assert tab.view == {"market": "GAP", "window": "100"}
    drawn = tab.trace("hurst")["y"]
    tab.page.reload()
    tab.settle()
    assert (tab.text("#market-name"), tab.trace("hurst")["y"]) == ("GAP", drawn)
    assert 0 <= tab.page.locator("#market").bounding_box()["y"] < 100
    tab.page.go_back()
    tab.settle()
    assert tab.text("#market-fit").endswith("252-day window, robust reading")
    tab.page.go_back()
    tab.settle()
    assert tab.view == {}
    assert tab.text("#market-name") == tab.listed[0]


# A Sunday, the two days between which GAP's gap makes it stop counting, and a frozen day.
@pytest.mark.parametrize("day", ["2016-07-17", "2017-05-20", "2017-05-21", "2017-12-15"])
def test_a_date_shows_what_stood_on_that_day(tab, cube, day):
    tab.fill("#date", day)
    expected = standing_on(cube, day).rename(index=inert)
    found = tab.csv("#markets .download").dropna(subset="regime")
    found = found.set_index(found["market"].str.lstrip("'")).loc[expected.index]
    assert len(found) == tab.page.locator("#markets td.hurst:not(:empty)").count()
    assert list(found["regime"]) == list(expected["regime"].map(WORDS))
    assert list(found["date"]) == list(expected["date"].dt.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(found["hurst"], expected["hurst"], 0, 5e-5)
    assert list(found["warning"].dropna()) == list(expected["warning"].dropna().map(WORDS))
    regimes = expected["regime"].drop("VOL")
    counts = f"{int(regimes.abs().sum())} of {len(regimes)} markets"
    assert tab.text("h1").startswith(f"On {day}, {counts}")
    assert max(tab.texts("#log td.date")) <= day
    assert not tab.page.is_visible("#needs-attention")


def test_a_date_can_be_typed_digit_by_digit_and_back_undoes_it_at_once(tab):
    tab.page.focus("#date")
    tab.press(*"12302016")
    assert tab.view == {"date": "2016-12-30"}
    tab.page.go_back()
    tab.settle()
    assert tab.view == {}
    tab.page.focus("#from")
    tab.press(*"11252016")
    assert tab.axis_range("xaxis")[0] == "2016-11-25"
    tab.fill("#date", "2030-01-01")
    tab.page.focus("#find")
    assert tab.page.input_value("#date") == str(LAST_NIGHT)


def test_a_point_on_a_breadth_chart_chooses_its_date(tab, cube):
    assert tab.texts(".card figcaption b") == ["No group", MARKUP, "trends"]
    card = tab.page.locator(".card").last
    plot, area, level = (
        card.locator(part).bounding_box() for part in ("svg", "path.persistent", ".chance")
    )
    assert card.locator("strong").inner_text() == card.locator(".y").last.inner_text() == "100%"
    assert area["height"] == pytest.approx(plot["height"], abs=1)
    level_height = plot["y"] + plot["height"] - level["y"] - level["height"]
    assert level_height / plot["height"] == pytest.approx(0.07, abs=0.02)

    card.locator(".plot").click(position={"x": 0.75 * plot["width"], "y": 20})
    tab.settle()
    estimated = pd.to_datetime(days_of(cube, "TREND").dropna(subset="hurst").index)
    pointed = estimated[0] + 0.75 * (estimated[-1] - estimated[0])
    assert abs(pd.Timestamp(tab.view["date"]) - pointed) < pd.Timedelta(days=7)
    regimes = standing_on(cube, tab.view["date"])["regime"][["TREND", "FROZEN"]]
    assert f"{int(regimes.abs().sum())} of 2 on {tab.view['date']}" in card.inner_text()
    clicked = tab.view["date"]
    tab.press("ArrowLeft")
    assert tab.view["date"] < clicked
    tab.press("End")
    assert tab.view == {}


def test_zoom_rescales_outlasts_a_change_of_window_and_returns_to_the_chosen_years(tab):
    tab.go(market="TREND", years=1)
    year, heights = tab.axis_range("xaxis"), np.ptp(tab.axis_range("yaxis2"))
    panel = tab.page.locator("#chart .nsewdrag").first
    panel.scroll_into_view_if_needed()
    ends = ({"x": x, "y": 50} for x in (500, 600))
    panel.drag_to(
        panel, source_position=next(ends), target_position=next(ends), force=True, steps=3
    )
    tab.page.wait_for_url("**from=*")
    tab.settle()
    zoomed = [tab.view["from"], tab.view["to"]]
    assert year[0] < zoomed[0] < zoomed[1] < year[1]
    assert np.ptp(tab.axis_range("yaxis2")) < heights / 2
    tab.click("input[name=window][value='100']")
    assert tab.axis_range("xaxis") == tab.axis_range("xaxis", "comparison") == zoomed
    panel.dblclick(force=True)
    tab.page.wait_for_url(lambda address: "from=" not in address)
    tab.settle()
    assert tab.axis_range("xaxis") == year


def test_the_keyboard_reaches_a_chart_zooms_it_and_adds_a_market_only_on_enter(tab, cube):
    tab.go(compare="GAP").row("HELD").get_by_role("link").focus()
    tab.press("Enter")
    assert tab.focus.startswith("HELD")
    whole = np.diff(pd.to_datetime(tab.axis_range("xaxis")))
    tab.page.focus("#chart")
    tab.press("+")
    assert np.diff(pd.to_datetime(tab.axis_range("xaxis"))) / whole == pytest.approx(0.5, abs=0.01)
    tab.press("ArrowLeft")
    assert tab.axis_range("xaxis")[1] < str(LAST_NIGHT)
    tab.press("0")

    tab.fill("#another", "s")
    tab.press("ArrowDown", "ArrowDown")
    assert tab.texts("#compared button") == ["GAP"]
    pointed = tab.text("#another-list [aria-selected=true] b")
    tab.press("Enter")
    assert (tab.view["compare"], tab.focus) == (["GAP", pointed], "another")
    expected = days_of(cube, pointed)["hurst"].dropna()
    line = pd.Series(tab.page.evaluate("comparison.data[1].y"), dtype=float).dropna()
    np.testing.assert_allclose(line, expected, 0, 5e-5)
    tab.click("#compared button")
    tab.click("#compared button")
    assert tab.page.evaluate("comparison.data") == []


def test_the_line_of_sections_takes_the_focus_to_each_one_that_is_shown(tab):
    for label, heading in [("Problems", "Problems"), ("Chart", tab.listed[0]), ("Log", "Log")]:
        tab.click(f"#contents a:text-is('{label}')")
        assert tab.focus.startswith(heading)
    assert "Problems" not in tab.go(date="2017-01-03").texts("#contents a")


def test_the_log_is_whole_and_turns_pages_newest_first(tab, catalog):
    log = [str(entry.date) for market in catalog.markets.values() for entry in market.log]
    log.sort(reverse=True)
    assert list(tab.csv("#log .download")["date"]) == log
    tab.click("#log .pager button:text('Next')")
    assert tab.texts("#log td.date") == log[8:16]
    own = sorted((str(entry.date) for entry in catalog.markets["TREND"].log), reverse=True)
    assert tab.go(market="TREND").texts("#own-log tbody th") == own


def test_tables_and_histories_download_as_csv_and_charts_as_png(tab, cube):
    names = set(tab.csv("#markets .download")["market"])
    assert names == {"'" * (name in FORMULAS) + inert(name) for name in prices()}
    assert "BROKEN" in list(tab.csv("#problems .download")["market"])
    assert "trends" in list(tab.csv("#groups .download")["group"])
    history, days = tab.go(market="GAP").csv("#chart-csv"), days_of(cube, "GAP")
    assert list(history["date"]) == list(days.index)
    np.testing.assert_allclose(history["close"], days["close"], 1e-6)
    np.testing.assert_allclose(history["hurst"], days["hurst"], 0, 5e-5)
    for button in ("#chart-png", "#comparison-png", "#heatmap-png", ".card .download"):
        picture = tab.download(button).read_bytes()
        assert (picture[1:4], struct.unpack(">I", picture[16:20])) == (b"PNG", (2400,))


def test_hostile_names_stay_text(tab):
    labels = tab.go(market=MARKUP, compare=HOSTILE).texts("#heatmap .ytick")
    for name in map(inert, HOSTILE):
        assert (name if len(name) <= 24 else f"{name[:23]}…") in labels
    assert tab.texts("#compared button") == list(map(inert, HOSTILE))
    bar = tab.go(market="VOL", find="<a href").page.locator("#heatmap .point path").last
    bar.scroll_into_view_if_needed()
    bar.hover(force=True)
    assert MARKUP in tab.page.locator("#heatmap .hovertext").text_content()
    bar.click(force=True)
    tab.settle()
    assert tab.text("#market-name") == tab.view["market"] == MARKUP
    assert tab.page.locator("main img, main script, main svg a").count() == 0
    assert tab.page.evaluate("window.hacked") is None
