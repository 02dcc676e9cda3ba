"""One series, or a table of them, as checked paths on one axis of dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.schema import VARIABLES, Cells, build_cube
from monitor.dates import date_level, in_date_order
from monitor.errors import InputError
from monitor.frozen import frozen_closes
from monitor.inputs import Kind, Values, as_series, check_length, path_of, warn_of_ties
from monitor.kernels.compiled import Floats, Integers


@dataclass(frozen=True)
class Markets:
    """Series by name, on one index. A single series has the name None."""

    series: dict[Any, pd.Series]
    kind: Kind
    scale: int

    @classmethod
    def of(cls, values: Values, kind: Kind, scale: int, *, shortest: int) -> "Markets":
        table = _as_table(values)
        series = (
            {None: as_series(values)}
            if table is None
            else {market: as_series(table[market]) for market in table.columns}
        )
        check_length(max(int(own.count()) for own in series.values()), shortest)
        return cls(series, kind, scale)

    def cube(
        self,
        compute: Callable[[Floats, Integers], Cells],
        names: Sequence[str],
        *,
        windows: Sequence[int] = (),
        readings: Sequence[str] = (),
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Compute each market from its path and day numbers, and label the variables named."""
        closes = np.array([own.to_numpy() for own in self.series.values()])
        traded = ~np.isnan(closes)
        dates = next(iter(self.series.values())).index
        dates = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates
        shape = (*closes.shape, len(windows), len(readings))
        stored = {
            name: np.full(shape[: len(variable.dimensions)], variable.fill, variable.dtype)
            for name, variable in VARIABLES.items()
        }
        for row, (market, own) in enumerate(self.series.items()):
            subject = "" if market is None else f"{market}: "
            path = path_of(own.dropna(), self.kind, subject)
            if "quality" not in names:  # Which would say so, window by window.
                warn_of_ties(path[~frozen_closes(path)], subject)
            for name, array in compute(path, _day_numbers(dates)[traded[row]]).items():
                stored[name][row, traded[row]] = array
        stored["close"] = closes
        cube = build_cube(
            {name: VARIABLES[name].decode(stored[name]) for name in names},
            markets=list(self.series),
            kinds=[self.kind] * len(closes),
            scales=[self.scale] * len(closes),
            dates=dates.to_numpy(),
            windows=windows,
            readings=readings,
            settings=settings,
        )
        if list(self.series) == [None]:
            return cube.isel(market=0, drop=True).assign_attrs(kind=self.kind, scale=self.scale)
        return cube.isel(date=traded.any(axis=0))


def _as_table(values: Values) -> pd.DataFrame | None:
    """Return a column for each market, in date order, or None for a single series."""
    if isinstance(values, xr.DataArray) and values.ndim == 2 and "market" in values.dims:
        values = values.transpose(..., "market").to_pandas()
    if isinstance(values, pd.Series | pd.DataFrame) and values.index.nlevels == 2:
        values = _unstacked(values)
    if not isinstance(values, pd.DataFrame):
        return None
    if values.columns.empty or values.columns.has_duplicates or values.columns.nlevels > 1:
        raise InputError("the DataFrame needs one column for each market, each with its own name")
    return in_date_order(values)


def _unstacked(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Give each ticker of a (ticker, date) index a column, if there are several."""
    level = date_level(values.index)
    series = values.squeeze(axis=1) if values.ndim == 2 else values
    if level is None or series.ndim == 2 or len(values.index.unique(1 - level)) == 1:
        return values
    tickers = series.groupby(level=1 - level, sort=False, observed=True)
    return pd.concat({name: in_date_order(own) for name, own in tickers}, axis=1, sort=True)


def _day_numbers(dates: pd.Index) -> Any:
    """Without dates there are no gaps to find, so every step counts as one day."""
    if isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    return np.arange(len(dates))
