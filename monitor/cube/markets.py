"""Check one series, or a table of them, fit each, and assemble their results into a cube."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.cells import Span
from monitor.cube.schema import LEVEL, VARIABLES, Cells, build_cube
from monitor.cube.threads import compute_spans
from monitor.dates import in_date_order
from monitor.distortions import frozen_closes
from monitor.errors import InputError, warn
from monitor.estimator.readings import Reading
from monitor.frames import read_columns, time_dimension
from monitor.inputs import (
    Kind,
    Values,
    as_series,
    check_length,
    path_of,
    warn_of_ties,
    without_zero_variance,
)
from monitor.kernels.compiled import Floats, Integers

MOST_MARKETS_IN_A_TASK = 32
_BAR_FIELDS = {"open", "high", "low", "close"}


@dataclass(frozen=True)
class Fitting:
    """What to compute for each market."""

    kind: Kind
    scale: int
    variables: tuple[str, ...]
    add_states: Callable[[Cells], Cells]
    """Adds the variables that continue from day to day, to the cells of a whole history."""
    settings: Mapping[str, Any]
    windows: tuple[int, ...] = ()
    readings: tuple[Reading, ...] = ()
    level: float = LEVEL

    def span(self, path: Floats, days: Integers) -> Span:
        has_warnings = self.kind != "volatility"
        return Span(
            path, days, len(path), self.scale, self.windows, self.level, self.readings, has_warnings
        )


def fit_markets(values: Values, fitting: Fitting, *, shortest: int, threads: int = 1) -> xr.Dataset:
    """Return the cube of `values`. It is lazy if they are a DataArray that Dask backs."""
    if isinstance(values, xr.DataArray) and values.chunks and time_dimension(values):
        return _lazy_cube(values, fitting, shortest)
    table, groups = read_columns(values) or (None, {})
    given = {None: values} if table is None else dict(table.items())
    _warn_of_bars(list(given))
    series = {market: _checked(own, market, fitting.kind) for market, own in given.items()}
    check_length(max(int(own.count()) for own in series.values()), shortest)
    dates = next(iter(series.values())).index
    cube = _labelled(_fit(series, fitting, threads), list(series), dates, fitting, groups)
    if table is None:
        return cube
    return cube.isel(date=np.any([own.notna() for own in series.values()], axis=0))


def _checked(values: Values, market: Any, kind: Kind) -> pd.Series:
    return without_zero_variance(as_series(values), kind, _subject(market))


def _warn_of_bars(markets: Sequence[Any]) -> None:
    """Warn if the columns are the fields of bars. A label may be a pair of a field and a ticker."""
    words = {word for label in markets for word in (label if isinstance(label, tuple) else [label])}
    if len(_BAR_FIELDS & {str(word).casefold() for word in words}) >= 3:
        warn(
            "the columns look like open, high, low and close, and each is fitted as a market; "
            'pass only the closes, such as frame["Close"]'
        )


def _fit(series: Mapping[Any, pd.Series], fitting: Fitting, threads: int) -> dict[str, Any]:
    """Return each variable as readers see it, with a row for each series. They share an index."""
    closes = np.array([own.to_numpy() for own in series.values()])
    traded, days = ~np.isnan(closes), _day_numbers(next(iter(series.values())).index)
    spans = []
    for row, (market, own) in enumerate(series.items()):
        path = path_of(own.dropna(), fitting.kind, _subject(market))
        if "quality" not in fitting.variables:  # `quality` would report this for each window.
            warn_of_ties(path[~frozen_closes(path)], _subject(market))
        spans.append((row, fitting.span(path, days[traded[row]])))
    shape = (*closes.shape, len(fitting.windows), len(fitting.readings))
    stored = {
        name: np.full(shape[: len(variable.dimensions)], variable.fill, variable.dtype)
        for name, variable in VARIABLES.items()
    }
    for row, results in groupby(compute_spans(spans, threads), key=lambda result: result[0]):
        parts = [cells for _, _, cells in results]
        whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for name, array in fitting.add_states(whole).items():
            stored[name][row, traded[row]] = array
    stored["close"] = closes
    return {name: VARIABLES[name].decode(stored[name]) for name in fitting.variables}


def _lazy_cube(values: xr.DataArray, fitting: Fitting, shortest: int) -> xr.Dataset:
    """Return a cube whose tasks each fit the whole history of some markets, on one core."""
    import dask.array

    time = time_dimension(values)
    if values.dtype.kind in "mMc":
        raise InputError(f"the values must be numbers: they are of type {values.dtype}")
    order = in_date_order(pd.Series(range(values.sizes[time]), values.get_index(time)))
    check_length(len(order), shortest)
    markets, closes = [None], values.transpose(..., time).data
    if values.ndim == 2:
        markets = list(values.get_index(next(name for name in values.dims if name != time)))
    _warn_of_bars(markets)
    closes = closes if values.ndim == 2 else closes[None]
    closes = closes.rechunk((min(closes.chunksize[0], MOST_MARKETS_IN_A_TASK), -1))
    variables = [VARIABLES[name] for name in fitting.variables]
    outputs = ",".join(f"({','.join(variable.dimensions[1:])})" for variable in variables)
    arrays = dask.array.apply_gufunc(  # type: ignore[no-untyped-call]
        partial(_fit_block, markets=markets, order=order, fitting=fitting),
        f"(date),()->{outputs}",
        closes,
        dask.array.arange(len(markets), chunks=closes.chunks[:1]),
        output_dtypes=["float32" if variable.masked else variable.dtype for variable in variables],
        output_sizes={"window": len(fitting.windows), "reading": len(fitting.readings)},
    )
    lazy = dict(zip(fitting.variables, arrays, strict=True))
    return _labelled(lazy, markets, order.index, fitting, groups={})


def _fit_block(
    closes: Floats, rows: Integers, *, markets: Sequence[Any], order: pd.Series, fitting: Fitting
) -> tuple[Any, ...]:
    """Fit one task's markets. `order` has the position of each date's close, by date."""
    series = {
        markets[row]: _checked(pd.Series(own[order], order.index), markets[row], fitting.kind)
        for row, own in zip(rows, closes, strict=True)
    }
    return tuple(_fit(series, fitting, threads=1).values())


def _labelled(
    arrays: Mapping[str, Any],
    markets: Sequence[Any],
    dates: pd.Index,
    fitting: Fitting,
    groups: Mapping[Any, str],
) -> xr.Dataset:
    """Label the variables as a cube. A single series, whose name is None, gets no `market`."""
    cube = build_cube(
        arrays,
        markets=markets,
        kinds=[fitting.kind] * len(markets),
        scales=[fitting.scale] * len(markets),
        dates=_without_zone(dates).to_numpy(),
        windows=fitting.windows,
        readings=fitting.readings,
        settings=fitting.settings,
        groups=[groups.get(market, "") for market in markets],
    )
    if markets != [None]:
        return cube
    return cube.isel(market=0, drop=True).assign_attrs(kind=fitting.kind, scale=fitting.scale)


def _subject(market: Any) -> str:
    """Return the start of a message about a market."""
    return "" if market is None else f"{market}: "


def _without_zone(dates: pd.Index) -> pd.Index:
    return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates


def _day_numbers(dates: pd.Index) -> Any:
    """Return a day number for each label. Without dates, every step counts as one day."""
    if isinstance(dates, pd.DatetimeIndex):
        return _without_zone(dates).to_numpy().astype("datetime64[D]").astype(np.int64)
    return np.arange(len(dates))
