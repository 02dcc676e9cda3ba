import warnings

import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
from tests.store.sources.files.samples import series_of


def test_every_vendor_layout_gives_the_listed_series(reference_data):
    listed = pd.read_csv(reference_data / "layouts.tsv", sep="\t", keep_default_na=False)
    for name, expected in listed.groupby("file"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prices = read_prices(reference_data / "layouts" / name)
        assert len(caught) == (name == "nasdaq_com_old_time_row.csv"), name
        assert prices.shape[1] == len(expected), name
        for row in expected.itertuples():
            closes = (prices[row.series] if row.series else prices.iloc[:, 0]).dropna()
            assert len(closes) == row.rows, name
            ends = closes.iloc[[0, -1]]
            assert list(ends.index.strftime("%F")) == [row.first_date, row.last_date], name
            assert list(ends) == pytest.approx([row.first_close, row.last_close], abs=1e-6), name


def test_five_minute_bars_are_refused_as_intraday(reference_data):
    with pytest.raises(PriceFileError, match="is intraday data"):
        read_prices(reference_data / "layouts/stooq_bulk_5min_spx.txt")


def test_index_histories_equal_a_plain_pandas_read(reference_data):
    paths = sorted((reference_data / "prices").glob("*.csv"))
    assert paths
    for path in paths:
        plain = pd.read_csv(path, index_col=0, parse_dates=True)
        expected = plain.get("Close", plain.iloc[:, 0]).dropna()
        closes = read_prices(path).iloc[:, 0]
        assert closes.index.equals(expected.index), path
        np.testing.assert_allclose(closes, expected, rtol=1e-15, err_msg=str(path))


def test_realized_measure_must_be_named_and_is_never_the_close_price(reference_data):
    path = reference_data / "realized/oxfordman_SPX_all_columns.csv"
    with pytest.raises(PriceFileError, match=r"--column.*'rv5'"):
        read_prices(path, kind="volatility")
    variances = read_prices(path, column="rv5", kind="volatility")
    assert len(variances[:"2018-06-27"]) == 4641


@pytest.mark.parametrize("kind", ["price", "volatility"])
def test_long_realized_file_keeps_its_few_negative_values(reference_data, kind):
    path = reference_data / "realized/oxfordman_rk_th2_31_long.csv"
    series = series_of(read_file(path, ReadOptions(kind=kind)), kind=kind)
    assert len(series) == 31
    assert sum((one.closes < 0).sum() for one in series) == 4
