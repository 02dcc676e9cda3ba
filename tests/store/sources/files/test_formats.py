import gzip
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
from store.sources.files.limits import LIMITS
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, write

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "Date,Close\n" + rows("{d:%F},{a}")


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(folder / "prices.xlsx")
    return folder / "prices.xlsx"


def test_result_has_naive_ascending_dates_and_float_columns(tmp_path):
    path = write(tmp_path, "Date,AAA,BBB\n2024-01-03,2,\n2024-01-02,,5\n")
    days = pd.DatetimeIndex(["2024-01-02", "2024-01-03"], name="date")
    expected = pd.DataFrame({"AAA": [np.nan, 2], "BBB": [5, np.nan]}, days)
    pd.testing.assert_frame_equal(read_prices(path), expected, check_freq=False)
    assert read_file(path, ReadOptions()).understood == (
        "utf-8, separator ',', dates year-month-day, decimal mark '.'"
    )


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *((name, "Date;Ouverture;Clôture") for name in ("utf-8-sig", "utf-16", "utf-16-be")),
        *((name, "Date;Ouverture;Clôture") for name in ("utf-32", "cp1252", "cp850", "mac_roman")),
        ("cp1250", "Data;Otwarcie;Zamknięcie"),
        ("cp1251", "Дата;Открытие;Закрытие"),
        ("cp1254", "Tarih;Aç\u0131l\u0131ş;Kapan\u0131ş"),
        ("gbk", "日期;开盘;收盘"),
        ("cp932", "日付;始値;終値"),
    ],
)
def test_headers_are_understood_in_any_usual_encoding(tmp_path, encoding, header):
    content = (header + "\n" + rows("{d:%F};{o};{a}")).encode(encoding)
    assert_prices(read_prices(write(tmp_path, content)), prices=A)


def test_encoding_settles_the_spelling_of_a_name(tmp_path):
    path = write(tmp_path, TEXT.replace("Close", "Łódź").encode("cp1250"))
    assert list(read_prices(path, encoding="cp1250")) == ["Łódź"]
    with pytest.raises(PriceFileError, match=r"line 1 is not utf-8.*--encoding"):
        read_prices(path, encoding="utf-8")


def test_compressed_files_are_named_without_their_extensions(tmp_path):
    assert_prices(read_prices(write(tmp_path, gzip.compress(TEXT.encode()), "SPX.csv.gz")), SPX=A)
    with zipfile.ZipFile(tmp_path / "SPX.zip", "w") as archive:
        archive.writestr("inner.csv", TEXT)
    assert_prices(read_prices(tmp_path / "SPX.zip"), SPX=A)


def test_the_one_sheet_with_prices_is_found_and_two_need_the_option(tmp_path):
    notes = [["About"], ["Made", DAYS[0]], ["Rows", 40]]
    first, second = ([["Date", "Close"], *closes.items()] for closes in (A, B))
    assert_prices(read_prices(workbook(tmp_path, Notes=notes, One=first)), prices=A)
    path = workbook(tmp_path, One=first, Two=second)
    with pytest.raises(PriceFileError, match=r"--sheet.*'One', 'Two'"):
        read_prices(path)
    assert_prices(read_prices(path, sheet="two"), prices=B)


def test_stored_numbers_are_not_touched_by_the_decimal_mark_of_text_cells(tmp_path):
    lines = [["Date", "Close"], [DAYS[0], 100.923], [DAYS[1], "101,5"], [DAYS[2], "#N/A"]]
    assert list(read_prices(workbook(tmp_path, One=lines))["prices"]) == [100.923, 101.5]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("names", [["Price", "Ticker"], [None, None]])
@pytest.mark.parametrize("swap", [False, True])
def test_stacked_frames_saved_by_pandas_read_back(tmp_path, suffix, names, swap):
    columns = {("Open", "AAA"): B, ("Open", "BBB"): A, ("Close", "AAA"): A, ("Close", "BBB"): B}
    frame = pd.DataFrame(columns).rename_axis(columns=names)
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if swap else frame
    path = tmp_path / f"prices.{suffix}"
    getattr(frame, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(path)
    assert_prices(read_prices(path), AAA=A, BBB=B)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"AAA": A, "BBB": B}).rename_axis(None),
        pd.DataFrame({"AAA": A, "BBB": B}).tz_localize("Asia/Tokyo"),
        pd.DataFrame({"AAA": A, "BBB": B}).reset_index().sample(frac=1, random_state=0),
        pd.concat({"AAA": A, "BBB": B}, names=["ticker"]).to_frame("close"),
        pd.concat({"AAA": A, "BBB": B}).to_frame("close").swaplevel(),
    ],
)
def test_parquet_reads_with_any_index(tmp_path, frame):
    frame.to_parquet(tmp_path / "prices.parquet")
    assert_prices(read_prices(tmp_path / "prices.parquet"), AAA=A, BBB=B)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode())[:-20],
        b"PK\x03\x04 cut",
        b"PAR1 cut",
        b"\xd0\xcf\x11\xe0 cut",
        bytes(range(256)),
    ],
    ids=["gzip", "zip", "parquet", "xls", "binary"],
)
def test_damaged_files_are_refused(tmp_path, content):
    with pytest.raises(PriceFileError, match=r"damaged|not .*text"):
        read_prices(write(tmp_path, content))


def test_a_missing_file_and_a_directory_are_refused(tmp_path):
    with pytest.raises(PriceFileError, match=r"absent\.csv.*no such file"):
        read_prices(tmp_path / "absent.csv")
    with pytest.raises(PriceFileError, match="is a directory"):
        read_prices(tmp_path)


@pytest.mark.parametrize(
    ("unit", "limit"),
    [
        ("bytes", 900),
        ("bytes in a line", 9),
        ("rows", 30),
        ("columns", 2),
        ("cells", 99),
        ("series", 1),
    ],
)
def test_each_limit_refuses_by_name(tmp_path, monkeypatch, unit, limit):
    text = "Date,AAA,BBB\n" + rows("{d:%F},{a},{b}")
    path = write(tmp_path, gzip.compress(text.encode()))
    monkeypatch.setitem(LIMITS, unit, limit)
    with pytest.raises(PriceFileError, match=f"limit of {limit} {unit}"):
        read_prices(path)


def test_files_read_in_threads_give_their_own_closes(tmp_path):
    paths = [
        write(tmp_path, f"Title\nDate;Close\n{rows('{d:%d.%m.%Y};' + str(n))}", f"{n}.csv")
        for n in range(1, 41)
    ]
    with ThreadPoolExecutor(8) as pool:
        files = list(pool.map(lambda path: read_file(path, ReadOptions()), paths))
    assert [file.rows.values.sum() for file in files] == [40 * n for n in range(1, 41)]
