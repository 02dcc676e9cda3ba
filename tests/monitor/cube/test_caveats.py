"""Which latest estimates are current, and which markets are thin or pegged."""

import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.cube import caveats
from tests.markets import closes, with_repeats

WINDOW = 252
WALK = closes(900)


def latest(markets, **options):
    table = pd.concat(markets, axis=1, sort=True)
    return monitor.rolling(table, windows=[WINDOW], readings=["robust"], **options).glks.latest()


def with_median_move(size):
    returns = np.log(WALK).diff().fillna(0)
    return np.exp((returns * size / returns[1 - WINDOW :].abs().median()).cumsum())


def test_an_estimate_is_current_for_30_days_after_the_newest_close():
    daily = closes(500, weekmask="1111111")
    found = latest({"NEW": daily[-40:], "30": daily[:-30], "31": daily[:-31]}).to_dataframe()
    assert found["current"].to_dict() == {"NEW": False, "30": True, "31": False}
    assert list(found["q_brownian"].notna()) == [False, True, False]
    assert found["q_brownian"]["30"] == found["p_brownian"]["30"]


def test_current_is_judged_by_the_closes_at_hand():
    cube = monitor.rolling(pd.DataFrame({"A": WALK, "OLD": WALK[:500]}), windows=[WINDOW])
    assert not cube.glks.latest()["current"].sel(market="OLD")
    assert cube.isel(date=slice(510)).glks.latest()["current"].all()
    assert cube.sel(market="OLD").glks.latest()["current"]


@pytest.mark.parametrize("most_cells", [300, 1_000_000])
def test_caveats_follow_the_closes_of_each_markets_own_last_window(monkeypatch, most_cells):
    monkeypatch.setattr(caveats, "MOST_CELLS", most_cells)
    # 3% of a window's 251 returns is 7.5.
    eight = np.arange(-240, 0, 30)
    sparse = closes(500, weekmask="Mon Thu", start="2013-09-01")
    markets = {
        "seven repeats": (with_repeats(WALK, eight[1:]), ""),
        "eight repeats": (with_repeats(WALK, eight), "thin"),
        "one in the first return": (with_repeats(WALK, [1 - WINDOW, *eight[1:]]), "thin"),
        "one just before it": (with_repeats(WALK, [-WINDOW, *eight[1:]]), ""),
        "stopped": (with_repeats(WALK[:400], eight), "thin"),
        "two days a week": (with_repeats(sparse, eight), "thin"),
        "quiet": (with_median_move(0.00051), ""),
        "quieter": (with_median_move(0.00049), "pegged"),
        "quieter, with repeats": (with_repeats(with_median_move(0.0002), eight), "pegged"),
        "no estimate": (with_median_move(0.0002)[-100:], ""),
    }
    found = latest({name: series for name, (series, _) in markets.items()})
    assert found["caveat"].to_series().to_dict() == {name: c for name, (_, c) in markets.items()}


@pytest.mark.parametrize("kind", ["volatility", "path"])
def test_only_prices_have_a_caveat(kind):
    assert latest({"M": with_median_move(0.0002)}, kind=kind)["caveat"].item() == ""


def test_a_single_series_has_a_caveat_too():
    found = monitor.rolling(with_median_move(0.0002), windows=[WINDOW]).glks.latest()
    assert (found["caveat"].item(), found["current"].item()) == ("pegged", True)
