import numpy as np
import pandas as pd
import pytest
import xarray as xr

import monitor
from monitor.inputs import as_series
from tests.markets import closes

SERIES = closes(330)
DAYS = SERIES.index
FORMATS = [
    "%Y%m%d",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%Y/%m/%d",
    "%b %d, %Y",
    "%d-%b-%y",
    " %Y-%m-%d ",
]
TIMED = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%m/%d/%Y %I:%M %p", "%Y%m%d %H:%M"]
EVENINGS = DAYS + pd.Timedelta(hours=23)
INDEXES = {
    **{form: DAYS.strftime(form) for form in FORMATS},
    **{form: EVENINGS.strftime(form) for form in TIMED},
    "offsets": EVENINGS.tz_localize("America/New_York").astype(str),
    "integers": DAYS.strftime("%Y%m%d").astype(int),
    "floats": DAYS.strftime("%Y%m%d").astype(float),
    "arrow stamps": DAYS.astype("timestamp[ns][pyarrow]"),
    "arrow zoned": pd.Index(
        EVENINGS.tz_localize("Asia/Tokyo"), "timestamp[us, tz=Asia/Tokyo][pyarrow]"
    ),
    "arrow dates": pd.Index(DAYS.date, "date32[pyarrow]"),
    "categories": pd.CategoricalIndex(DAYS),
    "bytes": DAYS.strftime("%F").str.encode("ascii"),
    "intervals": pd.IntervalIndex.from_arrays(DAYS, EVENINGS),
    "one level": pd.MultiIndex.from_arrays([DAYS]),
    "tuples": pd.MultiIndex.from_product([["A"], DAYS]).to_flat_index(),
    "stamps and text": pd.Index([*DAYS[:100], *DAYS[100:].strftime("%F")], object),
    "ticker, date": pd.MultiIndex.from_product([["A"], DAYS]),
    "text, ticker": pd.MultiIndex.from_product([DAYS.strftime("%Y%m%d"), ["A"]]),
}


@pytest.mark.parametrize("form", INDEXES)
def test_newest_first_is_put_in_date_order(form):
    found = as_series(SERIES.set_axis(INDEXES[form])[::-1])
    assert list(found) == list(SERIES)
    assert list(found.index.date) == list(DAYS.date)


def test_every_function_takes_the_same_order():
    backward = SERIES.set_axis(INDEXES["%m/%d/%Y"])[::-1]
    assert monitor.estimate(backward) == monitor.estimate(SERIES)
    xr.testing.assert_equal(monitor.early_warning(backward), monitor.early_warning(SERIES))
    xr.testing.assert_equal(
        monitor.rolling(backward.to_frame(), windows=[252]),
        monitor.rolling(SERIES.to_frame(), windows=[252]),
    )


@pytest.mark.parametrize(
    "numbers", [DAYS.as_unit("s").asi8, (DAYS - pd.Timestamp("1899-12-30")).days]
)
def test_unix_times_and_spreadsheet_days_give_the_order(numbers):
    assert list(as_series(SERIES.set_axis(numbers)[::-1])) == list(SERIES)


@pytest.mark.parametrize(
    "labels", [np.arange(330), 40_000 + np.arange(330), [f"t{k}" for k in range(330)]]
)
def test_other_labels_leave_the_order_as_given(labels):
    assert list(as_series(SERIES.set_axis(labels)[::-1])) == list(SERIES[::-1])


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day]),
        DAYS.strftime("%y%m%d"),
        DAYS.strftime("%y%m%d").astype(int),
        pd.period_range("1990-01", periods=330, freq="M").strftime("%Y%m").astype(int),
        DAYS.year + DAYS.day_of_year / 367,
        DAYS - DAYS[0],
        [f"{day.year - 1911}/{day:%m/%d}" for day in DAYS],
    ],
)
def test_labels_that_may_be_dates_must_not_run_backward(labels):
    assert list(as_series(SERIES.set_axis(labels))) == list(SERIES)
    with pytest.raises(monitor.InputError, match=r"runs backward.*sort_index.*reset_index"):
        as_series(SERIES.set_axis(labels)[::-1])


def test_tickers_in_the_index_are_markets():
    table = pd.DataFrame({"B": SERIES, "A": closes(300, seed=1)})
    stacked = table.unstack().dropna()[::-1]
    found = monitor.rolling(stacked, windows=[252]).sel(market=["B", "A"])
    xr.testing.assert_equal(found, monitor.rolling(table, windows=[252]))
    with pytest.raises(monitor.InputError, match="several series"):
        monitor.estimate(stacked)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["03/01/2020", "02/01/2020", "01/01/2020"], "ambiguous"),
        (["30/12/68", "31/12/68", "13/01/69"], "ambiguous"),
        (["30-Dec-68", "31-Dec-68", "13-Jan-69"], "century"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], "'01/15/2020' cannot be read"),
        (["2020-01-03", "2020-01-02", "01/01/2020"], "'2020-01-03' cannot be read"),
        (["2020-01-02", "2020-01-01", "total"], "'total' cannot be read"),
        ([20200102, 20200101, 20200230], "'20200230' cannot be read"),
        ([20200102, 20200101, 20200101], "duplicate"),
    ],
)
def test_unclear_dates_are_refused(labels, cause):
    with pytest.raises(monitor.InputError, match=cause):
        as_series(pd.Series([1.0, 2, 3], labels))
