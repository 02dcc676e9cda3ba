import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

import monitor
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import READINGS, VARIABLES
from monitor.cube.threads import choose_threads
from tests.markets import closes, turning_persistent
from tests.monitor import twin

pytestmark = pytest.mark.filterwarnings("ignore:.*points are few")

NUMBERS = ["hurst", "se", "ci_low", "ci_high", "statistic", "p_fit", "p_brownian", "alpha"]


@pytest.mark.parametrize("settings", [{}, {"kind": "volatility", "level": 0.8}, {"scale": 3}])
def test_a_paper_cell_equals_estimate_on_that_window(settings):
    series = closes(330, hurst=0.55).round(2)
    cube = monitor.rolling(series, windows=[150], readings=["paper"], **settings).squeeze()
    for end in range(150, 331, 9):
        cell, found = cube.isel(date=end - 1), monitor.estimate(series[end - 150 : end], **settings)
        for name in NUMBERS:
            assert cell[name] == np.float32(getattr(found, name))
        assert ["neutral", "persistent", "anti-persistent"][int(cell.state)] == found.state


def test_a_robust_cell_fits_scores_that_draw_on_earlier_prices():
    series = closes(1500, seed=1)
    cube = monitor.rolling(series, windows=[252]).sel(reading="robust", window=252)
    scores = twin.scores(np.log(series.to_numpy()))
    for before_end in (0, 400, len(scores) - 251):
        expected = twin.robust(scores[: len(scores) - before_end][-251:], 20)
        assert cube.hurst[-1 - before_end] == np.float32(expected.hurst)


def test_later_prices_change_no_earlier_cell():
    series = turning_persistent(500, 400)
    whole = monitor.rolling(series, windows=[100, 252], readings=READINGS)
    xr.testing.assert_identical(
        monitor.rolling(series[:700], windows=[100, 252], readings=READINGS),
        whole.isel(date=slice(700)),
    )


def test_markets_on_different_calendars_share_a_cube_with_nothing_filled():
    markets = {
        "weekdays": closes(300).drop(pd.Timestamp("2015-12-25")),
        "sundays": closes(200, seed=1, start="2015-04-05", weekmask="Sun Mon Tue Wed Thu"),
    }
    cube = monitor.rolling(pd.DataFrame(markets), windows=[100])
    assert cube.hurst.dims == ("market", "date", "window", "reading")
    assert all(cube[name].long_name for name in VARIABLES)
    for name, series in markets.items():
        own = cube.sel(market=name, drop=True)
        xr.testing.assert_equal(
            own.sel(date=series.index.to_numpy()), monitor.rolling(series, windows=[100])
        )
        closed = own.drop_sel(date=series.index.to_numpy())
        assert (closed.quality == 1).all()
        assert closed.drop_vars("quality").count().to_array().sum() == 0


def test_quality_names_short_history_stale_closes_and_gaps():
    series = closes(900)
    series.iloc[300:312] = series.iloc[300]  # 11 unchanged closes, where 10 are allowed.
    series.iloc[600:630] = np.nan
    cube = monitor.rolling(series, windows=[100]).squeeze()
    paper, robust = cube.quality.sel(reading="paper"), cube.quality.sel(reading="robust")
    assert list(np.flatnonzero(paper == 2)) == list(range(99))
    assert list(np.flatnonzero(robust == 2)) == list(range(159))
    assert list(np.flatnonzero(paper == 3)) == list(range(312, 400))
    assert list(np.flatnonzero(paper == 6)) == list(range(303, 312))
    assert list(np.flatnonzero(paper == 4)) == list(range(630, 729))
    for name in [*NUMBERS, "state", "regime"]:
        assert (cube[name].isnull() == cube.quality.isin([1, 2, 3, 6])).all()


def test_an_estimate_at_the_grids_edge_is_doubtful():
    cube = monitor.rolling(np.random.default_rng(0).normal(size=400), kind="path", windows=[200])
    at_edge = cube.hurst.values == np.float32(0.001)
    assert at_edge.any()
    assert (cube.quality.values[at_edge] == 5).all()


@pytest.mark.parametrize("rule", [RegimeRule(), RegimeRule(1.5, 0.5, 1), RegimeRule(2, 0, 3)])
def test_regimes_follow_the_rule_also_when_resumed(rule):
    rng = np.random.default_rng(0)
    z = np.repeat(rng.normal(0, 2.5, 300), rng.integers(1, 9, 300))
    z[rng.random(len(z)) < 0.1] = np.nan
    expected = twin.regimes(z, rule.enter, rule.leave, rule.confirm_days)
    assert (abs(np.diff(expected[~np.isnan(expected)])) == 2).any()
    for start in (0, 101, 502):
        regime = np.where(np.isnan(expected), -128, expected).astype(np.int8)
        regime[start:] = 0
        cells = {"hurst": 0.5 + z / 16, "se": np.full(len(z), 1 / 16), "regime": regime}
        tail = {name: array[max(0, start - 15) :, None, None] for name, array in cells.items()}
        assign_regimes(tail, rule, min(start, 15))
        np.testing.assert_array_equal(VARIABLES["regime"].decode(regime), expected)


@pytest.mark.parametrize(
    ("values", "settings", "cause"),
    [
        (closes(200), {}, "too short"),
        (closes(300), {"windows": [60]}, "window of 60 is too short"),
        (closes(300), {"windows": []}, "windows"),
        (closes(300), {"readings": ["best"]}, "reading"),
        (pd.DataFrame({"good": closes(300), "flat": 1.0}), {}, "flat: .*constant"),
    ],
)
def test_unusable_input_is_refused_by_cause(values, settings, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.rolling(values, **settings)


@pytest.fixture(scope="module")
def table():
    """Three markets, newest first, of which one starts late and one has a halt."""
    frame = pd.DataFrame({name: closes(700, seed=seed) for seed, name in enumerate("abc")})
    frame.iloc[:150, 1], frame.iloc[400:420, 2] = np.nan, frame.iloc[399, 2]
    return frame[::-1].rename_axis(index="time", columns="ticker")


@pytest.mark.parametrize("kind", ["price", "volatility"])
@pytest.mark.filterwarnings("ignore::monitor.MethodWarning")
def test_any_number_of_workers_gives_the_same_cube(table, kind):
    for values in (table, table["c"], table.assign(empty=np.nan)):
        one, five = (monitor.rolling(values, windows=[100], kind=kind, workers=n) for n in (1, 5))
        xr.testing.assert_identical(five, one)
    with pytest.raises(monitor.InputError, match="workers"):
        monitor.rolling(table, workers=0)


@pytest.mark.parametrize(
    "chunks", [{"time": -1}, {"time": 97, "ticker": 2}, {"ticker": 1}], ids=str
)
def test_a_dask_array_stays_lazy_whatever_its_chunks(table, chunks):
    def refuse(*arguments, **options):
        raise AssertionError("it was computed")

    array = xr.DataArray(table)
    lazy = array.chunk(chunks)
    for select in (lambda a: a, lambda a: a.T, lambda a: a.sel(ticker="b")):
        with dask.config.set(scheduler=refuse):
            cube = monitor.rolling(select(lazy), windows=[100, 252])
            warned = monitor.early_warning(select(lazy))
        assert all(variable.chunks for variable in cube.data_vars.values())
        expected = monitor.rolling(select(array), windows=[100, 252])
        assert dict(cube.dtypes) == dict(expected.dtypes)
        xr.testing.assert_identical(cube.compute(), expected)
        xr.testing.assert_identical(warned.compute(), monitor.early_warning(select(array)))


def test_a_bad_market_in_a_lazy_array_is_named_when_it_is_computed(table):
    cube = monitor.rolling(xr.DataArray(table.assign(b=1.0)).chunk(ticker=1), windows=[100])
    assert cube.hurst.sel(market="a").compute().count()
    with pytest.raises(monitor.InputError, match="b: the series is constant"):
        cube.compute()


@pytest.mark.slow
def test_a_cluster_gives_the_same_cube_and_its_tasks_use_one_core(table):
    array = xr.DataArray(table)
    cube = monitor.rolling(array.chunk(time=200, ticker=1), windows=[100])
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        xr.testing.assert_identical(cube.compute(), monitor.rolling(array, windows=[100]))
        assert client.submit(choose_threads, None).result() == 1
    assert dask.compute([dask.delayed(choose_threads)(None)], scheduler="threads") == ([1],)
    assert choose_threads(None) == CPU_COUNT


def test_the_fields_of_bars_are_not_fitted_as_markets_in_silence():
    close = closes(300)
    bars = pd.DataFrame({"Open": close.shift(), "High": close * 1.01, "Low": close * 0.99})
    with pytest.warns(monitor.MethodWarning, match="pass only the closes"):
        monitor.rolling(bars.assign(Close=close), windows=[252])
    with warnings.catch_warnings(action="error"):
        monitor.rolling(pd.DataFrame({"LOW": close, "OPEN": closes(300, seed=1)}), windows=[252])
