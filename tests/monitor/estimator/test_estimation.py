import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import monitor
from monitor.estimator.calibration import HURST_NODES, calibrate, simulate_node
from monitor.estimator.procedure import Procedure, fit_path, standard_procedure
from monitor.simulation import fbm_paths
from tests.markets import closes, leveraged_garch
from tests.monitor import twin


def index_closes(reference_data, ticker):
    table = pd.read_csv(reference_data / "prices" / f"{ticker}.csv", index_col=0, parse_dates=True)
    return table.get("Close", table.iloc[:, 0])[:"2025-08-22"]


@pytest.mark.parametrize("ticker", ["SPX", "GDAXI", "IXIC"])
def test_real_indices_match_the_papers_h_and_se(reference_data, ticker):
    row = pd.read_csv(reference_data / "paper" / "prices.tsv", sep="\t", index_col=0).loc[ticker]
    found = monitor.estimate(index_closes(reference_data, ticker))
    assert found.hurst == pytest.approx(row.H, abs=0.007)
    assert found.se == pytest.approx(row.se, rel=0.1)


@pytest.mark.slow
def test_spx_with_the_papers_filter_gives_its_sizes_and_statistic(reference_data):
    found = monitor.estimate(index_closes(reference_data, "SPX"), alpha=0.5, gamma=0.5526)
    assert (found.n_eff, found.m_eff, round(found.statistic, 4)) == (24_260, 23_507, 2.3074)


def flagged_share(paths):
    states = [monitor.estimate(path, kind="path", reading="robust").state for path in paths]
    return pd.Series(states).value_counts(normalize=True).drop("neutral", errors="ignore")


@pytest.mark.parametrize(
    "returns",
    [
        lambda rng: rng.normal(size=(2000, 1008)),
        lambda rng: rng.standard_t(3, (2000, 1008)),
        lambda rng: leveraged_garch(rng, 1008, 2000),
    ],
    ids=["gaussian", "t(3)", "leveraged garch"],
)
@pytest.mark.slow
def test_the_robust_reading_rarely_flags_markets_without_memory(returns):
    assert flagged_share(returns(np.random.default_rng(0)).cumsum(axis=1)).sum() <= 0.08


@pytest.mark.parametrize(("hurst", "state"), [(0.4, "anti-persistent"), (0.6, "persistent")])
@pytest.mark.slow
def test_the_robust_reading_finds_memory(hurst, state):
    assert flagged_share(monitor.fbm(hurst, 1008, seed=0, size=2000))[state] >= 0.65


def test_the_robust_reading_fits_all_the_scores_of_its_series():
    series = closes(700, seed=4)
    found = monitor.estimate(series, reading="robust")
    assert (found.hurst, found.statistic, found.alpha, found.n_eff, found.m_eff) == pytest.approx(
        twin.robust(twin.scores(np.log(series.to_numpy())), 20)
    )


def test_interval_state_and_p_value_follow_from_h_and_se():
    found = monitor.estimate(closes(1500, hurst=0.3), level=0.9)
    assert found.ci_high - found.hurst == pytest.approx(1.6448536 * found.se)
    assert found.hurst - found.ci_low == pytest.approx(1.6448536 * found.se)
    assert (found.state, found.method, found.alpha, found.gamma) == (
        "anti-persistent",
        "KS",
        0,
        None,
    )
    assert found.p_brownian < 1e-6
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.hurst = 0.5


def test_rough_volatility_is_shown_as_rough():
    found = monitor.estimate(closes(1000, hurst=0.1), kind="volatility")
    assert (found.state, found.m_eff) == ("anti-persistent", 990)
    assert "rough" in str(found)


@pytest.mark.parametrize(
    ("procedure", "length", "hurst"),
    [(Procedure(20), 800, 0.33), (Procedure(10), 300, 0.64), (Procedure(6), 200, 0.45)],
    ids=["table", "table at scale 10", "simulated"],
)
def test_se_and_p_fit_hold_on_fresh_paths_between_the_nodes(procedure, length, hurst):
    fits = [fit_path(path, procedure) for path in fbm_paths(hurst, length, 2000, seed=0)]
    at_truth = np.array([fit.samples.statistic_at(hurst) for fit in fits])
    se, p_fit = calibrate(procedure, length, np.full(len(fits), hurst), at_truth)
    assert se[0] == pytest.approx(np.std([fit.hurst for fit in fits]), rel=0.08)
    for share in (0.05, 0.5):
        assert np.mean(p_fit < share) == pytest.approx(share, abs=4 * np.sqrt(share / 1000))


def test_the_shipped_tables_are_what_the_generator_gives():
    procedure, hurst = standard_procedure("robust", 20), HURST_NODES[8:9]
    node = simulate_node(procedure, 100, hurst[0], 3000)
    assert calibrate(procedure, 100, hurst, np.zeros(1))[0] == pytest.approx(node[0], rel=1e-3)


def test_missing_days_order_and_container_make_no_difference():
    series = closes(400)
    holed = series.reindex(pd.date_range(series.index[0], series.index[-1]))
    forms = [holed, holed[::-1], holed.to_numpy(), list(series), xr.DataArray(series)]
    forms += [series.to_frame(), series[::-1].set_axis(series.index.date[::-1])]
    forms += [series[::-1].set_axis(series.index[::-1].strftime("%Y-%m-%d"))]
    assert {monitor.estimate(form) for form in forms} == {monitor.estimate(series)}


def spoiled(value):
    series = closes(300)
    series.iloc[100] = value
    return series


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (closes(99), "too short"),
        ([], "too short"),
        (np.full(300, np.nan), "too short"),
        (np.full(300, 7.0), "constant"),
        (100 * 1.001 ** np.arange(300), "constant rate"),
        (spoiled(0), "non-positive.*2015-05-21"),
        (spoiled(-3), "non-positive"),
        (spoiled(np.inf), "infinite"),
        (closes(300).pct_change(), "returns"),
        (closes(300).pct_change() + 1, "returns"),
        (np.ones((300, 2)), "one series"),
        (["a"] * 300, "numbers"),
        (pd.concat([closes(300)] * 2), "duplicate dates"),
    ],
)
def test_unusable_input_is_refused_by_cause(values, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.estimate(values)


@pytest.mark.parametrize(
    "setting",
    [
        {"kind": "prices"},
        {"reading": "best"},
        {"method": "dfa"},
        {"scale": 1},
        {"scale": 2.5},
        {"level": 95},
        {"alpha": -0.1},
        {"gamma": 1.0},
        {"alpha": 0.5, "method": "ks"},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(monitor.InputError, match=next(iter(setting))):
        monitor.estimate(closes(300), **setting)


@pytest.mark.parametrize(
    ("setting", "message"), [({"alpha": 0.1}, "long memory"), ({"gamma": 0.3}, "bound")]
)
def test_a_chosen_filter_outside_the_papers_conditions_warns(setting, message):
    with pytest.warns(monitor.MethodWarning, match=message):
        monitor.estimate(closes(300, hurst=0.8), method="gl", **setting)


@pytest.mark.filterwarnings("error")
def test_the_readings_own_filters_never_warn():
    for reading in ("paper", "robust"):
        assert monitor.estimate(closes(2000, hurst=0.8), reading=reading).method == "GL-KS"


def test_a_stale_series_warns():
    with pytest.warns(monitor.MethodWarning, match="unchanged"):
        monitor.estimate(closes(500).round())


def test_a_short_series_warns_with_the_rate_of_false_flags():
    walks = np.random.default_rng(0).normal(size=(1500, 101)).cumsum(axis=1)
    with pytest.warns(monitor.MethodWarning) as caught:
        flagged = np.mean([monitor.estimate(w, kind="path").state != "neutral" for w in walks])
    [stated] = re.findall(r"101 points are few.* flags (\d+)%", str(caught[0].message))
    assert int(stated) / 100 == pytest.approx(flagged, abs=0.035)
    with pytest.warns(monitor.MethodWarning, match="101 points are few"):
        monitor.rolling(closes(300), windows=[101])
