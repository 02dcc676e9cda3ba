import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, SkippedRow, read_file
from tests.store.sources.files.samples import DAYS, A, assert_prices, rows, series_of, walk, write

pytestmark = pytest.mark.filterwarnings("error")


def table(folder, dates, values, separator=";"):
    lines = [f"{date}{separator}{value}\n" for date, value in zip(dates, values, strict=True)]
    return write(folder, f"Date{separator}Close\n" + "".join(lines))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d", "%Y%m%d", "%Y%m%d.0", "%Y. %m. %d."),
        *("%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y", "%a %d/%m/%Y", "%Y年%m月%d日"),
        *("%FT23:30:00-05:00", "%F 00:00:00+09:00", "%FT00:00:00.000Z", "%m/%d/%Y 4:00:00 PM"),
        *("%a, %d %b %Y 16:00:00 GMT", "%F 16:00 EST", "%Y%m%d 160000", '="%F"', "%d %b '%y"),
    ],
)
def test_dates_read_in_any_usual_spelling_and_keep_their_local_day(tmp_path, spelling):
    dates = [day.strftime(spelling) for day in DAYS]
    assert_prices(read_prices(table(tmp_path, dates, A)), prices=A)


@pytest.mark.parametrize(
    "date",
    ["2. März 2021", "2 mars 2021", "2 de marzo de 2021", "02-mrt-21", "March 2nd, 2021"],
)
def test_month_names_read_in_european_languages(tmp_path, date):
    assert list(read_prices(table(tmp_path, [date], [5])).index) == [pd.Timestamp("2021-03-02")]


@pytest.mark.parametrize("first", ["1928-01-02", "1969-06-02", "2020-01-01"])
@pytest.mark.parametrize("unit", ["serial", "s", "ms", "us", "ns"])
def test_serials_and_unix_times_read_in_any_era(tmp_path, first, unit):
    closes = walk(days=pd.bdate_range(first, periods=300))
    numbers = closes.index.to_numpy().astype("M8[D]" if unit == "serial" else f"M8[{unit}]")
    numbers = numbers.astype(np.int64) + (25569 if unit == "serial" else 0)
    assert_prices(read_prices(table(tmp_path, numbers, closes)), prices=closes)


def test_unix_times_at_an_eastern_midnight_need_their_zone(tmp_path):
    path = table(tmp_path, [int(day.timestamp()) for day in DAYS.tz_localize("Asia/Tokyo")], A)
    with pytest.raises(PriceFileError, match=r"line 2.*--timezone"):
        read_prices(path)
    assert_prices(read_prices(path, timezone="Asia/Tokyo"), prices=A)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("date_format", [None, "%m/%d/%y"])
def test_two_digit_years_span_more_than_a_century(tmp_path, step, date_format):
    days = pd.bdate_range("1920-01-05", "2024-03-01")
    dates = [f"{day.month}/{day.day}/{day.year % 100:02}" for day in days][::step]
    path = table(tmp_path, dates, np.ones(len(days)))
    assert read_prices(path, date_format=date_format).index.equals(days)


@pytest.mark.parametrize("date_format", ["%d/%m/%Y", "DD/MM/YYYY"])
def test_day_and_month_that_could_be_swapped_need_date_format(tmp_path, date_format):
    path = table(tmp_path, ["01/02/2024", "02/02/2024", "05/02/2024"], [1, 2, 3])
    with pytest.raises(PriceFileError, match=r"line 2 \('01/02/2024'\).*--date-format"):
        read_prices(path)
    days = read_prices(path, date_format=date_format).index
    assert list(days.strftime("%F")) == ["2024-02-01", "2024-02-02", "2024-02-05"]


@pytest.mark.parametrize("date_format", ["%d%m%Y", "%y%m%d", "%Y-%j", "%Y-%d-%m"])
def test_date_format_reads_unusual_spellings(tmp_path, date_format):
    path = table(tmp_path, DAYS.strftime(date_format), A)
    assert_prices(read_prices(path, date_format=date_format), prices=A)


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["13/01/2024", "01/14/2024"], "line 2.*day first but line 3.*month first"),
        (["2024-11-01", "2024-12-01", "15/01/2024", "16/01/2024"], "swapped day and month"),
        (["31/12/19", "31/12/20", "31/12/21"], "ambiguous"),
        (DAYS.strftime("%d%m%Y"), "--date-format"),
        (DAYS.strftime("%y%m%d"), "--date-format"),
        (["2020", "2021", "2022"], "no column of daily dates"),
        (["2020-01", "2020-02", "2020-03"], "is monthly data"),
        (pd.date_range("2024-01-02 09:00", periods=9, freq="h"), "is intraday data"),
        (range(1704186000, 1704286000, 3600), "is intraday data"),
        ([day for day in DAYS.strftime("%F") for _ in range(2)], "several different closes"),
        (pd.date_range("2024-01-05", periods=6, freq="7D"), "is weekly data"),
        (pd.date_range("2020-01-01", periods=30, freq="BME"), "is monthly data"),
        (pd.date_range("2020-01-01", periods=90, freq="14D"), "less than daily"),
    ],
)
def test_dates_that_are_not_clearly_daily_are_refused(tmp_path, dates, cause):
    with pytest.raises(PriceFileError, match=cause):
        read_prices(table(tmp_path, dates, range(100, 100 + len(dates))))


def test_bars_with_a_time_column_are_intraday(tmp_path):
    text = "".join(
        f"2024.01.02,{hour}:00,1.110,1.130,1.100,1.1{hour},5\n" for hour in range(10, 20)
    )
    with pytest.raises(PriceFileError, match="is intraday data"):
        read_prices(write(tmp_path, text))


@pytest.mark.parametrize("picks", [[0], [0, 1], [0, 5], [0, 6, 11, 30], [1, 9, 14, 22, 39]])
def test_a_few_scattered_days_read(tmp_path, picks):
    closes = A.iloc[picks]
    assert_prices(read_prices(table(tmp_path, closes.index.date, closes)), prices=closes)


@pytest.mark.parametrize(
    "cell",
    [
        *("1234,5", "1.234,50", "1,234.50", "1 234,5", "1\u202f234,5", "1'234.5", "1.2345E+03"),
        *("$1,234.50", "1.234,50 €", "R$ 1.234,50", "CHF 1\u2019234.50", "1 234,50 zł", "+1234.5"),
    ],
)
def test_marks_and_currency_signs_are_read(tmp_path, cell):
    assert read_prices(table(tmp_path, ["2024-01-02"], [cell])).iloc[0, 0] == 1234.5


def test_a_mark_before_three_digits_needs_evidence_or_the_option(tmp_path):
    path = table(tmp_path, DAYS[:2], ["100.923", "101.982"])
    with pytest.raises(PriceFileError, match=r"'100.923' on line 2.*--decimal"):
        read_prices(path)
    assert read_prices(path, decimal=",").iloc[0, 0] == 100923
    assert read_prices(path, decimal=".").iloc[0, 0] == 100.923


@pytest.mark.parametrize(
    ("text", "close"),
    [
        ("Date;Close;Var%\n2024-01-02;100.923;-1,04%\n", 100923),
        ("Date;Close;Var%\n2024-01-02;100.923;-1.04%\n", 100.923),
        ("Date;Close;Volume\n2024-01-02;100,923;1.234.567\n", 100.923),
        ("Date;Close\n2024-01-02;1.002\n2024-01-03;998\n", 1002),
        ("Date;Close\n2024-01-02;1,002\n2024-01-03;1\n", 1.002),
        ("Date,Close\n2024-01-02,100.923\n", 100.923),
    ],
)
def test_the_rest_of_the_file_settles_the_decimal_mark(tmp_path, text, close):
    assert read_prices(write(tmp_path, text)).iloc[0, 0] == close


def test_both_decimal_marks_in_one_column_are_refused(tmp_path):
    with pytest.raises(PriceFileError, match=r"line 2 has a decimal point but line 3"):
        read_prices(table(tmp_path, DAYS[:2], ["10.5", "10,6"]))


def test_missing_days_are_dropped_in_silence(tmp_path):
    gaps = ["null", ".", "--", "#N/A", "", "NaN", "#N/A N/A"]
    assert_prices(read_prices(table(tmp_path, DAYS, gaps + list(A[7:]))), prices=A[7:])


def test_unreadable_rows_are_reported_by_line_in_one_warning(tmp_path):
    lines = ["Title", "", "Date,Close", *rows("{d:%F},{a}").splitlines()]
    lines[3], lines[9] = "2023-02-30,5", lines[9][:11] + "oops"
    path = write(tmp_path, "\r\n".join(lines))
    assert read_file(path, ReadOptions()).skipped == (
        SkippedRow(4, "'2023-02-30' is not a date"),
        SkippedRow(10, "'oops' is not a number"),
    )
    with pytest.warns(UserWarning, match="skipped 2 rows") as caught:
        assert_prices(read_prices(path), prices=A.drop(DAYS[[0, 6]]))
    assert len(caught) == 1


def test_a_row_cut_short_by_a_broken_download_is_not_a_close(tmp_path):
    text = "Date,Close,Volume\n" + rows("{d:%F},{a},5")
    with pytest.warns(UserWarning, match="line 41: the file ends in the middle"):
        assert_prices(read_prices(write(tmp_path, text[:-8])), prices=A[:-1])


def test_many_unreadable_rows_refuse_the_file(tmp_path):
    with pytest.raises(PriceFileError, match=r"10 of 40 rows.*line 32"):
        read_prices(table(tmp_path, DAYS, [*A[:30], *["oops"] * 10]))


def test_two_closes_for_a_day_are_refused_by_read_prices_and_kept_by_read_file(tmp_path):
    path = table(tmp_path, [*DAYS, DAYS[3]], [*A, 7.0])
    with pytest.raises(PriceFileError, match="2023-12-07, on lines 5 and 42"):
        read_prices(path)
    (series,) = series_of(read_file(path, ReadOptions()))
    assert list(series.closes[DAYS[3]]) == [A.iloc[3], 7.0]


def test_doubtful_closes_are_left_for_the_price_checks(tmp_path):
    values = [0.0, -5.0, np.inf, 1e9, *A[4:]]
    prices = read_prices(table(tmp_path, [*DAYS.date[:-1], "2099-01-05"], values))
    assert list(prices["prices"]) == values
    assert prices.index[-1].year == 2099


@pytest.mark.parametrize("form", ["{:.5f}", "{:.2%}"])
def test_returns_are_refused_unless_they_are_a_path(tmp_path, form):
    path = table(tmp_path, DAYS[1:], map(form.format, A.pct_change()[1:]))
    with pytest.raises(PriceFileError, match=r"returns.*--kind"):
        read_prices(path)
    assert len(read_prices(path, kind="path")) == 39


def test_gross_returns_are_refused_but_a_rate_near_one_is_not(tmp_path):
    days = pd.bdate_range("2020-01-01", periods=200)
    growth = np.random.default_rng(0).normal(1, 0.003, 200)
    with pytest.raises(PriceFileError, match="gross returns"):
        read_prices(table(tmp_path, days, growth))
    assert len(read_prices(table(tmp_path, days, growth.cumprod()))) == 200


@pytest.mark.parametrize("kind", ["price", "volatility"])
def test_realized_variances_with_a_negative_one_read(tmp_path, kind):
    values = [-2e-6, *(A[1:] * 1e-8)]
    assert list(read_prices(table(tmp_path, DAYS, values), kind=kind)["prices"]) == values


@pytest.mark.parametrize(
    "option",
    [{"kind": "x"}, {"decimal": "x"}, {"encoding": "x"}, {"date_format": "%Y"}, {"timezone": "x"}],
)
def test_a_bad_option_is_named(tmp_path, option):
    path = table(tmp_path, [int(day.timestamp()) for day in DAYS], A)
    with pytest.raises(PriceFileError, match=next(iter(option))):
        read_prices(path, **option)
