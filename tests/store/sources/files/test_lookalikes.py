"""Columns whose header says one thing, or nothing, and whose values say another."""

import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, walk, write
from tests.store.sources.files.test_formats import workbook
from tests.store.sources.files.test_vendors import bars

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("ticker", ["TS", "SYM", "DIA", "DT", "ORA"])
def test_prices_under_a_word_for_dates_or_symbols_are_a_series(tmp_path, ticker):
    path = write(tmp_path, f"Date,{ticker},SPY\n" + rows("{d:%F},{a},{b}"))
    assert_prices(read_prices(path), **{ticker: A, "SPY": B})


def test_whole_numbers_under_such_a_word_are_no_series(tmp_path):
    path = write(tmp_path, "FECHA,DIA,HORA,IBEX\n" + rows("{d:%F},{d.day},173000,{a}"))
    assert_prices(read_prices(path), IBEX=A)


@pytest.mark.parametrize("ticker", ["A", "DE", "EUR", "LOW", "TS", "OPEN"])
@pytest.mark.parametrize("mould", ["{0}.Open,{0}.Close", "Open_{0},Close_{0}"])
def test_a_header_in_the_mould_of_its_neighbours_names_a_series(tmp_path, ticker, mould):
    header = f"Date,{mould.format(ticker)},{mould.format('B')}\n"
    path = write(tmp_path, header + rows("{d:%F},{o},{a},{l},{b}"))
    assert_prices(read_prices(path), **{ticker: A, "B": B})


@pytest.mark.parametrize("header", ["PX_LAST,YLD_LAST", "ADJ_CLOSE,RAW_CLOSE"])
def test_fields_in_capitals_stay_fields(tmp_path, header):
    assert_prices(
        read_prices(write(tmp_path, f"Date,{header}\n" + rows("{d:%F},{a},{b}"))), prices=A
    )


@pytest.mark.parametrize("lines", ["{d:%F},{c},{v}", "{d:%F},{c:.0f},{v}"])
def test_volumes_with_decimals_do_not_become_a_price_series(tmp_path, lines):
    path = write(tmp_path, "Date,Hind,Kogus\n" + bars(lines))
    with pytest.warns(UserWarning, match="'Kogus' looks like volumes or counts.*--column"):
        assert list(read_prices(path)) == ["Hind"]


def test_a_penny_stock_and_wild_prices_among_their_like_are_kept(tmp_path):
    rng = np.random.default_rng(0)
    penny = pd.Series(rng.integers(1, 5, 40) / 100, DAYS)
    power = {
        name: pd.Series(rng.lognormal(4, sd, 40), DAYS).round(2)
        for name, sd in [("N", 0.1), ("S", 0.3)]
    }
    for series in ({"AAA": A, "BBB": penny}, power):
        assert_prices(read_prices(write(tmp_path, pd.DataFrame(series).to_csv())), **series)


@pytest.mark.parametrize("overlap", [0, 20])
@pytest.mark.parametrize(("header", "codes"), [(None, ("10001", "10002")), ("Stkcd", ("1", "2"))])
def test_consecutive_codes_are_no_row_numbers(tmp_path, codes, header, overlap):
    expected = dict(zip(codes, (A[:20], B[20 - overlap :]), strict=True))
    frame = pd.concat(expected, names=[header]).to_frame("Close")
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), **expected)


@pytest.mark.parametrize("factors", [(2, 1), (1, 2)])
def test_a_factor_that_changes_at_a_split_is_no_code(tmp_path, factors):
    closes = A * np.repeat([2, 1], 20)
    frame = pd.DataFrame({"CFACPR": np.repeat(factors, 20), "Close": closes})
    with pytest.warns(UserWarning, match="becomes|adjustment factor") as caught:
        assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=closes)
    assert len(caught) == 2


@pytest.mark.parametrize("later", [(A[20:] * 1.07).round(2), A[20:].shift(freq="70D")])
def test_codes_that_may_or_may_not_be_two_stocks_need_an_option(tmp_path, later):
    frame = pd.concat({"PETR4": A[:20], "VALE3": later}, names=["Aktsia"]).to_frame("Close")
    path = write(tmp_path, frame.to_csv())
    with pytest.raises(PriceFileError, match=r"'PETR4' becomes 'VALE3'.*--symbol.*--column"):
        read_prices(path)
    assert_prices(read_prices(path, symbol="vale3"), VALE3=later)
    with pytest.warns(UserWarning, match="read as one series"):
        assert_prices(read_prices(path, column="Close"), prices=pd.concat([A[:20], later]))


def test_codes_before_the_date_are_doubted_even_where_the_price_runs_on(tmp_path):
    frame = pd.concat({600519: A[:15], 600520: A[15:]}, names=["sec"]).to_frame("Close")
    with pytest.warns(UserWarning, match="'600519' becomes '600520' on line 17"):
        assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=A)


def test_labels_that_change_with_the_calendar_are_no_codes(tmp_path):
    frame = pd.DataFrame({"Kvartal": DAYS.to_period("Q"), "Close": A})
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=A)


def test_codes_split_a_file_whose_close_has_to_be_named(tmp_path):
    expected = {"PETR4": A[:20], "VALE3": B[20:]}
    frame = pd.concat(expected, names=["NEG"]).to_frame("PREULT").assign(TPMERC=10.5)
    path = write(tmp_path, frame[["TPMERC", "PREULT"]].to_csv())
    assert_prices(read_prices(path, column="PREULT"), **expected)


def test_letters_that_form_no_bar_are_tickers(tmp_path):
    series = {name: walk(n, level=20.0 * (n + 1)) for n, name in enumerate("CLOH")}
    assert_prices(read_prices(write(tmp_path, pd.DataFrame(series).to_csv())), **series)


@pytest.mark.parametrize(
    "text",
    [
        "Datum,Utolso,Forgalom,Nyit,Legkisebb,Legnagyobb\n" + bars("{d:%F},{c},{n},{o},{l},{h}"),
        "Date,P,VO,MV\n" + bars("{d:%F},{c},{n},{c}e4"),
        "Ngày,Mở cửa,Đóng cửa,Khối lượng\n" + bars("{d:%F},{o},{c},{n}"),
        "日期,收盘价_Clpr,复权价1_AdjClpr1\n" + bars("{d:%F},{raw},{c}"),
    ],
    ids=["bar", "market value", "open", "adjusted"],
)
def test_the_fields_of_one_security_do_not_become_several_series(tmp_path, text):
    with pytest.raises(PriceFileError, match=r"one series.*--column"):
        read_prices(write(tmp_path, text))


def test_two_funds_on_one_index_are_two_series(tmp_path):
    series = {"SPY": A, "VOO": (A * 0.92).round(2)}
    assert_prices(read_prices(write(tmp_path, pd.DataFrame(series).to_csv())), **series)


@pytest.mark.parametrize(
    "headers",
    [
        *("Düzeltilmemiş Kapan\u0131ş,Kapan\u0131ş", "Oikaisematon päätöskurssi,Päätöskurssi"),
        *(
            "Korrigálatlan záróár,Záróár",
            "Cierre sin ajustar,Cierre",
            "Clôture non ajustée,Clôture",
        ),
        *("未复权收盘价,收盘价", "調整前終値,終値", "unadjustedClose,close", "closeunadj,close"),
        *("raw_close,close", "終値,分割調整後終値", "收盤價,還原股價", "单位净值,复权单位净值"),
    ],
)
def test_a_close_that_says_it_is_raw_loses(tmp_path, headers):
    text = f"Date,{headers}\n" + bars("{d:%F},{raw},{c}")
    assert_prices(read_prices(write(tmp_path, text)), prices=A)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("stamp", ["{s}000", "{d:%F}"])
def test_column_numbers_from_pandas_are_no_row_of_data(tmp_path, stamp, index):
    lines = bars(stamp + ",{o},{h},{l},{c},{v}").splitlines()
    text = pd.DataFrame(line.split(",") for line in lines).to_csv(index=index)
    assert_prices(read_prices(write(tmp_path, text)), prices=A)


def test_a_sheet_of_dividends_is_passed_over(tmp_path):
    dividends = [["Ex-Date", "Dividend"], *([day, 0.24] for day in DAYS[::9])]
    path = workbook(tmp_path, Dividends=dividends, Data=[["Date", "Close"], *A.items()])
    assert_prices(read_prices(path), prices=A)


def test_raw_stays_in_the_name_of_a_series(tmp_path):
    path = write(tmp_path, "Date,Raw Sugar Close,Cocoa Close\n" + rows("{d:%F},{a},{b}"))
    assert_prices(read_prices(path), **{"Raw Sugar": A, "Cocoa": B})
    path = write(tmp_path, "Date,Raw Close\n" + rows("{d:%F},{a}"))
    assert_prices(read_prices(path), **{"Raw Close": A})


@pytest.mark.parametrize(
    "counts",
    [np.repeat([15821.9, 15634.2], 20), 4e9 * np.tile([1, 1.07], 20) + np.arange(40)],
    ids=["shares in millions", "an index's steady volume"],
)
def test_calm_counts_beside_a_lone_price_are_left_out(tmp_path, counts):
    path = write(tmp_path, pd.DataFrame({"AAPL": B, "X": counts}).to_csv())
    with pytest.warns(UserWarning, match="'X' looks like volumes or counts"):
        assert_prices(read_prices(path), AAPL=B)
