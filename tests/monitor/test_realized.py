import math
import statistics
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.variances import variances

BARS = monitor.simulate_bars(variances(30), seed=1)
DAYS = variances(30).index


def literal(prices, minutes):
    """State the definition in plain Python."""
    last = {}
    for stamp, price in sorted(prices.dropna().items(), key=lambda row: row[0]):
        last.setdefault(stamp.date(), {})[(stamp.hour * 60 + stamp.minute) // minutes] = price
    found, counts = {}, []
    for day, intervals in last.items():
        total = sum(math.log(b / a) ** 2 for a, b in pairwise(intervals.values()))
        is_thin = counts and len(intervals) < statistics.median(counts[-20:]) / 2
        found[day] = math.nan if is_thin or not total else total
        counts.append(len(intervals))
    return found


def by_date(series):
    return dict(zip(series.index.date, series, strict=True))


@pytest.mark.filterwarnings("ignore::monitor.MethodWarning")
@pytest.mark.parametrize("minutes", [1, 5, 7, 60])
def test_trades_in_any_order_give_the_literal_definition(minutes):
    rng = np.random.default_rng(minutes)
    days = np.repeat(np.arange(60), rng.integers(1, 90, 60))
    seconds = rng.permutation(np.unique(days * 86400 + rng.integers(30_000, 60_000, len(days))))
    trades = pd.Series(rng.lognormal(0, 0.01, len(seconds)), pd.to_datetime(seconds, unit="s"))
    found = monitor.realized_variance(trades, f"{minutes}min")
    assert by_date(found) == pytest.approx(literal(trades, minutes), nan_ok=True)
    assert found.isna().any()


def test_simulated_bars_have_the_variance_and_the_hurst_that_were_asked_for():
    true = variances(3000, hurst=0.2)
    found = monitor.realized_variance(monitor.simulate_bars(true, seed=2))
    assert found.index.equals(true.index)
    # Each ratio is a chi-square with 77 degrees of freedom, divided by 77.
    assert (found / true).mean() == pytest.approx(1, abs=0.01)
    assert (found / true).std() == pytest.approx(math.sqrt(2 / 77), rel=0.05)
    assert monitor.estimate(found, kind="volatility").hurst == pytest.approx(0.2, abs=0.05)


def test_the_move_overnight_is_left_out():
    split = BARS.where(BARS.index < DAYS[10], BARS / 2)
    assert np.allclose(monitor.realized_variance(split), monitor.realized_variance(BARS), atol=0)


@pytest.mark.parametrize(("kept", "has_value"), [(38, False), (39, True)])
def test_a_day_needs_half_the_usual_intervals(kept, has_value):
    bars = BARS.drop(BARS.index[25 * 78 + kept : 26 * 78])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = monitor.realized_variance(bars)
    assert found.notna().sum() == 29 + has_value
    assert [str(DAYS[25].date()) in str(w.message) for w in caught] == [True] * (not has_value)


def test_a_flat_day_and_a_price_of_zero_are_left_out_and_reported():
    bars = BARS.copy()
    bars.iloc[78:156], bars.iloc[200] = 100.0, 0.0
    with pytest.warns(monitor.MethodWarning) as caught:
        found = monitor.realized_variance(bars)
    assert by_date(found) == pytest.approx(literal(bars[bars > 0], 5), nan_ok=True)
    assert [str(w.message) for w in caught] == [
        "left out prices that are not positive, on 1 day(s): 2015-01-05",
        "left out 1 day(s) of zero variance: 2015-01-02",
    ]


def test_days_are_those_of_the_zone_or_else_of_the_stamps():
    expected = monitor.realized_variance(BARS)
    in_sydney = BARS.tz_localize("Australia/Sydney")
    in_utc = in_sydney.tz_convert("UTC")
    assert monitor.realized_variance(in_sydney).equals(expected)
    assert monitor.realized_variance(in_utc, timezone="Australia/Sydney").equals(expected)
    with pytest.warns(monitor.MethodWarning, match="under half"):
        assert monitor.realized_variance(in_utc).index[0] == pd.Timestamp("2014-12-31")


@pytest.mark.filterwarnings("ignore::monitor.MethodWarning")
def test_each_market_of_a_frame_is_taken_alone():
    frame = pd.DataFrame({"A": BARS, "B": BARS[780::2] ** 2})
    found = monitor.realized_variance(frame)
    for name in frame:
        assert by_date(found[name].dropna()) == pytest.approx(literal(frame[name], 5))


@pytest.mark.parametrize(
    ("prices", "options", "code"),
    [
        (BARS, {"every": "1d"}, "bad-interval"),
        (BARS, {"every": "0min"}, "bad-interval"),
        (BARS, {"every": 5}, "bad-interval"),
        (BARS[::78], {}, "not-intraday"),
        (np.log(BARS).diff() - 1e-3, {}, "not-prices"),
        (BARS, {"timezone": "Mars"}, "unknown-timezone"),
        (BARS.reset_index(drop=True), {}, "numbers-for-dates"),
        (BARS.set_axis(BARS.index.normalize()), {}, "not-intraday"),
    ],
)
def test_unusable_input_is_refused(prices, options, code):
    with pytest.raises(monitor.InputError) as refusal:
        monitor.realized_variance(prices, **options)
    assert refusal.value.code == code


def test_a_long_frame_gives_what_a_wide_one_does():
    wide = pd.DataFrame({"B": BARS, "A": BARS**2}).tz_localize("Asia/Tokyo").tz_convert("UTC")
    long = wide.rename_axis(columns="market").stack().rename("close").reset_index()
    found = monitor.realized_variance(long.sample(frac=1, random_state=1), timezone="Asia/Tokyo")
    for name, power in (("A", 2), ("B", 1)):
        assert by_date(found[name]) == pytest.approx(literal(BARS**power, 5))


def test_the_hour_that_repeats_when_summer_time_ends_counts_twice():
    stamps = pd.date_range("2024-11-03 04:00", "2024-11-04 04:55", freq="5min", tz="UTC")
    prices = pd.Series(np.exp(0.01 * (np.arange(len(stamps)) % 2)), stamps)
    found = monitor.realized_variance(prices, timezone="America/New_York")
    assert found.tolist() == pytest.approx([(25 * 12 - 1) * 0.01**2])


def test_two_markets_under_one_name_are_reported():
    with pytest.warns(monitor.MethodWarning, match=r"prices that share a stamp, on 30 day"):
        found = monitor.realized_variance(pd.concat([BARS**2, BARS]))
    assert found.equals(monitor.realized_variance(BARS))


def test_a_frame_of_one_column_is_one_market():
    found = monitor.realized_variance(BARS.to_frame("close"))
    assert by_date(found["close"]) == pytest.approx(literal(BARS, 5))
