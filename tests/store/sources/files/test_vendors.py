"""Files in the shapes that exchanges and vendors export, with invented values."""

import numpy as np
import pandas as pd
import pytest

from store import read_prices
from store.errors import NotDailyError, PriceFileError
from store.sources.files import ReadOptions, parse_file
from tests.store.sources.files.samples import (
    DAYS,
    A,
    B,
    assert_prices,
    joined,
    rows,
    series_of,
    walk,
    write,
)
from tests.store.sources.files.test_formats import workbook
from tests.store.sources.files.test_values import table

pytestmark = pytest.mark.filterwarnings("error")


def bars(template, step=1):
    """A day opens at the last close. `raw` is the close before a split on the twentieth day."""
    rng, lines = np.random.default_rng(0), []
    for n, (d, c, o) in enumerate(zip(DAYS, A, A.shift(fill_value=4000.0), strict=True)):
        high, low, s = round(max(o, c) + 4, 2), round(min(o, c) - 4, 2), int(d.timestamp())
        fields = {"d": d, "next": d + pd.Timedelta(days=1), "s": s, "end": s + 86399}
        fields |= {"o": o, "h": high, "l": low, "c": c, "mid": round((high + low) / 2, 2)}
        fields |= {"v": round(rng.uniform(10, 90), 3), "n": rng.integers(1000, 90000)}
        lines.append(template.format(**fields, raw=c * (1 + (n < 20)), b=B[d]) + "\n")
    return "".join(lines[::step])


CANDLES = {
    "Binance": bars("{s}000,{o},{h},{l},{c},{v},{end}999,{v},{n},{v},{v},0"),
    "Binance, headed": "open_time,open,high,low,close,volume,close_time,count\n"
    + bars("{s}000,{o},{h},{l},{c},{v},{end}999,{n}"),
    "two stamps": "Open time,Open,High,Low,Close,Volume,Close time,Number of trades\n"
    + bars("{d:%F},{o},{h},{l},{c},{v},{d:%F} 23:59:59.999,{n}"),
    "two stamps, no header": bars("{d:%F},{o},{h},{l},{c},{v},{d:%F} 23:59:59.999,{n}"),
    "ends at the next midnight": "start,open,high,low,close,end,trades\n"
    + bars("{d:%FT%TZ},{o},{h},{l},{c},{next:%FT%TZ},{n}"),
    "ends at the next second": "openTime,open,close,closeTime\n" + bars("{s},{o},{c},{next.value}"),
    "end first": "close_time,open_time,close\n" + bars("{next.value},{d.value},{c}"),
    "no open": "Open time,Close,Close time,Trades\n" + bars("{d:%F},{c},{next:%F},{n}"),
    "CRSP, new": "PERMNO,DlyCalDt,DlyPrc,DlyVol,ShrOut\n" + bars("10001,{d:%F},{c},{n},5001"),
    "Compustat": "gvkey,iid,datadate,cshoc,prccd,prchd\n" + bars("001690,01,{d:%Y%m%d},9,{c},{h}"),
    "CoinMarketCap": "timeOpen;timeClose;timeHigh;name;open;high;low;close;volume;timestamp\n"
    + bars("{d:%FT%T}Z;{d:%F}T23:59:59.999Z;{d:%F}T07:00:00Z;2781;{o};{h};{l};{c};{v};{d:%F}", -1),
    "Kraken": bars("{s},{o},{h},{l},{c},{v},{n}"),
    "Kraken, with a mean": bars("{s},{o},{h},{l},{c},{mid},{v},{n}"),
    "Coinbase": bars("{s},{l},{h},{o},{c},{v}", -1),
    "KuCoin": bars("{s},{o},{c},{h},{l},{v},{v}", -1),
    "Gate": bars("{s},{v},{c},{h},{l},{o}"),
    "OKX": "ts,o,h,l,c,vol,volCcy,confirm\n" + bars("{s}000,{o},{h},{l},{c},{v},{v},1", -1),
    "CRSP": "PERMNO,date,SHRCD,BIDLO,ASKHI,PRC,VOL,RET,SHROUT\n"
    + bars("10001,{d:%Y%m%d},11,{l},{h},{c},{n},0.01,5001"),
    "NetEase": "日期,股票代码,名称,收盘价,最高价,前收盘,成交量\n"
    + bars("{d:%F},'600000,浦发,{c},{h},{o},{n}", -1),
}


@pytest.mark.parametrize("vendor", CANDLES)
def test_candles_give_their_close_on_the_day_they_open(tmp_path, vendor):
    assert_prices(read_prices(write(tmp_path, CANDLES[vendor])), prices=A)


@pytest.mark.parametrize(
    "headers",
    [
        *(
            "終値,調整後終値",
            "終値,終値調整値",
            "終値,終値\uff08調整後\uff09",
            "調整前終値,修正終値",
        ),
        *(
            "收盘,前复权收盘",
            "收盘价(元),收盘价(后复权)",
            "不复权收盘价,复权收盘价",
            "close,close_qfq",
        ),
        *("收市價,經調整收市價", "收盤價,還原收盤價", "종가,수정종가", "종가,수정 주가"),
        *(
            "Kapan\u0131ş,Düzeltilmiş Kapan\u0131ş",
            "KAPANIŞ,DÜZ. KAPANIŞ",
            "Chiusura,Chiusura agg.",
        ),
        *("Закрытие,Скорректированное закрытие", "Цена закрытия,Скорр. цена закрытия"),
        *("Schluss,Schluss (splitbereinigt)", "Fechamento,Fech. ajust.", "Close,AdjustmentClose"),
        *("Slot,Gecorrigeerde slotkoers", "Stängning,Just. stängn.", "Sluttkurs,Justert sluttkurs"),
        *("Lukkekurs,Justeret lukkekurs", "Päätöskurssi,Oikaistu päätöskurssi"),
        *("Záróár,Korrigált záróár", "Závěr,Upravený závěr", "Închidere,Închidere ajustată"),
        *("Κλείσιμο,Προσαρμοσμένο κλείσιμο", "Zamknięcie,Zamknięcie skorygowane"),
        *(
            "Close,Split Adjusted Close",
            "Clôture,Cours de clôture ajusté**",
            "Cierre,Cierre ajust.",
        ),
    ],
)
def test_the_adjusted_close_wins_in_every_language(tmp_path, headers):
    text = f"Date,{headers}\n" + bars("{d:%F},{raw},{c}")
    assert_prices(read_prices(write(tmp_path, text)), prices=A)


@pytest.mark.parametrize("header", ["AGG Close,KOR Close", "AGG.Close,KOR.Close"])
def test_tickers_that_resemble_adjusted_stay_tickers(tmp_path, header):
    assert_prices(
        read_prices(write(tmp_path, f"Date,{header}\n" + bars("{d:%F},{c},{b}"))), AGG=A, KOR=B
    )


def test_prices_in_whole_numbers_are_not_taken_for_counts(tmp_path):
    text = "Date,SPX,N225,Volume\n" + bars("{d:%F},{b},{c:.0f},{n}")
    assert_prices(read_prices(write(tmp_path, text)), SPX=B, N225=A.round())


def test_a_flag_or_factor_is_not_the_adjusted_close(tmp_path):
    text = "date,close,adjustflag,Adjustment,复权因子\n" + bars("{d:%F},{c},3,0.5,1.5")
    assert_prices(read_prices(write(tmp_path, text)), prices=A)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close,Korrigeeritud\n" + bars("{d:%F},{raw},{c}"),
        bars("{d:%F},{o},{h},{l},{c},{n},{raw}"),
        "Date,Maht,Avamine,Kõrgeim,Madalaim,Sulgemine\n" + bars("{d:%F},{n},{o},{h},{l},{c}"),
    ],
    ids=["unknown word", "no header", "bars after a volume"],
)
def test_values_show_a_doubt_that_headers_do_not(tmp_path, text):
    with pytest.raises(PriceFileError, match="--column"):
        read_prices(write(tmp_path, text))


@pytest.mark.parametrize("lines", ["{d:%F},{c},{n}", "{d:%F},{c},52000000"])
def test_counts_do_not_become_a_price_series(tmp_path, lines):
    path = write(tmp_path, "Date,Hind,Kogus\n" + bars(lines))
    with pytest.warns(UserWarning, match="'Kogus' looks like volumes or counts.*--column"):
        assert_prices(read_prices(path), Hind=A)
    assert len(read_prices(path, column="Kogus")) == 40


@pytest.mark.parametrize("overlap", [0, 3, 20])
@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("ts_code", ("000111.SZ", "600222.SH")),
        ("Papel", ("PETR4", "VALE3")),
        ("PERMNO", ("10001", "10002")),
        ("证券代码", ("000111", "600222")),
        ("KYPERM", ("10001", "10002")),
    ],
)
def test_codes_under_any_header_keep_stocks_apart(tmp_path, header, codes, overlap):
    expected = dict(zip(codes, (A[:20], B[20 - overlap :]), strict=True))
    frame = pd.concat(expected, names=[header]).to_frame("close").assign(market="X")
    assert_prices(read_prices(write(tmp_path, frame.to_csv())), **expected)


def test_prices_that_run_on_under_a_new_code_stay_one_series_with_a_warning(tmp_path):
    frame = pd.DataFrame({"Contract": ["ESZ3"] * 10 + ["ESH4"] * 30, "Close": A})
    with pytest.warns(UserWarning, match="'ESZ3' becomes 'ESH4' on line 12"):
        assert_prices(read_prices(write(tmp_path, frame.to_csv())), prices=A)


@pytest.mark.parametrize("tail", ["999", "999999", "999999999", ".999", ".9999999"])
def test_the_last_instant_of_a_day_stays_in_it(tmp_path, tail):
    assert_prices(
        read_prices(write(tmp_path, "time,close\n" + bars(f"{{end}}{tail},{{c}}"))), prices=A
    )


def test_the_last_millisecond_stays_in_its_day_in_serials_workbooks_and_parquet(tmp_path):
    serials = [day.toordinal() - 693594 + 86399.999 / 86400 for day in DAYS]
    assert_prices(read_prices(table(tmp_path, serials, A)), prices=A)
    late = A.shift(freq="86399999ms")
    assert_prices(read_prices(workbook(tmp_path, One=[["Date", "Close"], *late.items()])), prices=A)
    old = walk(days=pd.bdate_range("1960-01-04", periods=9))
    old.shift(freq="86399999ms").to_frame("Close").to_parquet(tmp_path / "old.parquet")
    assert_prices(read_prices(tmp_path / "old.parquet"), old=old)


@pytest.mark.parametrize("units", [(1, 1000), (1000, 10**6), (10**9, 1000)])
@pytest.mark.parametrize("switch", [1, 20, 39])
def test_unix_times_may_change_their_unit(tmp_path, units, switch):
    stamps = [int(day.timestamp()) * units[n >= switch] for n, day in enumerate(DAYS)]
    assert_prices(read_prices(table(tmp_path, stamps, A)), prices=A)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "Europe/London"])
@pytest.mark.parametrize(
    "form", ["%F %T+00:00", "%FT%T.000Z", "%F %T", "%m/%d/%Y %I:%M %p UTC", ""]
)
def test_local_midnights_in_utc_need_their_zone(tmp_path, zone, form):
    closes = walk(days=pd.bdate_range("2024-03-04", periods=40))
    stamps = closes.index.tz_localize(zone).tz_convert("UTC")
    path = table(tmp_path, stamps.strftime(form), closes)
    if not form:
        closes.set_axis(stamps).to_frame("Close").to_parquet(path)
    with pytest.raises(PriceFileError, match="--timezone"):
        read_prices(path)
    assert_prices(read_prices(path, timezone=zone), prices=closes)


def test_midnights_in_utc_are_dates_in_any_zone(tmp_path):
    path = table(tmp_path, DAYS.strftime("%FT%TZ"), A)
    assert_prices(read_prices(path, timezone="America/New_York"), prices=A)


@pytest.mark.parametrize("form", ["{:%F %T}", "{0.value}", "{0:%F};{0:%R}"])
@pytest.mark.parametrize("later", ["13h 53min", "1 day 9h"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_live_quote_is_left_out_with_a_warning(tmp_path, form, later, step):
    closes = [*A.items(), (DAYS[-1] + pd.Timedelta(later), 4321.5)][::step]
    text = "".join(f"{form.format(stamp)};{close}\n" for stamp, close in closes)
    with pytest.warns(UserWarning, match=f"line {41 if step > 0 else 1} .*live quote"):
        assert_prices(read_prices(write(tmp_path, text)), prices=A)


def test_the_first_close_in_summer_time_is_no_live_quote(tmp_path):
    closes = walk(days=pd.bdate_range(end="2024-03-11", periods=20))
    stamps = (closes.index + pd.Timedelta("16h")).tz_localize("America/New_York").tz_convert("UTC")
    assert_prices(read_prices(table(tmp_path, stamps, closes)), prices=closes)


@pytest.mark.parametrize("form", ["%d-%m-%y", "%y/%m/%d", "%m.%d.%y"])
@pytest.mark.parametrize("step", [1, -1])
def test_two_digit_years_take_the_one_reading_that_is_in_order(tmp_path, form, step):
    closes = walk(days=pd.bdate_range("2009-01-05", periods=1000))
    path = table(tmp_path, closes.index.strftime(form)[::step], closes[::step])
    assert_prices(read_prices(path), prices=closes)


@pytest.mark.parametrize("form", ["%d-%m-%y", "%d.%m.%Y"])
def test_the_advice_for_ambiguous_dates_fits_the_file(tmp_path, form):
    path = table(tmp_path, DAYS[:5].strftime(form), A[:5])
    with pytest.raises(PriceFileError, match=f"to '{form}' or '%m.%d.{form[-2:]}'"):
        read_prices(path)
    assert_prices(read_prices(path, date_format=form), prices=A[:5])


@pytest.mark.parametrize("form", ["%Y.%m", "%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%m/%Y", "%b-%y"])
def test_months_are_named_as_monthly_data_and_read_on_request(form):
    closes = walk(days=pd.date_range("2020-01-01", periods=30, freq="MS"))
    text = closes.rename_axis("Date").to_csv(date_format=form, header=["Price"])
    content = text.replace(".10,", ".1,").encode()
    with pytest.raises(NotDailyError, match="monthly data"):
        parse_file(content, "a.csv", ReadOptions())
    found = series_of(parse_file(content, "a.csv", ReadOptions(daily=False)), daily=False)[0].closes
    assert found.to_dict() == closes.to_dict()


def test_a_cover_sheet_with_dates_and_numbers_is_passed_over(tmp_path):
    cover = [["Sheet", "Series", "Updated"], *([f"T{n}", n, DAYS[-n]] for n in range(1, 5))]
    path = workbook(tmp_path, Cover=cover, Data=[["Date", "Close"], *A.items()])
    assert_prices(read_prices(path), prices=A)


def test_a_stablecoin_is_a_price(tmp_path):
    days = pd.date_range("2024-01-01", periods=300)
    closes = pd.Series(np.random.default_rng(0).normal(1, 0.0008, 300), days)
    assert_prices(read_prices(table(tmp_path, days, closes)), prices=closes)


@pytest.mark.parametrize("paths_allowed", [True, False])
def test_levels_that_cross_zero_get_advice_that_the_command_can_take(paths_allowed):
    content = pd.Series(np.sin(np.arange(40) / 6), DAYS, name="Yield").to_csv().encode()
    file = parse_file(content, "a.csv", ReadOptions())
    (error,) = joined(file, paths_allowed=paths_allowed).errors
    assert (error.code, "'path'" in str(error)) == ("crosses-zero", paths_allowed)


@pytest.mark.parametrize("header", ["Date,Open,High,Low,Close\n", ""])
def test_bars_read_as_volatility_warn_unless_the_column_is_named(tmp_path, header):
    path = write(tmp_path, header + rows("{d:%F},{o},{h},{l},{a}"))
    with pytest.warns(UserWarning, match="traded prices, but is read as a volatility"):
        assert_prices(read_prices(path, kind="volatility"), prices=A)
    assert_prices(read_prices(path, kind="volatility", column="5"), prices=A)
