"""Files that resemble a known fault but are sound, beside those that have it."""

import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, walk, write
from tests.store.sources.files.test_values import table
from tests.store.sources.files.test_vendors import bars

pytestmark = pytest.mark.filterwarnings("error")

GULF = walk(days=pd.bdate_range("2024-01-07", periods=40, freq="C", weekmask="Sun Mon Tue Wed Thu"))
EVERY_DAY = walk(days=pd.date_range("2024-03-11", periods=40))


def midnights(folder, closes, zone, form):
    return table(folder, closes.index.tz_localize(zone).tz_convert("UTC").strftime(form), closes)


@pytest.mark.parametrize("clock", ["12:30", "14:00", "14:30", "17:30", "10:00Z", "12:00Z"])
def test_closes_from_sunday_to_thursday_keep_their_dates(tmp_path, clock):
    assert_prices(
        read_prices(table(tmp_path, GULF.index.strftime(f"%F {clock}"), GULF)), prices=GULF
    )


def test_a_close_at_the_hour_of_an_eastern_midnight_warns_until_the_zone_is_set(tmp_path):
    path = table(tmp_path, GULF.index.strftime("%F 15:00:00"), GULF)
    with pytest.warns(UserWarning, match="--timezone.*Asia/Tokyo"):
        assert_prices(read_prices(path), prices=GULF)
    assert_prices(read_prices(path, timezone="Asia/Riyadh"), prices=GULF)
    assert_prices(read_prices(path, timezone="Asia/Tokyo"), prices=GULF.shift(freq="1D"))


def test_a_zone_leaves_closes_in_its_own_time_alone(tmp_path):
    path = table(tmp_path, DAYS.strftime("%F 16:00:00"), A)
    assert_prices(read_prices(path, timezone="Asia/Hong_Kong"), prices=A)


@pytest.mark.parametrize("form", ["%FT%TZ", "%F %T"])
@pytest.mark.parametrize(
    ("closes", "zone"),
    [
        (GULF, "Asia/Riyadh"),
        (EVERY_DAY, "Europe/Berlin"),
        (EVERY_DAY, "Europe/London"),
        (EVERY_DAY, "Australia/Sydney"),
    ],
)
def test_midnights_show_in_other_weeks_too(tmp_path, closes, zone, form):
    path = midnights(tmp_path, closes, zone, form)
    with pytest.raises(PriceFileError, match=f"--timezone.*{zone}"):
        read_prices(path)
    assert_prices(read_prices(path, timezone=zone), prices=closes)


def test_seven_days_a_week_at_a_fixed_midnight_warn(tmp_path):
    path = midnights(tmp_path, EVERY_DAY, "Asia/Shanghai", "%FT%TZ")
    with pytest.warns(UserWarning, match="--timezone.*Asia/Shanghai"):
        read_prices(path)
    assert_prices(read_prices(path, timezone="Asia/Shanghai"), prices=EVERY_DAY)


@pytest.mark.parametrize("header", ["ts_code", "股票代码", "Hisse Kodu", "コード"])
def test_a_code_does_not_name_a_lone_series(tmp_path, header):
    path = write(tmp_path, f"{header},Date,Close\n" + rows("600222.SH,{d:%F},{a}"))
    assert_prices(read_prices(path), prices=A)
    assert_prices(read_prices(path, symbol="600222.SH"), **{"600222.SH": A})
    assert read_file(path, ReadOptions()).named


def test_a_name_wins_over_a_code(tmp_path):
    text = "ts_code,name,Date,Close\n" + rows("1.SZ,One,{d:%F},{a}\n2.SH,Two,{d:%F},{b}")
    assert_prices(read_prices(write(tmp_path, text)), One=A, Two=B)


@pytest.mark.parametrize("header", ["PRC", "收盤價", "茅台收盘价", "Amount", "PRE"])
def test_a_rare_word_over_the_only_prices_is_their_name(tmp_path, header):
    text = f"Date,{header},Volume\n" + bars("{d:%F},{c},{n}")
    assert_prices(read_prices(write(tmp_path, text)), **{header: A})


def test_a_rare_word_names_the_column_that_it_picks(tmp_path):
    path = write(tmp_path, "Date,終値,調整後終値\n" + bars("{d:%F},{raw},{c}"))
    assert_prices(read_prices(path, column="調整後終値"), 調整後終値=A)


@pytest.mark.parametrize("header", ["Exchange Rate", "Unit Price"])
def test_a_remark_word_in_a_longer_header_leaves_it_a_price(tmp_path, header):
    assert_prices(
        read_prices(write(tmp_path, f"Date,{header}\n" + rows("{d:%F},{a}"))), **{header: A}
    )


@pytest.mark.parametrize(
    "headers", ["Cierre,Cierre aj.", "Chiusura,Chiusura rett.", "close,adjustedclose", "prc,adjprc"]
)
def test_abbreviations_mark_the_adjusted_close(tmp_path, headers):
    text = f"Date,{headers}\n" + bars("{d:%F},{raw},{c}")
    assert_prices(read_prices(write(tmp_path, text)), prices=A)


def test_numeric_codes_may_stand_in_any_column(tmp_path):
    text = "Date,Close,Stkcd\n" + rows("{d:%F},{a},7203\n{d:%F},{b},6758")
    assert_prices(read_prices(write(tmp_path, text)), **{"7203": A, "6758": B})


def test_a_number_of_shares_that_doubles_at_a_split_is_no_code(tmp_path):
    closes = A * ([2] * 20 + [1] * 20)
    frame = pd.DataFrame({"Aktien": [10000] * 20 + [20000] * 20, "Close": closes})
    with pytest.warns(UserWarning, match="'10000' becomes '20000'"):
        assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=closes)


def test_volumes_beside_prices_in_whole_numbers_are_left_out(tmp_path):
    path = write(tmp_path, "Date,Gia,KL\n" + bars("{d:%F},{c:.0f},{n}"))
    with pytest.warns(UserWarning, match="'KL' looks like volumes"):
        assert_prices(read_prices(path), Gia=A.round())


def test_a_mean_price_after_a_bar_is_no_adjusted_close(tmp_path):
    lines = (
        f"{day:%F},{c - 1},{c + 5},{c - 5},{c},900,{c + (-1) ** n}\n"
        for n, (day, c) in enumerate(A.items())
    )
    assert_prices(read_prices(write(tmp_path, "".join(lines))), prices=A)


def test_a_year_may_lead_a_month_name(tmp_path):
    assert_prices(read_prices(table(tmp_path, DAYS.strftime("%y-%b-%d"), A)), prices=A)


def test_six_digits_with_a_leading_zero_are_no_excel_serial(tmp_path):
    path = table(tmp_path, GULF.index.strftime("%m%d%y"), GULF)
    with pytest.raises(PriceFileError, match="--date-format"):
        read_prices(path)
    assert_prices(read_prices(path, date_format="%m%d%y"), prices=GULF)


def test_a_series_stamped_at_the_days_end_keeps_its_own_dates(tmp_path):
    later = B.shift(freq="7D")
    lines = (
        f"{day:%F},{a},{other:%F} 23:59:59,{b}\n"
        for (day, a), (other, b) in zip(A.items(), later.items(), strict=True)
    )
    path = write(tmp_path, "Date,SPX,Date,BTC\n" + "".join(lines))
    assert_prices(read_prices(path), SPX=A, BTC=later)


def test_a_few_two_digit_years_take_the_reading_with_daily_steps(tmp_path):
    closes = walk(days=pd.bdate_range("2024-03-18", periods=5))
    assert_prices(
        read_prices(table(tmp_path, closes.index.strftime("%d/%m/%y"), closes)), prices=closes
    )
