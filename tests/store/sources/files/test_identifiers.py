"""`symbol_column` and `where`, and the warnings that point to an option."""

import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, walk, write

pytestmark = pytest.mark.filterwarnings("error")

HALVES = np.repeat([0, 1], 20)


def stacked(tmp_path, *securities):
    """Write a long file. Each security is a mapping of headers to values."""
    return write(tmp_path, pd.concat(pd.DataFrame(s, DAYS) for s in securities).to_csv())


@pytest.mark.parametrize("identifier", ["PERMNO", "gvkey", "ISIN", "security_id", "FinInstrmId"])
@pytest.mark.parametrize("header", ["TICKER", "Symbol"])
def test_a_renamed_company_is_pointed_out(tmp_path, identifier, header):
    path = stacked(
        tmp_path,
        {identifier: 70001, header: np.array(["OLD", "NEW"])[HALVES], "Close": A},
        {identifier: 70002, header: "BIR", "Close": B},
    )
    with pytest.warns(UserWarning, match=f"'OLD', 'NEW' may be one.*{identifier}.*symbol_column"):
        assert_prices(read_prices(path), OLD=A[:20], NEW=A[20:], BIR=B)
    assert_prices(read_prices(path, symbol_column=identifier), **{"70001": A, "70002": B})
    assert_prices(read_prices(path, symbol_column=header), OLD=A[:20], NEW=A[20:], BIR=B)
    assert_prices(read_prices(path, symbol="BIR"), BIR=B)


def test_a_ticker_that_passes_to_another_company_is_pointed_out(tmp_path):
    path = stacked(tmp_path, {"PERMNO": 70001 + HALVES, "TICKER": "ALD", "PRC": A})
    with pytest.warns(UserWarning, match="'ALD' may join different.*symbol_column"):
        read_prices(path)
    assert_prices(read_prices(path, symbol_column="2"), **{"70001": A[:20], "70002": A[20:]})


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("PERMNO", 70001, 70002),
        ("id", np.arange(40), np.arange(40, 80)),
        ("exchange_id", 1 + HALVES, 1 + HALVES),
        ("Name", np.array(["Old Inc", "New Inc"])[HALVES], "Birch"),
    ],
)
def test_other_columns_beside_the_symbols_give_no_warning(tmp_path, header, first, second):
    path = stacked(
        tmp_path,
        {header: first, "Symbol": "AAA", "Close": A},
        {header: second, "Symbol": "BBB", "Close": B},
    )
    assert_prices(read_prices(path), AAA=A, BBB=B)


def test_contracts_that_follow_each_other_can_be_read_as_one_series(tmp_path):
    crude = {"Symbol": np.array(["CLH24", "CLJ24"])[HALVES], "Close": A}
    gold = {"Symbol": np.array(["GCG24", "GCJ24"])[HALVES], "Close": B}
    path = stacked(tmp_path, crude)
    with pytest.warns(UserWarning, match="'CLH24', 'CLJ24' follow one another.* to 'none'$"):
        assert_prices(read_prices(path), CLH24=A[:20], CLJ24=A[20:])
    assert_prices(read_prices(path, symbol_column="none"), prices=A)
    path = stacked(tmp_path, crude, gold)
    with pytest.warns(UserWarning, match="follow one another.*set where"):
        read_prices(path)
    only_gold = {"symbol": ["GCG24", "GCJ24"]}
    assert_prices(read_prices(path, symbol_column="none", where=only_gold), prices=B)


def test_where_keeps_one_kind_of_row(tmp_path):
    path = stacked(
        tmp_path,
        {"Symbol": "X", "Class": "EQ", "Board": 1.0, "Close": A},
        {"Symbol": "X", "Class": "N2", "Board": 2.0, "Close": B},
    )
    with pytest.raises(PriceFileError, match=r"set where .*'Class=EQ'"):
        read_prices(path)
    assert_prices(read_prices(path, where={"class": "EQ"}), X=A)
    assert_prices(read_prices(path, where={"Board": 2, "Symbol": "X"}), X=B)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"Kind": "EQ"}}, "no column 'Kind'; set where .*'Class'"),
        ({"where": {"Class": "eq"}}, "no row has 'eq' in 'Class'.* 'EQ'"),
        ({"where": "Class=EQ"}, "where must map columns to values"),
        ({"where": {"Class": []}}, "no value for 'Class'"),
        ({"symbol_column": "PERMNO"}, "no column 'PERMNO'; set symbol_column"),
        ({"symbol_column": "date"}, "holds the dates"),
        ({"symbol_column": "Close"}, "no column of prices is left"),
    ],
)
def test_a_mistaken_option_is_explained(tmp_path, options, message):
    with pytest.raises(PriceFileError, match=message):
        read_prices(stacked(tmp_path, {"Class": "EQ", "Close": A}), **options)


def test_options_with_the_same_conditions_are_one_key():
    one = ReadOptions(where={"a": 1, "b": ["x", "y"]})
    assert len({one, ReadOptions(where={"b": ("y", "x"), "a": "1"}), ReadOptions()}) == 2


@pytest.mark.parametrize(
    "header", ["CFACPR", "ajexdi", "adj_factor", "AdjustmentFactor", "复权因子"]
)
def test_an_adjustment_factor_that_changes_is_pointed_out(tmp_path, header):
    factor = np.where(HALVES, 1, 1.5)
    raw = {"Symbol": "ALD", "Close": (A * factor).round(2), header: factor}
    with pytest.warns(UserWarning, match=f"factor, '{header}', which changes on {DAYS[20]:%F}"):
        read_prices(stacked(tmp_path, raw))
    assert_prices(read_prices(stacked(tmp_path, raw | {"Adj Close": A})), ALD=A)
    other = {"Symbol": "BIR", "Close": B, header: 2.0}
    assert list(read_prices(stacked(tmp_path, raw | {header: 1.0}, other))) == ["ALD", "BIR"]


@pytest.mark.parametrize(
    ("headers", "read", "left"),
    [
        ("Value,Growth", "Value", "Growth"),
        ("Index,Fund", "Index", "Fund"),
        ("Growth,Dividend", "Growth", "Dividend"),
    ],
)
def test_a_series_whose_name_is_a_word_for_a_field_is_not_lost_in_silence(
    tmp_path, headers, read, left
):
    path = write(tmp_path, f"Date,{headers}\n" + rows("{d:%F},{a},{b}"))
    with pytest.warns(UserWarning, match=f"only '{read}' is read, but '{left}'.*set column"):
        read_prices(path)
    assert list(read_prices(path, column=left).iloc[:, 0]) == list(B)


def test_a_bid_beside_a_price_is_no_second_series(tmp_path):
    assert_prices(
        read_prices(write(tmp_path, "Date,Price,Bid\n" + rows("{d:%F},{a},{l}"))), prices=A
    )


@pytest.mark.parametrize("ticker", ["NAN", "NA", "NAT", "NONE", "ND"])
def test_a_ticker_may_be_spelled_like_a_missing_value(tmp_path, ticker):
    frame = pd.DataFrame({"AAA": A, ticker: B, "BBB": walk(3)})
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), **frame)
    long = frame.rename_axis(columns="symbol").stack().rename("close")
    assert_prices(read_prices(write(tmp_path, long.to_csv())), **frame)


@pytest.mark.parametrize("sparse", ["Last", "Close"])
def test_a_nearly_empty_close_gives_way_to_a_full_one(tmp_path, sparse):
    frame = pd.DataFrame({sparse: (A + 1)[-3:], "Settle": A}, DAYS)
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=A)


def test_a_nearly_empty_adjusted_close_is_read_with_a_warning(tmp_path):
    frame = pd.DataFrame({"Close": A * 2, "Adj Close": A[-5:]}, DAYS)
    with pytest.warns(UserWarning, match="only 5 values where 'Close' has 40; set column"):
        assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=A[-5:])


@pytest.mark.parametrize(
    "headers",
    ["TRDPRC_1,OPEN_PRC,HIGH_1,LOW_1", "ClsPric,OpnPric,HghPric,LwPric", "OFF_CLOSE,O1,H1,L1"],
)
@pytest.mark.parametrize("days", [1, 40])
def test_a_vendors_abbreviation_for_the_close_is_known(tmp_path, headers, days):
    text = f"Date,{headers}\n" + rows("{d:%F},{a},{o},{h},{l}", DAYS[:days])
    assert_prices(read_prices(write(tmp_path, text)), prices=A[:days])


def test_an_exchanges_abbreviation_for_the_symbol_is_known(tmp_path):
    path = stacked(
        tmp_path,
        {"ISIN": "XX01", "TckrSymb": "ALDER", "OpnPric": A + 1, "ClsPric": A},
        {"ISIN": "XX02", "TckrSymb": "BIRCH", "OpnPric": B + 1, "ClsPric": B},
    )
    assert_prices(read_prices(path), ALDER=A, BIRCH=B)
    assert_prices(read_prices(path, column="ClsPric"), XX01=A, XX02=B)


def test_prices_below_zero_may_have_been_adjusted_by_subtraction(tmp_path):
    path = write(tmp_path, (A - A.quantile(0.3)).rename("Close").to_csv())
    with pytest.raises(PriceFileError, match=r"exp\(value\).*subtraction.*ratio-adjusted"):
        read_prices(path)
