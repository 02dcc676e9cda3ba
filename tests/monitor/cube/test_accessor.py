from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

import monitor
from monitor.cube import slicing
from tests.markets import closes, halted, turning_persistent

pytestmark = pytest.mark.filterwarnings("ignore:.*points are few")

WORDS = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}


@pytest.fixture(scope="module")
def cube():
    trend = turning_persistent(400, 400)
    markets = {
        "TREND": trend,
        "SUNDAY": closes(798, seed=1, weekmask="Sun Mon Tue Wed Thu"),
        "STOPPED": closes(450, seed=2),
        "SHORT": closes(800, seed=3).iloc[-60:],
        "GAP": trend.drop(trend.index[650:710]),
        "<b>$x$</b>": trend,
    }
    return monitor.rolling(pd.concat(markets, axis=1, sort=True), windows=[252, 100])


def trace(figure, name):
    return next(trace for trace in figure.data if trace.name == name)


@pytest.mark.parametrize("most_cells", [100, 1_000_000])
def test_latest_is_each_markets_own_last_estimate(cube, monkeypatch, most_cells):
    monkeypatch.setattr(slicing, "MOST_CELLS", most_cells)
    latest = cube.glks.latest()
    for market in ("TREND", "SUNDAY", "STOPPED", "GAP"):
        series = cube.sel(market=market, window=252, reading="robust")
        expected = series.dropna("date", subset=["hurst"]).isel(date=-1)
        xr.testing.assert_identical(
            latest.sel(market=market).drop_vars(["q_brownian", "current", "caveat"]), expected
        )
    assert len(set(latest["date"].dropna("market").values)) == 3


def test_a_market_without_an_estimate_is_nan_not_neutral(cube):
    for short in (cube.glks.latest().sel(market="SHORT"), cube.sel(market="SHORT").glks.latest()):
        assert short[["hurst", "regime", "quality"]].isnull().to_dataarray().all()
        assert short["date"].isnull()


def test_latest_reads_only_as_far_back_as_it_needs(cube):
    read = []

    def noting(block, block_info):
        read.append(block_info[0]["array-location"][1][0])
        return block

    def oldest_day_read(markets):
        read.clear()
        lazy = cube[["hurst", "se"]].chunk(date=20)
        for variable in lazy.data_vars.values():
            variable.data = variable.data.map_blocks(noting, meta=variable.data._meta)
        lazy.sel(market=markets).glks.latest()
        return min(read)

    assert oldest_day_read(["TREND", "SUNDAY"]) >= cube.sizes["date"] - 40
    assert oldest_day_read("TREND") >= cube.sizes["date"] - 40
    assert oldest_day_read(["TREND", "STOPPED"]) < 600


def test_defaults_are_what_alerts_watch_or_else_longest_and_robust(cube):
    def chosen(dataset, **options):
        latest = dataset.glks.latest(**options)
        return latest["window"].item(), latest["reading"].item()

    watched = cube.assign_attrs(alert_window=100, alert_reading="paper")
    assert chosen(cube) == (252, "robust")
    assert chosen(watched) == (100, "paper")
    assert chosen(watched, window=252, reading="robust") == (252, "robust")
    assert chosen(watched.sel(window=[252], reading="robust")) == (252, "robust")
    assert chosen(cube.sel(reading=["paper"])) == (252, "paper")


@pytest.mark.parametrize("most_cells", [100, 1_000_000])
def test_spells_group_the_estimated_days(cube, monkeypatch, most_cells):
    monkeypatch.setattr(slicing, "MOST_CELLS", most_cells)
    expected = []
    for market in cube["market"].values:
        regimes = cube["regime"].sel(market=market, window=100, reading="paper").to_series()
        for regime, spell in groupby(regimes.dropna().items(), lambda item: item[1]):
            days = [day for day, _ in spell]
            expected.append((market, WORDS[regime], days[0], days[-1], len(days)))
    spells = cube.glks.spells(window=100, reading="paper")
    assert list(spells.itertuples(index=False, name=None)) == expected
    assert {"neutral", "persistent"} <= set(spells["regime"])


def test_slices_work_in_any_shape(cube):
    latest, spells = cube.glks.latest(), cube.glks.spells()
    for twisted in (cube.isel(date=slice(None, None, -1)), cube.transpose("date", ...)):
        xr.testing.assert_identical(twisted.glks.latest(), latest)
        pd.testing.assert_frame_equal(twisted.glks.spells(), spells)
    one_day = cube.sel(date="2017-03-06").glks
    assert one_day.latest()["hurst"].notnull().sum() == 4
    assert list(one_day.spells()["days"]) == [1] * 4
    no_days = cube.sel(date=slice("1990", "1991")).glks
    assert no_days.latest()["hurst"].isnull().all()
    assert no_days.spells().empty
    assert len(trace(no_days.plot("TREND"), "H").x) == 0
    assert cube.isel(market=[]).glks.latest().sizes == {"market": 0}
    assert set(cube.sel(market="GAP").glks.spells()["market"]) == {"GAP"}


def test_a_single_series_needs_no_market_and_no_dates():
    single = monitor.rolling(monitor.fbm(0.1, 400, seed=0), kind="path", windows=[252]).glks
    assert single.latest()["date"] == 399
    last = single.spells().iloc[-1]
    assert list(last.index) == ["regime", "start", "end", "days"]
    assert (last["regime"], last["end"]) == ("anti-persistent", 399)
    assert single.plot().layout.yaxis2.type == "linear"


def test_the_plot_skips_holidays_and_shades_the_spells(cube):
    figure = cube.glks.plot("TREND")
    series = cube.sel(market="TREND", window=252, reading="robust").dropna("date", subset=["close"])
    np.testing.assert_array_equal(trace(figure, "H").y, series["hurst"])
    np.testing.assert_array_equal(trace(figure, "close").y, series["close"])
    spells = cube.glks.spells().query("market == 'TREND' and regime != 'neutral'")
    shades = [(shape.name, shape.x0) for shape in figure.layout.shapes if shape.type == "rect"]
    assert shades == list(zip(spells["regime"], spells["start"], strict=True))
    assert shades


def test_the_plot_breaks_at_a_gap_and_marks_doubt(cube):
    figure = cube.glks.plot("GAP")
    assert np.isnan(trace(figure, "close").y).sum() == 1
    assert trace(figure, "95% interval").x.count(None) == 2
    assert len(trace(figure, "doubtful").x) == 800 - 710


def test_anti_persistent_volatility_is_plotted_as_rough():
    rough = monitor.rolling(closes(400, hurst=0.1), kind="volatility", windows=[252])
    assert rough.glks.plot().layout.shapes[0].name == "rough"


def test_a_name_stays_text_in_the_plot(cube):
    title = cube.glks.plot("<b>$x$</b>").layout.title.text
    assert title.startswith("&lt;b&gt;&#36;x&#36;&lt;/b&gt;, 252-day")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda cube: cube.glks.plot("trnd"), "did you mean TREND"),
        (lambda cube: cube.glks.plot(["GAP", "trnd"]), "did you mean TREND"),
        (lambda cube: cube.glks.plot([]), "at least one"),
        (lambda cube: cube.glks.plot(), "name the market"),
        (lambda cube: cube.glks.latest(window=7), "which has 252, 100"),
        (lambda cube: cube.sel(reading="paper").glks.spells(reading="robust"), "which has paper"),
        (lambda cube: cube[["hurst"]].glks.spells(), "regime, which the dataset lacks"),
        (lambda cube: cube.glks.latest().glks.spells(), "date dimension"),
    ],
)
def test_mistakes_are_named(cube, mistake, message):
    with pytest.raises(monitor.InputError, match=message):
        mistake(cube)


def test_q_values_count_only_current_markets_that_are_not_volatility(cube):
    kinds = ["volatility" if name == "GAP" else "price" for name in cube.market.values]
    latest = cube.assign_coords(kind=("market", kinds)).glks.latest()
    counted = latest.drop_sel(market=["GAP", "SHORT", "STOPPED"])
    np.testing.assert_allclose(
        counted.q_brownian, false_discovery_control(counted.p_brownian), 1e-6
    )
    assert latest.q_brownian.count() == 3


def test_several_markets_share_one_axis(cube):
    figure = cube.glks.plot(["SUNDAY", "<b>$x$</b>"], window=100)
    assert [line.name for line in figure.data] == ["SUNDAY", "&lt;b&gt;&#36;x&#36;&lt;/b&gt;"]
    own = cube.sel(market="SUNDAY", window=100, reading="robust").dropna("date", subset=["close"])
    np.testing.assert_array_equal(figure.data[0].y, own.hurst)
    assert len(cube.glks.plot(cube.market).data) == 6


def onsets(dataset):
    figure = dataset.glks.plot()
    marks = {mark.hovertext: list(mark.x) for mark in figure.data if "onset" in mark.name}
    return marks, "not shown" in figure.layout.title.text


def test_the_plot_shows_warnings_and_only_onsets_that_its_closes_support():
    series = halted(turning_persistent(3000, 300), (500, 10))
    cube = monitor.rolling(series, windows=[252])
    figure = cube.glks.plot()
    assert list(trace(figure, "persistent warning").y > 0) == list(cube.warning == 1)
    assert len(trace(figure, "doubtful").x) == 0

    marks, incomplete = onsets(cube)
    day = series.index[np.flatnonzero(cube.warning != 1)[-1] + 1]
    expected = monitor.onset(series[:day], "persistent")
    [last] = [text for text in marks if f"warning of {day.date()}" in text]
    assert marks[last] == [expected.earliest, expected.likely, expected.latest]
    assert not incomplete
    assert onsets(cube.isel(date=slice(100, None)))[0][last] == marks[last]
    assert onsets(cube.isel(date=slice(2000, None))) == ({}, True)
    assert (
        onsets(cube.drop_isel(date=range(2950, 2990)).isel(date=slice(5, None)))[0].get(last)
        is None
    )


def test_a_cube_without_warnings_still_plots_the_onsets_of_its_regimes(cube):
    old = cube.drop_vars(["warning", "prob_persistent", "prob_anti_persistent", "group"])
    marks, _ = onsets(old.sel(market="TREND"))
    assert marks
    assert marks == {k: v for k, v in onsets(cube.sel(market="TREND"))[0].items() if "regime" in k}
    assert "q_brownian" in old.glks.latest()
