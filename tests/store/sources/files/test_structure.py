import pytest

from store import read_prices
from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
from tests.store.sources.files.samples import DAYS, A, B, assert_prices, rows, write

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = rows("{d:%F},{a}")
BARS = rows("{d:%F},{o},{h},{l},{a},1200")
LONG = "Date,Symbol,Open,Close\n" + rows("{d:%F},AAA,{o},{a}\n{d:%F},BBB,7,{b}")
STACKED = "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,\n" + rows(
    "{d:%F},{a},{b},{o},7"
)

ONE_SERIES = {
    "no header": PLAIN,
    "space and decimal comma": rows("{d:%F} {a}").replace(".", ","),
    "rows quoted whole": '"Date,Close"\n' + rows('"{d:%F},""{a:,}"""'),
    "no header, bars": BARS,
    "no header, title": "My export\n\n" + PLAIN,
    "no header, serials": "".join(f"{d.toordinal() - 693594},{a}\n" for d, a in A.items()),
    "no header, compact": rows("{d:%Y%m%d};000000;{o};{h};{l};{a};0"),
    "titles and footer": "Report\nFrom,2023-12-04\nRows,40\n\nDate,Close\n" + PLAIN + "\nSource: x",
    "dated title": "2024-02-01,40\nDate,Close\n" + PLAIN,
    "many titles": "".join(f"# note {n}, of many\n" for n in range(70)) + "Date,Close\n" + PLAIN,
    "separator line": "sep=;\nDate;Close\n" + rows("{d:%F};{a}"),
    "units row": "Date,Close,Volume\n,USD,shares\n" + rows("{d:%F},{a},5"),
    "date last": "Close,Date\n" + rows("{a},{d:%F}"),
    "row counter": ",Date,Close\n" + rows("{n},{d:%F},{a}"),
    "R row names": '"Date","Close"\n' + rows('"{n}",{d:%F},{a}'),
    "R dates as row names": '"Open" "Close"\n' + rows('"{d:%F}" {o} {a}'),
    "trailing separators": "Date,Close\n" + rows("{d:%F},{a},,"),
    "margins": ",,,\n,Date,Close,\n" + rows(",{d:%F},{a},"),
    "aligned": "Date         Open    Adj Close\n" + rows("{d:%F}   {o}   {a}"),
    "markdown": "| Date | Close |\n|---|---|\n" + rows("| {d:%F} | {a} |"),
    "space before quotes": '"Date", "Close"\n' + rows('"{d:%b %d, %Y}", "{a:,}"'),
    "weekday column": "Day,Date,Close\n" + rows("{d:%a},{d:%F},{a}"),
    "download date": "realtime_start,date,value\n" + rows("2024-05-01,{d:%F},{a}"),
    "expiry date": "Date,Expiry,Open,Updated,Close\n"
    + rows("{d:%F},2024-05-01,{o},2024-06-01,{a}"),
    "unix beside date": "unix,date,close\n" + rows("170{n:07},{d:%F},{a}"),
    "adjusted": "Date,Close,Adj. Close\n" + rows("{d:%F},{o},{a}"),
    "adjusted, camel": "date,close,adjOpen,adjClose\n" + rows("{d:%F},{o},{o},{a}"),
    "adjusted, numbered": "date,4. close,5. adjusted close\n" + rows("{d:%F},{o},{a}"),
    "adjusted, empty": "Date,Close,Adj Close\n" + rows("{d:%F},{a},"),
    "previous close": "Date,Prev Close,Last,Close,VWAP\n" + rows("{d:%F},{o},{o},{a},{o}"),
    "close with unit": "Date,Open (EUR),Close (EUR)\n" + rows("{d:%F},{o},{a}"),
    "close with indicator": "Date,Close,SMA 50,RSI\n" + rows("{d:%F},{a},{o},{b}"),
    "German": "Datum,Erster,Hoch,Tief,Schlusskurs,Stücke\n" + BARS,
    "French": "DATE,OUVERTURE,+ HAUT,+ BAS,COURS DE CLÔTURE,VOLUME\n" + BARS,
    "Spanish": "Fecha,Apertura,Máximo,Mínimo,Precio de cierre,Volumen\n" + BARS,
    "Italian": "Data,Apertura,Massimo,Minimo,Chiusura,Volumi\n" + BARS,
    "Dutch": "Datum,Opening,Hoog,Laag,Slotkoers,Volume\n" + BARS,
    "Swedish": "Datum,Öppning,Högsta,Lägsta,Stängningskurs,Volym\n" + BARS,
    "Russian": "Дата,Откр.,Макс.,Мин.,Цена,Объём\n" + BARS,
    "exact duplicates": "Date,Close\n" + PLAIN + PLAIN,
    "shuffled": "Date,Close\n" + "".join(sorted(PLAIN.splitlines(True), key=lambda x: x[-3:])),
    "note on two lines": "Date,Close,Note\n" + rows('{d:%F},{a},"one\ntwo"'),
}

TWO_SERIES = {
    "wide": "Date,AAA,BBB\n" + rows("{d:%F},{a},{b}"),
    "wide, row counter": "id,Date,AAA,BBB\n" + rows("{n},{d:%F},{a},{b}"),
    "wide, field in a title": "Level:,Price\n\nDate,AAA,BBB\n" + rows("{d:%F},{a},{b}"),
    "wide, units": "Name,AAA,BBB\nCurrency,USD,EUR\n" + rows("{d:%F},{a},{b}"),
    "wide, own volume": "Date,AAA,AAA Volume,BBB\n" + rows("{d:%F},{a},5,{b}"),
    "long": LONG,
    "long, unknown header": "When,What,Close\n" + rows("{d:%F},AAA,{a}\n{d:%F},BBB,{b}"),
    "long, no header": rows("AAA,{d:%F},{a}") + rows("BBB,{d:%F},{b}"),
    "long, dated title": "# Exported: 2024-05-01\ncode,date,close\n"
    + rows("AAA,{d:%Y%m%d},{a}\nBBB,{d:%Y%m%d},{b}"),
    "long, name too": "Name,Ticker,Date,Close\n" + rows("A Inc,AAA,{d:%F},{a}\nB,BBB,{d:%F},{b}"),
    "long, stray case": LONG.replace("AAA", "aaa", 1),
    "fields over symbols": STACKED,
    "symbols over fields": ",AAA,AAA,BBB,BBB\n,Open,Close,Open,Close\n"
    + rows("{d:%F},{o},{a},7,{b}"),
    "merged symbols": ",AAA,,BBB,\nDate,Open,Close,Open,Close\n" + rows("{d:%F},{o},{a},7,{b}"),
    "merged fields": ",Open,,Close,\nDate,AAA,BBB,AAA,BBB\n" + rows("{d:%F},{o},7,{a},{b}"),
    "one field": "Date,AAA,BBB\n,PX_LAST,PX_LAST\n" + rows("{d:%F},{a},{b}"),
    "blocks": "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + rows("{d:%F},{a},,{d:%F},{b}"),
    "compound": "Index,AAA.Close,AAA.Adjusted,BBB.Open,BBB.Close\n" + rows("{d:%F},{o},{a},7,{b}"),
    "compound, field first": "Date,Close_AAA,Close_BBB\n" + rows("{d:%F},{a},{b}"),
    "tuples": "Date,\"('Close', 'AAA')\",\"('Close', 'BBB')\"\n" + rows("{d:%F},{a},{b}"),
}

REFUSED = {
    "": "empty",
    "Date,Close\n": "no rows",
    "Date,Close\n2024-01-02,null\n": "no prices",
    "<!DOCTYPE html><html>Too many requests</html>": "web page",
    '{"chart": null}': "JSON",
    "Close\n" + rows("{a}"): "no column of daily dates",
    ",Close\n" + rows("{n},{a}"): "no column of daily dates",
    "Name,2024-01-02,2024-01-03,2024-01-04\nAAA,1,2,3\n": "dates run along line 1",
    rows("{d:%F},{a},{b}"): "no header.*--column.*'2', '3'",
    rows("{d:%F},{o},{h},{l},{o},{a},1200"): "no header.*--column",
    rows("{d:%F},{a},{o},{h},{l}"): "no header.*--column",
    "Date,Open,High,Low\n" + rows("{d:%F},{o},{h},{l}"): "no column is headed as the close",
    "Date,Volume\n" + PLAIN: "no column is headed as the close",
    "Date,Close,Close\n" + rows("{d:%F},{a},{b}"): "--column.*'2', '3'",
    "Date,Close (USD),Close (EUR)\n" + rows("{d:%F},{a},{b}"): "--column",
    "Date,Close,Signal\n" + rows("{d:%F},,{b}"): "'Close' has no values",
    "Kuupäev,Avamine,Kõrgeim,Madalaim,Sulgemine,Maht\n" + BARS: "open, high, low and close",
    "Date,Close\n" + rows("{d:%F},{a:,}"): "line 2: more than 2 cells",
    "Date Open Adj Close\n" + rows("{d:%F} {o} {a}"): "header on line 1",
    "Date,Close\n" + PLAIN.replace("2023-12-08,", '2023-12-08,"'): "quote opens on line 6",
    "Date,Close\n" + PLAIN + "Date,Volume\n2024-03-01,7\n": "line 42 starts a second table",
    "Date,Symbol,x,y\n" + rows("{d:%F},A,{a},1\n{d:%F},B,{b},2"): "--column.*'x', 'y'",
}


@pytest.mark.parametrize("layout", ONE_SERIES)
def test_one_series_is_found_and_named_after_the_file(tmp_path, layout):
    assert_prices(read_prices(write(tmp_path, ONE_SERIES[layout])), prices=A)


@pytest.mark.parametrize("layout", TWO_SERIES)
def test_several_series_are_found_and_can_be_picked_by_name(tmp_path, layout):
    path = write(tmp_path, TWO_SERIES[layout])
    assert_prices(read_prices(path), AAA=A, BBB=B)
    assert_prices(read_prices(path, column="bbb"), BBB=B)


@pytest.mark.parametrize(("content", "cause"), REFUSED.items(), ids=REFUSED.values())
def test_unclear_structure_is_refused_with_file_and_cause(tmp_path, content, cause):
    with pytest.raises(PriceFileError, match=rf"prices\.csv: .*{cause}"):
        read_prices(write(tmp_path, content))


@pytest.mark.parametrize(
    "names",
    [
        ("AAPL", "LOW", "MSFT"),
        ("AAPL", "NAV", "MSFT"),
        ("7203", "6758", "9984"),
        ("SPX Index", "NDX Index", "DAX Index"),
        ("S&P 500", "S&P 500 Value", "US High Yield"),
        ("Stock", "Market", "Gold"),
        ("EUR", "USD", "EURUSD"),
        ("Gold Price", "Oil Price", "Total Return Index"),
    ],
)
def test_series_whose_names_resemble_fields_are_all_kept(tmp_path, names):
    path = write(tmp_path, f"Date,{','.join(names)}\n" + rows("{d:%F},{a},{b},{a}"))
    assert_prices(read_prices(path), **dict(zip(names, (A, B, A), strict=True)))


@pytest.mark.parametrize("symbols", [("7203", "6758"), ("NA", "NULL")])
def test_symbols_may_look_like_numbers_or_missing_values(tmp_path, symbols):
    template = "{d:%F},X,{a}\n{d:%F},Y,{b}".replace("X", symbols[0]).replace("Y", symbols[1])
    prices = read_prices(write(tmp_path, "date,code,close\n" + rows(template)))
    assert_prices(prices, **dict(zip(symbols, (A, B), strict=True)))


@pytest.mark.parametrize("dates_first", [True, False])
def test_each_series_keeps_its_own_dates_beside_an_empty_one(tmp_path, dates_first):
    lines = [["Date", "AAA", "Date", "BBB", "Date", "CCC"]]
    for n in range(30):
        short = [f"{DAYS[n + 5]:%d/%m/%Y}", B.iloc[n + 5]] if n < 2 else ["", ""]
        lines.append([f"{DAYS[n]:%d/%m/%Y}", A.iloc[n], *short, f"{DAYS[n + 9]:%d/%m/%Y}", ""])
    text = "\n".join(",".join(map(str, line if dates_first else line[::-1])) for line in lines)
    prices = read_prices(write(tmp_path, text)).sort_index(axis=1)
    assert_prices(prices, AAA=A[:30], BBB=B[5:7])


@pytest.mark.parametrize("content", [LONG, STACKED])
def test_symbol_and_column_pick_a_series_and_a_field(tmp_path, content):
    path = write(tmp_path, content)
    with pytest.warns(UserWarning, match="'BBB' is constant at 7"):
        assert list(read_prices(path, column="OPEN")) == ["AAA"]
    assert_prices(read_prices(path, column="open", symbol="bbb"), BBB=B * 0 + 7)
    with pytest.raises(PriceFileError, match=r"no column 'x'.*'Open'.*'AAA', 'BBB'"):
        read_prices(path, column="x")
    with pytest.raises(PriceFileError, match=r"no symbol 'x'.*--symbol.*'AAA', 'BBB'"):
        read_prices(path, symbol="x")


@pytest.mark.parametrize("order", [1, -1])
def test_column_picks_an_unknown_field_of_a_stacked_header(tmp_path, order):
    header = "".join([",rv5,bv,rv5,bv\n", ",AAA,AAA,BBB,BBB\n"][::order])
    path = write(tmp_path, header + rows("{d:%F},{a},1,{b},2"))
    with pytest.raises(PriceFileError, match="--column"):
        read_prices(path)
    assert_prices(read_prices(path, column="rv5"), AAA=A, BBB=B)


def test_column_is_a_position_in_a_file_without_header(tmp_path):
    assert_prices(read_prices(write(tmp_path, rows("{d:%F},{a},{b}")), column="3"), prices=B)


def test_volatility_is_never_silently_the_price_beside_it(tmp_path):
    path = write(tmp_path, "date,close_price,rv5\n" + rows("{d:%F},{a},{b}"))
    with pytest.raises(PriceFileError, match=r"--column.*'rv5'"):
        read_prices(path, kind="volatility")
    file = read_file(path, ReadOptions(column="RV5", kind="volatility"))
    assert (file.rows.names, file.columns, list(file.rows.values)) == (["rv5"], ["rv5"], list(B))
