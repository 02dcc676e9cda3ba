"""Files of several series, of which some are unusable."""

import pandas as pd
import pytest

from store import read_prices
from store.errors import NotDailyError, PriceFileError
from store.sources.files import ReadOptions, parse_file
from store.sources.files.formats import unpacking
from tests.store.sources.files.samples import (
    DAYS,
    A,
    B,
    assert_prices,
    joined,
    rows,
    series_of,
    write,
)
from tests.store.sources.files.test_structure import ONE_SERIES, TWO_SERIES

pytestmark = pytest.mark.filterwarnings("error")

BAD = {
    "weekly": B[::5],
    "returns": B.pct_change(),
    "constant": B * 0 + 1.75,
    "not a number": pd.Series("suspended", DAYS),
}


def parse(text, **options):
    return parse_file(text.encode(), "us/prices.csv", ReadOptions(**options))


@pytest.mark.parametrize("cause", BAD)
@pytest.mark.parametrize("is_long", [False, True])
def test_a_bad_series_is_refused_alone(tmp_path, cause, is_long):
    frame = pd.DataFrame({"AAA": A, "BBB": BAD[cause]}).rename_axis(columns="symbol")
    text = (frame.stack().rename("close") if is_long else frame).to_csv()
    file = parse(text)
    assert (list(joined(file).refused), file.skipped) == (["BBB"], ())
    with pytest.raises(PriceFileError, match=rf"us/prices.csv: .*'BBB'.*{cause}"):
        raise joined(file).refused["BBB"].error
    with pytest.warns(UserWarning, match=cause):
        assert_prices(read_prices(write(tmp_path, text)), AAA=A)


@pytest.mark.parametrize(
    "text",
    [
        "Date,AAA,BBB\n" + rows("{d:%F},{a},"),
        "Date,BBB,AAA\n" + rows("{d:%F},#N/A,{a}"),
        "Date,AAA,BBB\n" + rows("{d:%F},{a}"),
        "Date,AAA.Close,BBB.Close\n" + rows("{d:%F},{a},"),
        ",Close,Close\n,AAA,BBB\n" + rows("{d:%F},{a},"),
        ",AAA,,BBB,\nDate,Open,Close,Open,Close\n" + rows("{d:%F},{o},{a},,"),
        "Date,AAA,BBB\n,PX_LAST,PX_LAST\n" + rows("{d:%F},{a},"),
        "Date,Symbol,Close\n" + rows("{d:%F},AAA,{a}\n{d:%F},BBB,"),
    ],
    ids=range(8),
)
def test_a_blank_series_is_named_and_never_replaced_by_its_neighbour(text):
    file = parse(text)
    assert (file.rows.names, file.named, list(file.rows.values)) == (["AAA"], True, list(A))
    assert file.blank == ("BBB",)
    for ask in (lambda b: parse(text, column=b), lambda b: parse(text, symbol=b)):
        with pytest.raises(PriceFileError, match=r"prices.csv: .*BBB.* has no values"):
            ask("BBB")


@pytest.mark.parametrize("layout", [*TWO_SERIES, "adjusted", "no header"])
def test_pick_gives_what_the_option_would(layout):
    text = (ONE_SERIES | TWO_SERIES)[layout]
    file = parse(text)
    assert file.named == (layout in TWO_SERIES)
    pick, series = file.choices.series_meant, joined(file).series
    assert layout in ONE_SERIES or list(series[pick("bbb")].closes) == list(B)
    for wanted in ("AAA", "2", "3", "close", "Open", "adj close", "prices", "x"):
        if picked := series.get(pick(wanted)):
            (fresh,) = series_of(parse(text, column=wanted))
            assert (picked.name, list(picked.closes)) == (fresh.name, list(fresh.closes))


def test_two_different_columns_of_one_name_are_refused_alone():
    file = parse("Date,AAA,BBB,BBB\n" + rows("{d:%F},{a},{b},{o}"))
    assert file.rows.names == ["AAA"]
    assert "set column (--column) to one of '3', '4'" in str(file.refused["BBB"])


def test_sparse_data_is_read_only_on_request():
    text = A[::5].rename("Close").to_csv()
    with pytest.raises(NotDailyError, match=r"prices.csv: .*weekly"):
        raise joined(parse(text)).errors[0]
    assert list(series_of(parse(text), daily=False)[0].closes) == list(A[::5])


@pytest.mark.parametrize("error", [KeyError, type("PanicException", (BaseException,), {})])
def test_any_failure_of_a_library_names_the_file(monkeypatch, error):
    def fail(*_):
        raise error("index out of bounds")

    monkeypatch.setattr(unpacking, "workbook_tables", fail)
    with pytest.raises(PriceFileError, match=r"a\.xls: the file is damaged.*out of bounds"):
        parse_file(b"\xd0\xcf\x11\xe0", "a.xls", ReadOptions())
