import numpy as np
import pandas as pd
import pytest
from arch.unitroot import VarianceRatio

import monitor
from monitor.cube.scaling import scaling_interval
from tests.markets import closes, leveraged_garch

pytestmark = pytest.mark.filterwarnings("ignore::monitor.MethodWarning")

MARKETS = {
    "TREND": closes(400, hurst=0.8),
    "SUNDAY": closes(400, seed=1, weekmask="Sun Mon Tue Wed Thu"),
    "STOPPED": closes(300, hurst=0.3, seed=2),
    "SHORT": closes(400, seed=3).iloc[-150:],
}


def by_hand(series, horizon, window):
    logs = np.log(series.iloc[-window:])
    return logs.diff(horizon).std() / logs.diff().std() / horizon**0.5


@pytest.fixture(scope="module")
def cube():
    frame = pd.concat(MARKETS, axis=1, sort=True)
    return monitor.rolling(frame, windows=[100, 252], readings=["paper"])


@pytest.mark.parametrize(("horizon", "window"), [(20, None), (5, 100), (60, 290)])
def test_the_ratio_is_measured_over_each_markets_own_last_closes(cube, horizon, window):
    scaling = cube.glks.scaling(horizon=horizon, window=window)
    for name in ("TREND", "SUNDAY", "STOPPED"):
        own = scaling.sel(market=name)
        assert own.ratio == pytest.approx(by_hand(MARKETS[name], horizon, window or 252))
        assert own.ci_low < own.ratio < own.ci_high
        assert own.date == MARKETS[name].index[-1]


def test_a_window_that_is_not_full_has_no_ratio(cube):
    assert cube.glks.scaling().sel(market="SHORT").to_dataarray().isnull().all()
    assert cube.isel(date=slice(0)).glks.scaling().ratio.isnull().all()


def test_a_slice_gives_an_earlier_window_of_one_market(cube):
    earlier = cube.sel(market="TREND", window=100, date=slice(None, "2016-01-15")).glks.scaling()
    assert earlier.ratio.dims == ()
    assert earlier.ratio == pytest.approx(by_hand(MARKETS["TREND"][:"2016-01-15"], 20, 100))


def test_a_path_is_measured_as_it_is_and_volatility_is_left_out():
    series = closes(150)
    fit = {"windows": [100], "readings": ["paper"]}
    path = monitor.rolling(np.log(series / 100).to_numpy(), kind="path", **fit)
    assert path.glks.scaling().ratio == pytest.approx(by_hand(series, 20, 100))
    assert monitor.rolling(series, kind="volatility", **fit).glks.scaling().ratio.isnull()


def test_a_price_that_never_moves_has_no_ratio():
    assert np.isnan(scaling_interval(np.zeros(100), 20)).all()


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"horizon": 1}, "horizon must be"),
        ({"horizon": 2.5}, "horizon must be"),
        ({"window": "252"}, "window must be"),
        ({"horizon": 100}, "at least 300"),
    ],
)
def test_an_unusable_horizon_or_window_is_refused(cube, asked, cause):
    with pytest.raises(monitor.InputError, match=cause):
        cube.glks.scaling(**asked)


@pytest.mark.parametrize("horizon", [2, 20, 60])
def test_the_interval_is_centred_on_archs_variance_ratio_and_has_its_robust_error(horizon):
    for returns in leveraged_garch(np.random.default_rng(0), 1007, 5):
        peer = VarianceRatio(np.append(0, returns.cumsum()), lags=horizon, robust=True)
        _, low, high = scaling_interval(returns, horizon)
        # arch takes the long moves' mean from the daily ones, and we take it from themselves.
        assert low * high == pytest.approx(peer.vr, rel=0.01)
        assert np.log(high / low) / 1.959964 == pytest.approx((peer.vr - 1) / peer.stat)


@pytest.mark.parametrize("market", ["Gaussian", "GARCH"])
def test_the_interval_holds_one_in_95_percent_of_markets_without_memory(market):
    rng, paths = np.random.default_rng(0), 1500
    garch = market == "GARCH"
    returns = leveraged_garch(rng, 1007, paths) if garch else rng.normal(size=(paths, 1007))
    _, low, high = np.transpose([scaling_interval(row, 20) for row in returns])
    three_errors = 3 * (0.95 * 0.05 / paths) ** 0.5
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=three_errors)
