"""Sound files that come close to a rule about values, and must be read whole and in silence."""

import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, walk, write
from tests.store.sources.files.test_vendors import bars

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(size=(12, 40))
YIELD = walk(level=400.0) / 100
SPREADS = [1.3, 1.25, 1.2, 0.9, 0.45, 0.2, 0, 0, -0.08, 0.3, 0.15]
WIDE = {
    "power beside gas and carbon": {"DE": 90 * np.exp(0.3 * NOISE[0]), "TTF": B, "EUA": A},
    "a managed rate": {"USD": np.repeat([23600, 23610], 20), "EUR": A, "JPY": B},
    "a yield curve": {f"{n}Y": YIELD + s + 0.005 * NOISE[n] for n, s in enumerate(SPREADS)},
    "funds": {"Adjustable Rate Fund": A, "Growth Fund": B},
}


@pytest.mark.parametrize("table", WIDE)
def test_wide_tables_keep_every_series(tmp_path, table):
    frame = pd.DataFrame(WIDE[table], DAYS).round(4)
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), **frame)


@pytest.mark.parametrize("extra", [{"Volume": 1000 + np.arange(40)}, {"Label": DAYS.day_name()}])
def test_funds_that_move_together_may_have_other_columns_beside_them(tmp_path, extra):
    series = {"SPY": A, "VOO": (A * 0.92).round(2)}
    assert_prices(read_prices(write(tmp_path, pd.DataFrame(series | extra).to_csv())), **series)


@pytest.mark.parametrize(
    ("extra", "steps"),
    [
        ({"Contract": np.repeat(["ESH3", "ESM3", "ESU3", "ESZ3"], 10)}, [1, 1.01, 1.02, 1.03]),
        ({"Rating": np.repeat(["BBB-", "BB"], 20)}, [1, 0.8]),
        ({"Sector Code": np.repeat([45, 50], 20)}, [1]),
        ({"Total Return": A * np.repeat([1, 1.02], 20)}, [1]),
    ],
)
def test_what_describes_one_series_does_not_split_it(tmp_path, extra, steps):
    closes = (A * np.repeat(steps, 40 // len(steps))).round(2)
    path = write(tmp_path, pd.DataFrame({"Close": closes} | extra).to_csv())
    assert_prices(read_prices(path), prices=closes)


def test_a_label_that_changes_with_a_leap_is_settled_by_an_option(tmp_path):
    closes = A * np.repeat([1, 2], 20)
    frame = pd.DataFrame({"Rate": closes, "Regime": np.repeat(["peg", "float"], 20)})
    with pytest.raises(PriceFileError, match=r"'peg' becomes 'float'.*--column"):
        read_prices(path := write(tmp_path, frame.to_csv()))
    with pytest.warns(UserWarning, match="read as one series"):
        assert_prices(read_prices(path, column="Rate"), prices=closes)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Open Date,Open,Close,Close Date", "{d:%F},{o},{c},{next:%F}"),
        ("end,begin,close", "{next:%F},{d:%F},{c}"),
        ("Prev Date,Prev Close,Trade Day,Close", "{next:%F},{o},{d:%F},{c}"),
    ],
)
def test_a_bar_is_not_dated_by_its_end_or_another_day(tmp_path, header, line):
    assert_prices(read_prices(write(tmp_path, f"{header}\n{bars(line)}")), prices=A)


def test_a_last_close_a_few_minutes_late_is_no_live_quote(tmp_path):
    stamps = DAYS + pd.to_timedelta(["18h"] * 39 + ["18h 4min"])
    assert_prices(
        read_prices(write(tmp_path, A.set_axis(stamps).to_csv(header=["Close"]))), prices=A
    )


def test_an_offset_that_follows_summer_time_is_the_exchanges_own(tmp_path):
    closes = walk(days=pd.date_range("2024-03-11", periods=40))
    stamps = (closes.index + pd.Timedelta("23h")).tz_localize("Europe/Berlin")
    path = write(tmp_path, closes.set_axis(stamps).to_csv(header=["Close"]))
    assert_prices(read_prices(path), prices=closes)
