from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import monitor
from monitor.frames import label_text, read_rows
from tests.markets import closes

pytestmark = pytest.mark.filterwarnings("ignore:.*points are few")

WIDE = pd.DataFrame({"B": closes(130), "A": closes(120, seed=1)}).round(4).rename_axis("date")
DATED = WIDE.reset_index()
LONG = DATED.melt("date", var_name="market", value_name="close").dropna()
YYYYMMDD = DATED["date"].dt.strftime("%Y%m%d").astype(int)
ARRAY = xr.DataArray(WIDE, dims=["time", "asset"])
POLARS = pl.from_pandas(LONG)
NUMERIC_DATES = [Decimal(f"{day:%Y%m%d}.00") for day in LONG["date"]]

FRAMES = {
    "wide": WIDE,
    "wide, date column": DATED[::-1],
    "wide, yyyymmdd column": DATED.assign(date=YYYYMMDD).rename(columns={"date": "caldt"}),
    "wide, yyyymmdd floats": DATED.assign(date=YYYYMMDD * 1.0).rename(columns={"date": "t"}),
    "wide, text column": DATED.astype({"date": str}).rename(columns={"date": "Day"}),
    "wide, dates twice": WIDE.assign(caldt=YYYYMMDD.to_numpy()),
    "wide polars": pl.from_pandas(DATED).cast({"date": pl.Date}),
    "wide arrow": pa.table(DATED),
    "wide arrow with pandas' index": pa.table(WIDE),
    "wide, categorical names": WIDE.set_axis(pd.CategoricalIndex(["B", "A"]), axis=1),
    "wide, unused categories": WIDE.set_axis(pd.CategoricalIndex([*"BA"], [*"ZAB"]), axis=1),
    "wide, decimal dates": WIDE.assign(t=[Decimal(day) for day in YYYYMMDD]).reset_index(drop=True),
    "long": LONG,
    "long, decimal dates": LONG.assign(date=NUMERIC_DATES),
    "long, arrow's string views": pa.table(POLARS).to_pandas(types_mapper=pd.ArrowDtype),
    "long polars, unused list": POLARS.with_columns(tags=pl.lit(["a", "b"])),
    "long polars, unused far date": POLARS.with_columns(end=pl.lit(5_000_000).cast(pl.Date)),
    "long duckdb, unused union": duckdb.from_df(LONG).select("*, union_value(a := 1) AS u"),
    "long, shuffled": LONG.sample(frac=1, random_state=0),
    "long, upper case and more columns": LONG.rename(columns=str.upper).assign(VOLUME=7),
    "long, date index": LONG.set_index("date").rename_axis(None),
    "long, both in the index": LONG.set_index(["date", "market"]).assign(volume=7),
    "long, yyyymmdd": LONG.assign(date=LONG["date"].dt.strftime("%Y%m%d").astype(int)),
    "long, zoned": LONG.assign(date=LONG["date"].dt.tz_localize("Asia/Tokyo")),
    "long, decimals": LONG.assign(close=[Decimal(str(close)) for close in LONG["close"]]),
    "long, padded names": LONG.assign(market=LONG["market"] + "   "),
    "long, arrow types": pa.table(LONG).to_pandas(types_mapper=pd.ArrowDtype),
    "long polars": pl.from_pandas(LONG).cast({"date": pl.Date, "market": pl.Categorical}),
    "long polars, lazy": pl.from_pandas(LONG).lazy(),
    "long arrow": pa.Table.from_pandas(LONG, preserve_index=False),
    "long duckdb": duckdb.from_df(LONG),
    "stacked series": LONG.set_index(["market", "date"])["close"].rename_axis([None, None]),
    "data array": ARRAY,
    "data array, transposed": ARRAY.T.rename(time="day"),
}


@pytest.fixture(scope="module")
def expected():
    return {name: monitor.rolling(WIDE[name], windows=[100]) for name in WIDE}


@pytest.mark.parametrize("form", FRAMES)
def test_rolling_fits_each_market_of_any_frame_as_it_does_the_series(form, expected):
    cube = monitor.rolling(FRAMES[form], windows=[100])
    assert sorted(cube.market.values) == ["A", "B"]
    for name, alone in expected.items():
        xr.testing.assert_equal(cube.sel(market=name, drop=True), alone)


@pytest.mark.parametrize("form", FRAMES)
def test_any_frame_gives_the_same_rows(form):
    rows = read_rows(FRAMES[form])
    found = zip(rows.dates, rows.markets, rows.closes, strict=True)
    assert sorted(found) == sorted(LONG.itertuples(index=False, name=None))
    assert rows.skipped == 0


@pytest.mark.parametrize("kind", [pa.int32(), pa.uint64(), pa.float64(), pa.decimal128(19, 0)])
def test_markets_may_be_numbers_of_any_arrow_type(kind):
    ids = LONG["market"].map({"A": 10001, "B": 10002})
    rows = read_rows(LONG.assign(market=pd.arrays.ArrowExtensionArray(pa.array(ids).cast(kind))))
    assert [label_text(market) for market in rows.markets] == list(map(str, ids))


def test_long_ids_stay_apart_beside_a_row_without_one():
    ids = [2**60 + 1, None, 2**60 + 2]
    rows = read_rows(pa.table({"date": ["2024-01-02"] * 3, "market": ids, "close": [1.0] * 3}))
    assert (list(rows.markets), rows.skipped) == (ids[::2], 1)


@pytest.mark.parametrize(
    "frame",
    [
        *(POLARS.with_columns(pl.lit([1, 2]).alias(name)) for name in [*LONG, "group"]),
        POLARS.with_columns(group=pl.lit(["a", "b"])),
        POLARS.with_columns(unused=pl.lit(1, pl.Int128)),
        DATED.assign(tags=[["a"]] * len(DATED)),
    ],
)
def test_a_column_that_cannot_be_converted_is_refused(frame):
    with pytest.raises(monitor.InputError) as refusal:
        read_rows(frame)
    assert refusal.value.code == "unreadable-column"


ZONED = pd.DatetimeIndex(["2024-01-02 16:00", "2024-07-02 16:00"], tz="America/St_Johns")


@pytest.mark.parametrize("dates", [ZONED, ZONED.astype(object), ZONED.astype(str)])
def test_stamps_keep_their_local_time_and_their_offset(dates):
    wide = pd.DataFrame({"A": [1.0, 2.0], "B": [None, 3.0]}, dates)
    for frame in (wide, pa.table(wide.reset_index())):
        rows = read_rows(frame)
        assert list(rows.dates.hour) == [16] * 3
        assert list(rows.utc_offsets / 3600) == [-3.5, -2.5, -2.5]
    assert read_rows(WIDE).utc_offsets is None


def test_a_stacked_series_of_one_ticker_is_a_single_series():
    stacked = LONG[LONG["market"] == "A"].set_index(["market", "date"])["close"]
    assert "market" not in monitor.rolling(stacked, windows=[100]).dims


def test_a_market_is_in_the_group_of_its_latest_row():
    groups = np.where(LONG["date"] < "2015-03-01", "old", "new " + LONG["market"])
    cube = monitor.rolling(LONG.assign(group=groups)[::-1], windows=[100])
    assert cube.group.to_series().to_dict() == {"A": "new A", "B": "new B"}


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.set_axis(["market", "close"], axis=1),
        (WIDE * 200_000).round().set_axis(["big", "close"], axis=1),
    ],
)
def test_prices_are_not_taken_for_names_or_dates(frame):
    assert list(monitor.rolling(frame, windows=[100]).market.values) == list(frame.columns)


def test_rows_that_cannot_be_used_are_counted_and_empty_ones_are_not():
    rows = read_rows(
        pd.DataFrame(
            [
                ("2024-01-02", "A", "1.5"),
                ("2024-01-03", "A", "n/a"),
                ("2024-01-04", "A", None),
                ("2024-01-05", "A", " "),
                (None, "A", "2"),
                ("2024-01-08", "", "3"),
            ],
            columns=["date", "market", "close"],
        )
    )
    assert (list(rows.closes), rows.skipped) == ([1.5], 3)
    assert rows.why_skipped == "the row (2024-01-03, A, n/a) has a close that is not a number"


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (None, "but got a NoneType"),
        (LONG.drop(columns="close"), "no column named close"),
        (LONG.drop(columns="date"), "no column named date"),
        (LONG.rename(columns={"market": "ticker"}), "no column named market"),
        (WIDE.set_axis(["Open", "Close"], axis=1), "no column named market"),
        (DATED.assign(note="fine"), "the column note holds no prices"),
        (pd.concat([DATED, DATED]), "the dates repeat"),
        (DATED.drop(columns="date"), "neither the index nor a column holds dates"),
        (LONG.assign(date=1.7e9), "not dates"),
        (LONG[:3].assign(date=["01/02/2020", "02/01/2020", "02/02/2020"]), "ambiguous"),
        (LONG.assign(Close=1.0), "several columns named close"),
    ],
)
def test_a_frame_that_would_need_a_guess_is_refused(frame, cause):
    with pytest.raises(monitor.InputError, match=cause):
        read_rows(frame)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.concat([LONG, LONG[:1].assign(close=1.0)]), "B has two different closes for 2015-01"),
        (pd.concat([LONG, LONG[:1].assign(market=None)]), "has no market"),
        (DATED.assign(day=YYYYMMDD).rename(columns={"date": "t"}), "several columns hold dates"),
    ],
)
def test_rolling_refuses_what_it_cannot_place(frame, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.rolling(frame, windows=[100])
