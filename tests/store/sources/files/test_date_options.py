"""The options `date_column` and `date_from_name`."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from store import PriceFileError, read_prices
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, write

pytestmark = pytest.mark.filterwarnings("error")

DAY = pd.Timestamp("2024-01-11")
ONE_DAY = {"AAA": pd.Series([10.5], [DAY]), "BBB": pd.Series([20.25], [DAY])}
UNDATED = "symbol,close\nAAA,10.5\nBBB,20.25\n"


def refusal_of(path, **options):
    with pytest.raises(PriceFileError) as refusal:
        read_prices(path, **options)
    return refusal.value


def zipped(name, text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, text)
    return content.getvalue()


STAMP = pd.Timestamp("2024-01-11 05:00", tz="UTC").value


@pytest.mark.parametrize(
    "cell", [*(STAMP // 1000**n for n in range(4)), STAMP / 1, 20240111, 45302, "11-Jan-2024"]
)
@pytest.mark.parametrize("wanted", ["window_start", "WINDOW_START", "4"])
def test_the_named_column_gives_the_dates_however_they_are_written(tmp_path, cell, wanted):
    text = f"ticker,volume,close,window_start,n\nAAA,4,10.5,{cell},7\nBBB,52011,20.25,{cell},9\n"
    assert_prices(read_prices(write(tmp_path, text), date_column=wanted), **ONE_DAY)


def test_the_named_column_wins_over_those_that_the_reader_would_take(tmp_path):
    lines = (f"{day + pd.Timedelta(days=2):%F},{close},{day:%Y%m%d}\n" for day, close in A.items())
    path = write(tmp_path, "A title\n\nDate,Close,traded\n" + "".join(lines))
    assert_prices(read_prices(path, date_column="traded"), prices=A)


def test_the_named_column_goes_with_the_other_options(tmp_path):
    text = "kind;when;ticker;close\n" + rows("EQ;{d:%y%m%d};AAA;{a}\nN2;{d:%y%m%d};AAA;{b}")
    options = {"date_column": "when", "date_format": "%y%m%d", "where": {"kind": "N2"}}
    assert_prices(read_prices(write(tmp_path, text), **options), AAA=B)
    midnights = DAYS.tz_localize("Asia/Tokyo").as_unit("ms").asi8
    A.to_frame("close").assign(t=midnights).to_parquet(tmp_path / "X.parquet", index=False)
    assert_prices(read_prices(tmp_path / "X.parquet", date_column="t", timezone="Asia/Tokyo"), X=A)


def test_a_sheet_without_the_named_column_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "X.xlsx") as book:
        pd.DataFrame({"note": ["hello"]}).to_excel(book, sheet_name="Cover")
        A.rename("Close").rename_axis("t").to_excel(book, sheet_name="Daily")
    assert_prices(read_prices(tmp_path / "X.xlsx", date_column="t"), X=A)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, "no-date-column"),
        ({"date_column": "day"}, "no-such-date-column"),
        ({"date_column": "3"}, "no-such-date-column"),
        ({"date_column": "close"}, "bad-date-column"),
        ({"date_from_name": "eod_%Y-%m.csv"}, "bad-name-pattern"),
        ({"date_from_name": "other_%Y-%m-%d.csv"}, "no-date-in-name"),
        ({"date_from_name": "eod_%Y-%d-%m_*"}, "no-date-in-name"),
        ({"date_from_name": "*%Y-%m-%d*"}, "two-dates-in-name"),
        ({"date_from_name": "%F", "date_column": "1"}, "two-date-options"),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, options, code):
    refusal = refusal_of(write(tmp_path, UNDATED, "eod_2024-01-22_2024-01-23.csv"), **options)
    assert refusal.code == code
    assert all(name in str(refusal) for name in options or ["date_column", "date_from_name"])


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("eod_2024-01-11.csv", "eod_%Y-%m-%d.csv"),
        ("eod_2024-01-11.csv", "eod_%F"),
        ("eod (1+1) 2024-1-11.csv", "eod (1+1) %Y-%m-%d.csv"),
        ("EQ110124.CSV", "eq%d%m%y.csv"),
        ("cm11JAN2024bhav.csv", "cm%d%b%Ybhav.csv"),
        ("2024011.txt", "%Y%j.txt"),
        ("us_20240111_173000.csv", "*_%Y%m%d_%H%M%S.csv"),
        ("us_20240111173000.csv", "*%Y%m%d*"),
        ("2024/01/11/prices.csv", "%Y/%m/%d/*"),
        ("2024/eod_20240111.csv", "%Y/eod_%Y%m%d.csv"),
    ],
)
def test_a_name_gives_its_date_to_every_row(tmp_path, name, pattern):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    assert_prices(read_prices(write(tmp_path, UNDATED, name), date_from_name=pattern), **ONE_DAY)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("EQ110124.csv.gz", gzip.compress(UNDATED.encode(), mtime=0)),
        ("EQ110124.csv.zip", zipped("prices.csv", UNDATED)),
        ("download.zip", zipped("folder/EQ110124.CSV", UNDATED)),
    ],
    ids=["gzip", "zip", "in a zip"],
)
def test_the_name_may_be_that_of_the_archive_or_of_the_file_in_it(tmp_path, name, content):
    path = write(tmp_path, content, name)
    assert_prices(read_prices(path, date_from_name="EQ%d%m%y.csv"), **ONE_DAY)


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("20240112.zip", zipped("20240111.csv", UNDATED), "two-dates-in-name"),
        ("2024111.csv", UNDATED, "no-date-in-name"),
        ("20240231.csv", UNDATED, "no-date-in-name"),
        ("120240111.csv", UNDATED, "no-date-in-name"),
    ],
    ids=["two names", "short", "no such day", "long"],
)
def test_a_date_in_a_name_is_never_guessed(tmp_path, name, content, code):
    assert refusal_of(write(tmp_path, content, name), date_from_name="*%Y%m%d").code == code


@pytest.mark.parametrize(
    "text",
    [
        "symbol,expiry,close\nAAA,2024-03-15,10.5\nBBB,2024-06-21,20.25\n",
        "symbol,close,TRADING_DATE,Date\nAAA,10.5,,\nBBB,20.25,,\n",
        "symbol,lot,close\nAAA,45001,10.5\nBBB,45002,20.25\n",
        "Closing prices\n\nsymbol,close\nAAA,10.5\nBBB,20.25\n\nEnd of report\n",
        "Report,7\nsymbol,open,low,close\nAAA,10.1,10,10.5\nBBB,20.1,20,20.25\n",
        "symbol;close\nAAA;10,5\nBBB;20,25",
        "symbol,close\nAAA,10.5,\nBBB,20.25,\n",
        "symbol close\nAAA 10,5\nBBB 20,25\n",
        "# Exported: 2018-02-06\nsymbol,close\nAAA,10.5\nBBB,20.25\n",
        "symbol,close\nCCC,-\nAAA,10.5\nBBB,20.25\n",
        "symbol,open,close\n,(USD),(USD)\nAAA,10,10.5\nBBB,20,20.25\n",
        "AAA,BBB\n10.5,20.25\n",
        "AAA,10.5\nBBB,20.25\n",
    ],
)
def test_nothing_else_in_the_file_is_taken_for_its_date_or_its_data(tmp_path, text):
    path = write(tmp_path, text, "20240111.csv")
    assert_prices(read_prices(path, date_from_name="%Y%m%d.csv"), **ONE_DAY)


@pytest.mark.parametrize("row", ["CCC,1,234.5\n", "CCC,#DIV/0!\n", "Total,30.75\n"])
def test_a_row_that_gives_no_close_is_reported(tmp_path, row):
    path = write(tmp_path, UNDATED + row, "20240111.csv")
    with pytest.warns(UserWarning, match="line 4"):
        assert_prices(read_prices(path, date_from_name="%Y%m%d.csv"), **ONE_DAY)


@pytest.mark.parametrize("name", ["history.csv", "20240301.csv"])
def test_a_file_with_a_column_headed_as_the_date_keeps_its_own_dates(tmp_path, name):
    path = write(tmp_path, "Date,Symbol,Close\n" + rows("{d:%F},AAA,{a}"), name)
    assert_prices(read_prices(path, date_from_name="%Y%m%d.csv"), AAA=A)
