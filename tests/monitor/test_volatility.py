import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.cube.regimes import RegimeRule, roughness_changes
from monitor.cube.schema import NO_STATE
from tests.markets import closes
from tests.variances import variances

VARIANCE = variances(600)
SQUARES = np.log(closes(600)).diff() ** 2
CALLS = {
    "estimate": lambda values: monitor.estimate(values, kind="volatility").hurst,
    "rolling": lambda values: (
        monitor.rolling(values.to_frame("A"), kind="volatility", windows=[252]).hurst.values
    ),
    "adf": lambda values: monitor.adf_test(values, kind="volatility").statistic,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_days_of_zero_variance_are_left_out_with_a_warning(call):
    zeros = VARIANCE.index[[100, 101, 400]]
    with pytest.warns(monitor.MethodWarning, match=r"3 day\(s\) of zero variance, first on 2015"):
        found = call(VARIANCE.mask(VARIANCE.index.isin(zeros), 0))
    np.testing.assert_array_equal(found, call(VARIANCE.drop(zeros)))


def test_a_negative_variance_is_still_refused():
    with pytest.raises(monitor.InputError, match="non-positive"):
        monitor.estimate(VARIANCE.mask(VARIANCE.index == VARIANCE.index[9], -1), kind="volatility")


@pytest.mark.parametrize("call", ["estimate", "rolling"])
@pytest.mark.parametrize(
    "values",
    [
        closes(600),
        VARIANCE.rolling(21).mean(),
        VARIANCE.rolling(5).mean(),
        np.sqrt(252 * SQUARES.rolling(21).mean()).round(3),
        SQUARES.ewm(alpha=0.06).mean(),
    ],
    ids=["price", "21 days", "5 days", "rounded", "exponential"],
)
def test_a_price_or_an_average_is_not_taken_for_volatility(values, call):
    with pytest.warns(monitor.MethodWarning, match="moving average or a price"):
        CALLS[call](values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hurst", [0.1, 0.2, 0.3])
def test_daily_volatility_gets_no_warning(hurst):
    CALLS["estimate"](variances(1000, hurst=hurst))


@pytest.mark.filterwarnings("error")
def test_real_variances_get_no_warning(reference_data):
    long = pd.read_csv(reference_data / "realized" / "oxfordman_rk_th2_31_long.csv")
    for _, own in long[long["rk_th2"] > 0].groupby("Symbol"):
        CALLS["estimate"](own["rk_th2"].to_numpy())


def test_volatility_has_no_onset():
    assert monitor.onset(100 * VARIANCE**0.01, "anti-persistent") is not None
    assert monitor.onset(100 * VARIANCE**0.01, "anti-persistent", kind="volatility") is None

    def traces(kind):
        cube = monitor.rolling(100 * VARIANCE**0.01, kind=kind, windows=[252])
        return {trace.name for trace in cube.glks.plot().data}

    assert "onset of a regime" in traces("price") - traces("volatility")


def test_a_change_of_roughness_compares_h_with_one_window_earlier():
    # The errors 0.03 and 0.04 add to 0.05, so a step of 0.125 has a z of 2.5.
    hurst = np.repeat([0.1, 0.225, 0.225, 0.1], 10)
    hurst[:2] = np.nan
    se = np.repeat([0.03, 0.04, 0.03, 0.04], 10)
    cells = {"hurst": hurst[:, None, None], "se": se[:, None, None]}
    found = roughness_changes(cells, [10], RegimeRule(confirm_days=3))[:, 0, 0]
    assert found.tolist() == [NO_STATE] * 12 + [0] * 2 + [1] * 8 + [0] * 10 + [-1] * 8
