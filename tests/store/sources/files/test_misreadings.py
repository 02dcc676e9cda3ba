"""Files that could be read, but only wrongly: mixed days and months, and prices in fractions."""

import numpy as np
import pandas as pd
import pytest

import monitor
from store import PriceFileError, read_prices
from tests.store.sources.files.samples import DAYS, A, assert_prices, walk, write

YEAR = pd.bdate_range("2023-01-02", periods=260)


def spelled(days, early, late):
    return [day.strftime(early if day.day <= 12 else late) for day in days]


def file_of(folder, dates, closes=None):
    closes = walk(days=range(len(dates))) if closes is None else closes
    lines = (f"{date},{close}\n" for date, close in zip(dates, closes, strict=True))
    return write(folder, "Date,Close\n" + "".join(lines))


def code_of(path, **options):
    with pytest.raises(PriceFileError) as refusal:
        read_prices(path, **options)
    return refusal.value.code


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("%m/%d/%Y", "%d-%m-%Y"),
        ("%m/%d/%Y", "%d/%m/%Y"),
        ("%d/%m/%Y", "%m/%d/%Y"),
        ("%m.%d.%y", "%d.%m.%y"),
        ("%Y-%d-%m", "%Y-%m-%d"),
        ("%Y%d%m", "%Y%m%d"),
        ("%m/%d/%Y 16:00", "%d/%m/%Y 16:00"),
    ],
)
@pytest.mark.parametrize(
    "days",
    [YEAR, YEAR[::-1], YEAR[:20], YEAR[9:30], YEAR.repeat(2)],
    ids=["a year", "latest first", "a month", "across two months", "two rows a day"],
)
def test_dates_with_day_and_month_mixed_are_refused(tmp_path, days, early, late):
    path = file_of(tmp_path, spelled(days, early, late), walk(days=YEAR)[days])
    assert code_of(path) == "mixed-day-and-month"


@pytest.mark.parametrize("spelling", ["%F", "%d/%m/%Y"])
def test_series_that_seldom_trade_are_not_taken_for_mixed_dates(tmp_path, spelling):
    # With day and month swapped, each early day would fall just before the next row.
    thin = pd.to_datetime(["2023-01-20", "2023-03-05", "2023-05-15"])
    rows = [f"A,{day:{spelling}},{close}\n" for day, close in walk(days=YEAR).items()]
    for months, symbol in enumerate("BCDE"):
        shift = pd.DateOffset(months=months)
        days = [thin[0] + shift, thin[1] + shift + pd.Timedelta(days=months), thin[2] + shift]
        rows += [f"{symbol},{day:{spelling}},{50 + n}\n" for n, day in enumerate(days)]
    path = write(tmp_path, "Symbol,Date,Close\n" + "".join(rows))
    assert list(read_prices(path, symbol="A").index) == list(YEAR)


def test_one_mixed_month_is_refused_in_a_file_or_a_frame_whatever_the_format(tmp_path):
    dates = [*YEAR[:-20].strftime("%d/%m/%Y"), *spelled(YEAR[-20:], "%m/%d/%Y", "%d/%m/%Y")]
    assert code_of(file_of(tmp_path, dates), date_format="%d/%m/%Y") == "mixed-day-and-month"
    with pytest.raises(monitor.InputError) as refusal:
        monitor.estimate(walk(days=dates))
    assert refusal.value.code == "mixed-day-and-month"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("length", [25, 45, 70, 260])
def test_right_dates_in_any_order_are_read(tmp_path, spelling, length):
    closes, random = walk(days=YEAR[:length]), np.random.default_rng(length)
    as_text = np.argsort(closes.index.strftime(spelling))
    for order in (as_text, *(random.permutation(length) for _ in range(10))):
        rows = closes.iloc[order]
        path = file_of(tmp_path, rows.index.strftime(spelling), rows)
        assert_prices(read_prices(path, date_format=spelling), prices=closes)


TICKS = np.random.default_rng(0).integers(-40, 41, len(DAYS)).cumsum()
NOTATIONS = {
    "quarters of 32nds": lambda n: f"{110 + n // 128}'{n % 128 // 4:02}{'0257'[n % 4]}",
    "a curly mark": lambda n: f"{98 + n // 64}\u2019{n % 64 // 2:02}{'05'[n % 2]}",
    "64ths": lambda n: f"{9 + n // 128}'{n % 128 // 2:02}{'05'[n % 2]}",
    "whole 32nds": lambda n: f"{110 + n // 32}'{n % 32:02}",
    "a plus": lambda n: f"{110 + n // 64}'{n % 64 // 2:02}{'+' * (n % 2)}",
    "a hyphen": lambda n: f"{110 + n // 32}-{n % 32:02}",
    "a hyphen and a plus": lambda n: f"{110 + n // 64}-{n % 64 // 2:02}{'+' * (n % 2)}",
    "a colon": lambda n: f"{120 + n // 32}:{n % 32:02}",
    "written out": lambda n: f"{110 + n // 32} {n % 32}/32",
    "eighths": lambda n: f"{1050 + n // 8}'{n % 8}",
}


@pytest.mark.parametrize("notation", NOTATIONS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Close", "{day:%F},{price}"),
        ("Date,Open,Last,Volume", "{day:%F},{price},{price},{volume}"),
        ("Date,Symbol,Close", "{day:%F},ZN,{price}"),
    ],
)
def test_prices_in_fractions_are_refused(tmp_path, notation, header, row):
    prices = map(NOTATIONS[notation], TICKS)
    lines = [
        row.format(day=day, price=price, volume=9000 + 7919 * day.day % 5000)
        for day, price in zip(DAYS, prices, strict=True)
    ]
    with pytest.raises(PriceFileError, match="32nds") as refusal:
        read_prices(write(tmp_path, "\n".join([header, *lines, ""])))
    assert refusal.value.code == "fractions"


def test_one_day_of_bonds_is_refused_and_other_series_beside_them_are_read(tmp_path):
    text = "Date,Symbol,Close\n2024-01-02,ZN,110'020\n2024-01-02,ZB,117'150\n"
    assert code_of(write(tmp_path, text)) == "fractions"
    bond = map(NOTATIONS["quarters of 32nds"], TICKS)
    path = write(tmp_path, A.to_frame("ES").assign(ZN=list(bond)).to_csv())
    with pytest.warns(UserWarning, match="32nds"):
        assert_prices(read_prices(path), ES=A)


@pytest.mark.parametrize(
    "closes",
    [
        A,
        A.round(),
        A[:5].round(-1) - 2850,
        walk(level=101_000).round(),
        pd.Series([101_000.0, 101_200, 102_000], DAYS[:3]),
    ],
)
def test_swiss_thousands_marks_are_read(tmp_path, closes):
    cells = [f"{close:,}".removesuffix(".0").replace(",", "'") for close in closes]
    assert_prices(read_prices(file_of(tmp_path, closes.index.date, cells)), prices=closes)
