"""Check one series, or a table of them, and assemble their results into a cube."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.schema import VARIABLES, Cells, build_cube
from monitor.distortions import frozen_closes
from monitor.frames import read_columns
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


@dataclass(frozen=True)
class Markets:
    """Series by name, on one index. A single series has the name None."""

    series: dict[Any, pd.Series]
    kind: Kind
    scale: int
    groups: Mapping[Any, str]

    @classmethod
    def of(cls, values: Values, kind: Kind, scale: int, *, shortest: int) -> "Markets":
        table, groups = read_columns(values) or (None, {})
        given = {None: values} if table is None else dict(table.items())
        series = {
            market: without_zero_variance(as_series(own), kind, _subject(market))
            for market, own in given.items()
        }
        check_length(max(int(own.count()) for own in series.values()), shortest)
        return cls(series, kind, scale, groups)

    def cube(
        self,
        compute: Callable[[Floats, Integers], Cells],
        names: Sequence[str],
        *,
        windows: Sequence[int] = (),
        readings: Sequence[str] = (),
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Call `compute` on each market's path and day numbers, and return a cube of `names`."""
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
            subject = _subject(market)
            path = path_of(own.dropna(), self.kind, subject)
            if "quality" not in names:  # `quality` would report this for each window.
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
            groups=[self.groups.get(market, "") for market in self.series],
        )
        if list(self.series) == [None]:
            return cube.isel(market=0, drop=True).assign_attrs(kind=self.kind, scale=self.scale)
        return cube.isel(date=traded.any(axis=0))


def _subject(market: Any) -> str:
    """Return the start of a message about a market."""
    return "" if market is None else f"{market}: "


def _day_numbers(dates: pd.Index) -> Any:
    """Return a day number for each label. Without dates, every step counts as one day."""
    if isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    return np.arange(len(dates))
