"""Read prices from a pandas, polars or Arrow frame, or from a DataArray.

A long frame has a row for each close, in the columns `date`, `market`, `close` and, optionally,
`group`. A wide frame has a column for each market, and its dates in the index or in one column.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.dates import as_dates, date_level, holds_dates, in_date_order, utc_offsets
from monitor.errors import InputError

_LONG_COLUMNS = ("date", "market", "close")
ROWS_IN_A_BATCH = 1_000_000


@dataclass(frozen=True)
class PriceRows:
    """A row for each close, in the frame's own order. A market may have several for one date."""

    dates: pd.DatetimeIndex
    markets: pd.Categorical
    closes: np.ndarray[Any, np.dtype[np.float64]]
    groups: dict[Any, tuple[pd.Timestamp, str]] = field(default_factory=dict)
    """For each market, the latest date on which it has a group, and that group."""
    skipped: int = 0
    """How many rows lack a date or a market, or have a close that is not a number."""
    why_skipped: str = ""
    """What is wrong with the first of them."""
    utc_offsets: np.ndarray[Any, np.dtype[np.int64]] | None = None
    """The seconds by which each of `dates` is ahead of UTC, or None if they have no zone."""


def read_rows(values: Any) -> PriceRows:
    """Read a long or a wide frame whose markets are all named."""
    frame = _as_frame(values)
    if frame is None:
        kind = type(values).__name__
        raise InputError(
            f"expected a pandas, polars or Arrow frame, but got a {kind}", code="not-a-frame"
        )
    # A frame of one market's Open, High, Low and Close must not become four markets.
    if _is_long(frame) or "close" in _names_in(frame):
        return read_long(frame)
    return _read_wide(_with_date_index(frame))


def read_batches(values: Any) -> Iterator[PriceRows]:
    """Do what `read_rows` does, but in parts for a long frame, since that takes far less memory.

    Dates in text are read all at once, because it may take every row to tell how they are spelled.
    """
    frame = _as_frame(values)
    if frame is None or len(frame) <= ROWS_IN_A_BATCH or "close" not in _names_in(frame):
        yield read_rows(values if frame is None else frame)
        return
    size = ROWS_IN_A_BATCH if _long_columns(frame.head())["date"].dtype.kind == "M" else len(frame)
    for start in range(0, len(frame), size):
        yield read_long(frame.iloc[start : start + size])


def read_columns(values: Any) -> tuple[pd.DataFrame, dict[Any, str]] | None:
    """Return a column for each market in date order, and the groups. One series gives None."""
    if isinstance(values, pd.Series) and not _has_several_tickers(values.index):
        return None
    if (frame := _as_frame(values)) is None:
        return None
    if _is_long(frame):
        rows = read_long(frame)
        return _pivoted(rows), {market: group for market, (_, group) in rows.groups.items()}
    return in_date_order(_with_date_index(frame)), {}


def read_long(frame: pd.DataFrame) -> PriceRows:
    """Read the columns `date`, `market`, `close` and `group`, in any case. Ignore all others."""
    columns = _long_columns(frame)
    dates, offsets = _dates_of(columns["date"])
    markets = _markets_of(columns["market"])
    closes = _numbers_of(columns["close"])
    has_close = ~np.isnan(closes)
    faults = {
        "no date": has_close & dates.isna(),
        "no market": has_close & markets.isna(),
        "a close that is not a number": ~has_close & _is_filled(columns["close"], ~has_close),
    }
    is_skipped = np.logical_or.reduce(list(faults.values()))
    why_skipped = ""
    if is_skipped.any():
        row = int(is_skipped.argmax())
        fault = next(fault for fault, rows in faults.items() if rows[row])
        cells = ", ".join(str(columns[name].iloc[row])[:40] for name in _LONG_COLUMNS)
        why_skipped = f"the row ({cells}) has {fault}"
    kept = has_close & ~is_skipped
    dates, markets = dates[kept], markets[kept].remove_unused_categories()
    groups = _latest_groups(dates, markets, columns["group"][kept]) if "group" in columns else {}
    offsets = None if offsets is None else offsets[kept]
    skipped = int(is_skipped.sum())
    return PriceRows(dates, markets, closes[kept], groups, skipped, why_skipped, offsets)


def _as_frame(values: Any) -> pd.DataFrame | None:
    """Convert any kind of table to pandas. Return None if `values` is not a table."""
    if isinstance(values, xr.DataArray) and values.ndim == 2:
        values = _from_data_array(values)
    elif not isinstance(values, pd.Series | pd.DataFrame):
        values = _from_arrow(values)
    if isinstance(values, pd.Series):
        values = values.to_frame("close" if values.name is None else values.name)
    if values is None or len(values.columns) != 1 or _is_long(values):
        return values
    return _unstacked(values.iloc[:, 0]) if _has_several_tickers(values.index) else values


def _from_data_array(array: xr.DataArray) -> pd.DataFrame | None:
    """Put time down the rows."""
    time = time_dimension(array)
    return None if time is None else array.transpose(time, ...).to_pandas()


def time_dimension(array: xr.DataArray) -> Hashable | None:
    """Return a series' or a table's dimension that is not `market`, or else that holds dates."""
    others = [name for name in array.dims if name != "market"]
    if len(others) == 1:
        return others[0]
    named = [name for name in array.dims if str(name).lower() in ("time", "date")]
    dated = named or [name for name, index in array.indexes.items() if holds_dates(index)]
    return dated[0] if len(dated) == 1 and array.ndim == 2 else None


def _from_arrow(values: Any) -> pd.DataFrame | None:
    """Convert a table that offers Arrow's stream interface, as polars and DuckDB do too."""
    if hasattr(values, "collect_schema") and hasattr(values, "collect"):  # A polars LazyFrame.
        values = values.collect()
    has_columns = hasattr(type(values), "columns") or hasattr(type(values), "schema")
    if not (has_columns and hasattr(values, "__arrow_c_stream__")):
        return None
    import pyarrow

    try:
        # Columns stay in Arrow's types until they are used, since some have no other in pandas.
        return pyarrow.table(values).to_pandas(types_mapper=pd.ArrowDtype)
    except pyarrow.ArrowException as error:
        message = f"the frame cannot be read ({error}); select only its dates, markets and prices"
        raise InputError(message, code="unreadable-column") from error


def _plain(column: pd.Series) -> pd.Series:
    """Return a column in pandas' own types, or refuse it unless each cell holds one value.

    Every column passes through here before it is used, so the others may be of any type.
    """
    unreadable = InputError(
        f"the column {column.name} cannot be read: each cell must be one date, number or name",
        code="unreadable-column",
    )
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        # Beside a blank, integers would become floats, in which two long ids can be the same.
        are_long = column.dtype.kind in "iu" and bool(column.astype(float).abs().max() > 2**53)
        try:
            plain = pyarrow.array(column).to_pandas(integer_object_nulls=are_long)
            column = plain.set_axis(column.index)
        except (pyarrow.ArrowException, ValueError) as error:
            raise unreadable from error
    is_mixed = column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")
    if is_mixed and not all(map(pd.api.types.is_hashable, column)):
        raise unreadable
    return column


def _has_several_tickers(index: pd.Index) -> bool:
    """Tell whether an index is of (ticker, date), in either order, with more than one ticker."""
    level = date_level(index) if index.nlevels == 2 else None
    return level is not None and len(index.unique(1 - level)) > 1


def _unstacked(series: pd.Series) -> pd.DataFrame:
    ticker_level = 1 if date_level(series.index) == 0 else 0
    tickers = series.groupby(level=ticker_level, sort=False, observed=True)
    return pd.concat({name: in_date_order(own) for name, own in tickers}, axis=1, sort=True)


def _names_in(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns and then of the index's levels, in lower case."""
    return [str(name).strip().lower() for name in [*frame.columns, *frame.index.names]]


def _column_at(frame: pd.DataFrame, position: int) -> pd.Series:
    """Return the column or the level of the index that has this position in `_names_in`."""
    level = position - len(frame.columns)
    if level < 0:
        return _plain(frame.iloc[:, position])
    return _plain(pd.Series(frame.index.get_level_values(level)))


def _is_long(frame: pd.DataFrame) -> bool:
    """Tell whether a frame is long. A wide one can have a column `market` too, for a benchmark."""
    names = _names_in(frame)
    if "market" not in names:
        return False
    markets = _column_at(frame, names.index("market"))
    if not pd.api.types.is_numeric_dtype(markets):
        return "close" in names or names.index("market") < len(frame.columns)
    return "close" in names and not (markets.dropna().astype(float) % 1).any()


def _long_columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    names, columns = _names_in(frame), {}
    for name in (*_LONG_COLUMNS, "group"):
        if names[: len(frame.columns)].count(name) > 1:
            raise InputError(f"there are several columns named {name}", code="repeated-column")
        if name in names:
            columns[name] = _column_at(frame, names.index(name))
    if "date" not in columns and frame.index.nlevels == 1 and holds_dates(frame.index):
        columns["date"] = pd.Series(frame.index)
    if missing := [name for name in _LONG_COLUMNS if name not in columns]:
        found = ", ".join(map(str, frame.columns[:20]))
        raise InputError(
            f"there is no column named {' or '.join(missing)}: the columns are {found}, "
            "but date, market and close are needed",
            code="missing-column",
        )
    return columns


def _with_date_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a wide frame's column of dates, if it has one, to the index."""
    if frame.columns.nlevels == 1 and not frame.columns.has_duplicates:
        # As a list, the names are their values. A CategoricalIndex would stand for its categories.
        frame = frame.set_axis(list(frame.columns), axis=1)
        frame = frame.apply(_plain) if len(frame) else frame
        dated = [name for name in frame.columns if holds_dates(pd.Index(frame[name]))]
        named = [name for name in frame.columns if str(name).strip().lower() == "date"]
        if len(named or dated) > 1:
            raise InputError(
                f"several columns hold dates: keep one of {named or dated}",
                code="several-date-columns",
            )
        if named or (dated and not holds_dates(frame.index)):
            frame = frame.set_index((named or dated)[0])
        frame = frame.drop(columns=dated, errors="ignore")
    if frame.columns.empty or frame.columns.has_duplicates or frame.columns.nlevels > 1:
        raise InputError(
            "the DataFrame needs one column for each market, each with its own name",
            code="unnamed-columns",
        )
    return frame


def _read_wide(frame: pd.DataFrame) -> PriceRows:
    advice = "A long frame needs the columns date, market and close"
    if frame.empty:
        raise InputError("there are no rows", code="no-rows")
    if not holds_dates(frame.index):
        raise InputError(
            f"neither the index nor a column holds dates. {advice}", code="no-date-column"
        )
    if 2 * frame.index.nunique() <= len(frame):
        raise InputError(
            f"the dates repeat, but there is no column named market. {advice}",
            code="no-market-column",
        )
    for name, column in frame.items():
        is_text = not pd.api.types.is_numeric_dtype(column)
        if is_text and column.notna().any() and np.isnan(_numbers_of(column)).all():
            raise InputError(
                f"the column {name} holds no prices. {advice}", code="column-without-prices"
            )
    rows, markets = np.divmod(np.arange(frame.size), len(frame.columns))
    long = {
        "date": pd.Series(frame.index).array.take(rows),
        "market": pd.Categorical.from_codes(markets, frame.columns),
        "close": frame.to_numpy().ravel(),
    }
    return read_long(pd.DataFrame(long))


def _dates_of(column: pd.Series) -> tuple[pd.DatetimeIndex, Any]:
    """Return the local dates and times, or NaT, and their offsets from UTC."""
    codes, distinct = pd.factorize(column)
    # The rows may come in any order, so their order cannot tell the day from the month.
    dates = as_dates(pd.Index(distinct), by_order=False) if len(distinct) else pd.DatetimeIndex([])
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(
            f"the date column holds values such as {distinct[0]}, which are not dates",
            code="not-dates" if np.isnan(_number_or_nan(distinct[0])) else "numbers-for-dates",
        )
    offsets = utc_offsets(pd.Index(distinct))
    local = dates.tz_localize(None).take(codes, fill_value=pd.NaT)
    return local, None if offsets is None else offsets[codes]


def _markets_of(column: pd.Series) -> pd.Categorical:
    """Number the markets in the order in which they appear. A blank name counts as missing."""
    codes, distinct = pd.factorize(column)
    names = [(name.strip() or None) if isinstance(name, str) else name for name in distinct]
    new_codes, distinct = pd.factorize(pd.Index(names, dtype=object))
    return pd.Categorical.from_codes(np.append(new_codes, -1)[codes], distinct)


def _numbers_of(column: pd.Series) -> np.ndarray[Any, np.dtype[np.float64]]:
    """Return the values as floats, with NaN for whatever is not a number."""
    if column.dtype.kind in "bmMc":
        raise InputError(
            f"closes must be numbers, but are of type {column.dtype}", code="closes-not-numbers"
        )
    try:
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):
        return np.array([_number_or_nan(value) for value in column])


def _number_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _is_filled(column: pd.Series, among: Any) -> Any:
    """Return a mask of the cells in `among` that are neither missing nor blank."""
    is_filled = among & column.notna().to_numpy()
    text = column[is_filled].astype(str).str.strip().str.lower()
    is_filled[is_filled] = ~text.isin(["", "nan"]).to_numpy()
    return is_filled


def _latest_groups(
    dates: pd.DatetimeIndex, markets: pd.Categorical, groups: pd.Series
) -> dict[Any, tuple[pd.Timestamp, str]]:
    rows = pd.DataFrame({"date": dates, "market": markets, "group": groups.to_numpy()}).dropna()
    latest = rows.sort_values("date", kind="stable").drop_duplicates("market", keep="last")
    return {market: (day, label_text(group)) for day, market, group in latest.to_numpy(object)}


def label_text(label: Any) -> str:
    """Spell a market or a group as text. A code that a frame holds as 10001.0 is "10001"."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label).strip()


def _pivoted(rows: PriceRows) -> pd.DataFrame:
    if rows.skipped or not len(rows.closes):
        raise InputError(rows.why_skipped or "the frame has no closes", code="unusable-rows")
    long = pd.DataFrame({"date": rows.dates, "market": rows.markets.codes, "close": rows.closes})
    long = long.drop_duplicates()
    if len(repeats := long[long.duplicated(["date", "market"])]):
        market, day = rows.markets.categories[repeats["market"].iloc[0]], repeats["date"].iloc[0]
        raise InputError(f"{market} has two different closes for {day}", code="conflicting-closes")
    wide = long.pivot(index="date", columns="market", values="close").sort_index()
    return wide.set_axis(rows.markets.categories[wide.columns], axis=1)
