"""Compare breadth and the track record with slow, obvious versions in pandas."""

import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.cube import slicing
from tests.markets import closes, turning_persistent

pytestmark = pytest.mark.filterwarnings("ignore:.*points are few")

WORDS = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}
GROUPS = {"TREND": "b", "SUNDAY": "b", "STOPPED": "a", "VOL": "a", "SHORT": ""}


@pytest.fixture(scope="module")
def cube():
    markets = {
        "TREND": turning_persistent(400, 400),
        "SUNDAY": closes(798, hurst=0.2, seed=1, weekmask="Sun Mon Tue Wed Thu"),
        "STOPPED": closes(550, seed=2),
        "VOL": closes(800, hurst=0.1, seed=3),
        "SHORT": closes(800, seed=4).iloc[-60:],
    }
    cube = monitor.rolling(pd.concat(markets, axis=1, sort=True), windows=[252, 100])
    kinds = ["volatility" if name == "VOL" else "price" for name in markets]
    return cube.assign_coords(group=("market", list(GROUPS.values())), kind=("market", kinds))


@pytest.fixture(params=[100, 1_000_000], autouse=True)
def _batches_of_any_size(request, monkeypatch):
    monkeypatch.setattr(slicing, "MOST_CELLS", request.param)


def test_breadth_is_the_share_of_the_prices_estimated_that_day(cube):
    found = cube.glks.breadth(window=100, reading="paper")
    regimes = cube["regime"].sel(window=100, reading="paper").to_pandas()
    assert list(found["group"].values) == ["", "a", "b"]
    for group, members in {"": ["SHORT"], "a": ["STOPPED"], "b": ["TREND", "SUNDAY"]}.items():
        own, count = found.sel(group=group), regimes.loc[members].count()
        np.testing.assert_array_equal(own["markets"], count)
        for name, side in (("persistent", 1), ("anti_persistent", -1)):
            np.testing.assert_array_equal(own[name], (regimes.loc[members] == side).sum() / count)
    assert {0.5, 1} <= set(found["persistent"].sel(group="b").values)


@pytest.mark.parametrize(("window", "reading"), [(252, "robust"), (100, "paper")])
def test_the_track_record_looks_one_shortest_window_of_own_closes_ahead(cube, window, reading):
    days = []
    for market in ("TREND", "SUNDAY", "STOPPED"):
        own = cube.sel(market=market, reading=reading).dropna("date", subset=["close"])
        later = own["hurst"].sel(window=100).to_series().shift(-100)
        own = own.sel(window=window).to_dataframe().assign(next_hurst=later)
        days += [
            own.assign(signal=signal, state=own[signal].map(WORDS))
            for signal in ("regime", "warning")
        ]
    grouped = pd.concat(days).dropna(subset=["hurst", "next_hurst"])
    expected = grouped.groupby(["group", "signal", "state"], as_index=False).agg(
        days=("hurst", "size"), hurst=("hurst", "mean"), next_hurst=("next_hurst", "mean")
    )
    found = cube.glks.track_record(window=window, reading=reading)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert set(found["state"]) == set(WORDS.values())


def test_both_work_on_one_series_and_on_empty_slices(cube):
    single = monitor.rolling(closes(500), windows=[100]).glks
    assert single.breadth()["markets"].sel(group="").values[-1] == 1
    assert set(single.track_record()["group"]) == {""}
    for empty in (cube.isel(market=[]), cube.sel(date=slice("1990", "1991"))):
        assert empty.glks.breadth()["markets"].size == 0
        assert empty.glks.track_record().shape == (0, 6)
