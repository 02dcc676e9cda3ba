"""`rolling`: the cube for series held in memory."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.cells import Span, compute_cells
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import DEFAULT_READINGS, DEFAULT_WINDOWS, READINGS, VARIABLES, build_cube
from monitor.cube.warnings import DEFAULT_WARN_AT, assign_warnings
from monitor.errors import InputError
from monitor.estimator.readings import Reading
from monitor.inputs import (
    Kind,
    Values,
    as_series,
    check_choice,
    check_length,
    check_level,
    check_window,
    choose_scale,
    path_of,
)


def rolling(
    values: Values,
    *,
    windows: Sequence[int] = DEFAULT_WINDOWS,
    readings: Sequence[Reading] = DEFAULT_READINGS,
    kind: Kind = "price",
    scale: int | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Fit every window of a series, or of each column of a DataFrame, and return the cube.

    A window is that many of a market's own observations, so missing days stay NaN and are
    skipped. A single series has no `market` dimension, and one without dates is labelled by
    position. The other arguments are those of `estimate`.

    >>> from monitor import fbm
    >>> dict(rolling(fbm(0.5, 600, seed=1), kind="path", windows=[252]).sizes)
    {'date': 600, 'window': 1, 'reading': 2}
    """
    scale = choose_scale(kind, scale)
    check_level(level)
    windows, readings = _distinct("windows", windows), _distinct("readings", readings)
    for window in windows:
        check_window(window, scale)
    for reading in readings:
        check_choice("reading", reading, READINGS)
    windows = tuple(map(int, windows))

    markets, single = _markets(values)
    closes = np.array([series.to_numpy() for series in markets.values()])
    traded = ~np.isnan(closes)
    check_length(int(traded.sum(axis=1).max()), min(windows))
    dates = next(iter(markets.values())).index
    dates = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates
    shape = (*closes.shape, len(windows), len(readings))
    stored = {
        name: np.full(shape[: len(var.dimensions)], var.fill, var.dtype)
        for name, var in VARIABLES.items()
    }
    for row, (market, series) in enumerate(markets.items()):
        try:
            path = path_of(series.dropna(), kind)
        except InputError as error:
            raise InputError(str(error) if single else f"{market}: {error}") from None
        days = _day_numbers(dates)[traded[row]]
        cells = compute_cells(
            Span(path, days, len(path), scale, windows, level, readings, kind != "volatility")
        )
        assign_regimes(cells, RegimeRule())
        if "prob_persistent" in cells:
            cells["warning"] = assign_warnings(
                cells["prob_persistent"], cells["prob_anti_persistent"], DEFAULT_WARN_AT
            )
        for name, array in cells.items():
            stored[name][row, traded[row]] = array

    cube = build_cube(
        {
            name: VARIABLES[name].decode(array)
            for name, array in (stored | {"close": closes}).items()
        },
        markets=list(markets),
        kinds=[kind] * len(markets),
        scales=[scale] * len(markets),
        dates=dates.to_numpy(),
        windows=windows,
        readings=readings,
        settings={"level": level, **asdict(RegimeRule())},
    )
    if single:
        return cube.isel(market=0, drop=True).assign_attrs(kind=kind, scale=scale)
    return cube.isel(date=traded.any(axis=0))


def _distinct(name: str, choices: Any) -> tuple[Any, ...]:
    listed = tuple(choices) if np.ndim(choices) or isinstance(choices, set) else (choices,)
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{name} must hold at least one value, and none twice, not {choices!r}")
    return listed


def _markets(values: Values) -> tuple[dict[Any, pd.Series], bool]:
    """Return the series by market, on one index, and whether the input was a single series."""
    if isinstance(values, xr.DataArray) and values.ndim == 2 and "market" in values.dims:
        values = values.transpose(..., "market").to_pandas()
    if not isinstance(values, pd.DataFrame):
        return {"": as_series(values)}, True
    if values.columns.empty or values.columns.has_duplicates or values.columns.nlevels > 1:
        raise InputError("the DataFrame needs one column for each market, each with its own name")
    return {market: as_series(values[market]) for market in values.columns}, False


def _day_numbers(dates: pd.Index) -> Any:
    """Without dates there are no gaps to find, so every step counts as one day."""
    if isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    return np.arange(len(dates))
