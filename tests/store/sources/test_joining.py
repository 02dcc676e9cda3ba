"""Joining the files of a folder into markets."""

import pickle

import numpy as np
import pandas as pd
import pytest

from store.errors import NotDailyError, PriceFileError
from store.sources import joining
from store.sources.files import ReadOptions, parse_file
from tests.store.sources.files.samples import DAYS, A, B, walk

pytestmark = pytest.mark.filterwarnings("error")

BOTH = pd.DataFrame({"AAA": A, "BBB": B})


def long(frame):
    return frame.rename_axis(columns="symbol").stack().dropna().rename("close").to_csv()


def daily(frame):
    return {f"{day:%Y%m%d}.csv": long(frame.loc[[day]]) for day in frame.index}


def join(texts, earlier=(), **options):
    options = ReadOptions(in_parts=True, **options)
    files = ((name, parse_file(text.encode(), name, options)) for name, text in texts.items())
    known = {name: joining.Known("price", file) for name, file in dict(earlier).items()}
    return joining.join(files, options, known)


def assert_closes(series, expected):
    assert list(series.closes.index) == list(expected.index)
    assert list(series.values) == list(expected)


@pytest.mark.parametrize("seed", range(8))
def test_rows_dealt_into_files_in_any_order_give_each_market_back(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"S{n}": walk(n) for n in range(5)}).rename_axis(columns="symbol")
    rows = frame.stack().rename("close").sample(frac=0.9, random_state=seed)
    with_repeats = pd.concat([rows, rows[:30]])
    dealt = with_repeats.groupby(rng.integers(0, 7, len(with_repeats)))
    joined = join({f"{number}.csv": part.to_csv() for number, part in dealt})
    assert sorted(joined.series) == list(frame)
    for name, series in joined.series.items():
        assert_closes(series, rows.xs(name, level="symbol").sort_index())
        holders = [f"{n}.csv" for n, part in dealt if name in part.index.get_level_values(1)]
        assert series.files == holders


def test_a_days_file_is_flat_arrays_that_can_be_sent_to_another_process():
    text = b"date,symbol,close\n1970-01-11,B,2.5\n1970-01-11,A,1.5\n1970-01-11,C,\n"
    file = pickle.loads(pickle.dumps(parse_file(text, "day.csv", ReadOptions())))
    rows = file.rows
    assert (rows.names, file.blank) == (["B", "A"], ("C",))
    columns = [list(column) for column in (rows.sizes, rows.days, rows.values, rows.lines)]
    assert columns == [[1, 1], [10, 10], [2.5, 1.5], [2, 3]]


def test_two_different_closes_for_a_day_are_both_kept_in_the_order_of_their_files():
    series = join(daily(BOTH) | {"fix.csv": long(BOTH[3:4][["AAA"]] - 1)}).series["AAA"]
    assert list(series.values[2:6]) == [A.iloc[2], A.iloc[3], A.iloc[3] - 1, A.iloc[4]]
    assert series.cite([3, 4]) == "line 2 of 20231207.csv and line 2 of fix.csv"


@pytest.mark.parametrize(("days", "is_refused"), [(5, False), (6, True), (40, True)])
def test_files_that_disagree_on_many_days_fail_that_market_alone(days, is_refused):
    joined = join(daily(BOTH) | {"other.csv": long(BOTH[:days].assign(BBB=B[:days] + 1))})
    assert_closes(joined.series["AAA"], A)
    assert list(joined.refused) == ["BBB"] * is_refused
    if is_refused:
        message = str(joined.refused["BBB"].error)
        assert f"on {days} days, such as 20231204.csv and other.csv" in message
        assert len(message) < 150


def test_a_share_and_a_bond_under_one_symbol_in_each_days_file_need_where():
    form = "date,symbol,series,close\n{0:%F},X,EQ,{1}\n{0:%F},X,N2,{2}\n"
    texts = {f"{day:%F}.csv": form.format(day, A[day], B[day]) for day in DAYS}
    assert "set where" in str(join(texts).refused["X"].error)
    assert_closes(join(texts, where={"series": "N2"}).series["X"], B)


@pytest.mark.parametrize(
    ("bad", "cause"), [(B[::5], "weekly"), (B.pct_change(), "returns"), (B * 0 + 2, "constant")]
)
def test_history_is_judged_after_joining(bad, cause):
    joined = join(daily(BOTH.assign(BBB=bad)))
    assert list(joined.series) == ["AAA"]
    error = joined.refused["BBB"].error
    assert cause in str(error)
    assert isinstance(error, NotDailyError) == (cause == "weekly")


def test_a_stock_that_is_suspended_for_one_whole_file_is_not_refused():
    later = BOTH.shift(40, freq="B").assign(BBB=B.iloc[-1])
    joined = join({"2023.csv": long(BOTH), "2024.csv": long(later)})
    assert_closes(joined.series["BBB"], pd.concat([B, later["BBB"]]))


def test_one_unreadable_close_in_a_days_file_costs_only_that_close():
    texts = daily(BOTH)
    texts["20231205.csv"] = texts["20231205.csv"].replace(f"BBB,{B.iloc[1]}", "BBB,halted")
    assert_closes(join(texts).series["BBB"], B.drop(DAYS[1]))


def test_a_days_file_whose_closes_are_mostly_unreadable_is_refused():
    rows = "".join(f"2024-01-02,S{n},{'1.5' if n < 3 else 'x'}\n" for n in range(20))
    with pytest.raises(PriceFileError, match=r"17 of .* cannot be read"):
        join({"day.csv": "date,symbol,close\n" + rows})


@pytest.mark.parametrize("field", ["PRC", "prccd", "TRDPRC_1"])
def test_files_that_name_only_a_field_are_never_one_market(field):
    texts = {
        "1.csv": A[:20].to_frame(field).assign(PERMNO=70001).iloc[:, ::-1].to_csv(),
        "2.csv": B[20:].to_frame(field).assign(PERMNO=70002).iloc[:, ::-1].to_csv(),
    }
    texts = {name: text.replace("PERMNO", "Code") for name, text in texts.items()}
    assert "set symbol_column" in str(join(texts).refused[field].error)
    assert list(join(texts, symbol_column="Code").series) == ["70001", "70002"]
    second = {"2.csv": texts["2.csv"]}
    assert list(join(second, earlier={field: "2.csv"}).series) == [field]
    assert list(join(second, earlier={field: "1.csv"}).refused) == [field]


def test_where_may_leave_out_whole_files_but_not_all_of_them():
    texts = {"a.csv": long(BOTH[["AAA"]]), "b.csv": long(BOTH[["BBB"]])}
    assert list(join(texts, where={"symbol": "BBB"}).series) == ["BBB"]
    with pytest.raises(PriceFileError, match=r"no row has 'CCC' in 'symbol'.*'AAA'"):
        join(texts, where={"symbol": "CCC"})


def test_two_ways_to_write_an_accent_are_one_market():
    text = "date,symbol,close\n2024-01-02,\u00e9,1.5\n2024-01-02,e\u0301,1.5\n2024-01-02,B,3\n"
    found = {name: list(series.values) for name, series in join({"a.csv": text}).series.items()}
    assert found == {"\u00e9": [1.5], "B": [3]}


def test_too_many_rows_are_refused_before_the_other_files_are_read(monkeypatch):
    monkeypatch.setattr(joining, "MOST_ROWS", 5)
    with pytest.raises(PriceFileError, match=r"up to 20231206\.csv exceed the limit of 5 rows"):
        join(daily(BOTH) | {"unread.csv": "not a table"})
