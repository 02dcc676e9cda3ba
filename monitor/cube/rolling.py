"""`rolling`: the cube for series held in memory."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from monitor.cube.markets import Fitting, fit_markets
from monitor.cube.regimes import RegimeRule, assign_regimes, roughness_changes
from monitor.cube.schema import (
    DEFAULT_READINGS,
    DEFAULT_WINDOWS,
    READINGS,
    VARIABLES,
    Cells,
)
from monitor.cube.threads import choose_threads
from monitor.cube.warnings import DEFAULT_WARN_AT, warnings_of
from monitor.errors import InputError
from monitor.estimator.inference import warn_if_short
from monitor.estimator.procedure import standard_procedure
from monitor.estimator.readings import Reading
from monitor.inputs import (
    Kind,
    Values,
    check_choice,
    check_level,
    check_window,
    choose_scale,
)


def rolling(
    values: Values,
    *,
    windows: Sequence[int] = DEFAULT_WINDOWS,
    readings: Sequence[Reading] = DEFAULT_READINGS,
    kind: Kind = "price",
    scale: int | None = None,
    level: float = 0.95,
    workers: int | None = None,
) -> xr.Dataset:
    """Estimate H in every rolling window of one series, or of each market in a frame.

    Args:
        values: One series, as for `estimate`, or many markets. For many, pass a DataArray on time
            and markets, or a pandas, polars or Arrow frame. A wide frame has a column for each
            market, and dates in the index or in a column. A long frame has the columns `date`,
            `market` and `close`, and optionally `group`.
        windows: The window lengths. Each counts a market's own observations, so missing days are
            skipped, and stay NaN in the result.
        readings: Any of "paper", "robust" and "likelihood". See `estimate`.
        kind: "price", "volatility" or "path", as for `estimate`.
        scale: The length of the long increments, in steps. The default is 10 for volatility, and
            otherwise 20.
        level: The confidence level of the intervals.
        workers: How many cores to use. The default is all of them, but only one inside a Dask task
            or any other worker thread or process.

    Returns:
        The cube, with the dimensions `market`, `date`, `window` and `reading`. A single series has
            no `market` dimension, and a series without dates is labelled by position. The cube
            includes the variables of `early_warning`, which are NaN for volatility. Only
            volatility has `roughness_change`: -1 while H is clearly below its own value one window
            earlier, 1 while it is clearly above, and otherwise 0.

            For a DataArray that Dask backs, the cube is lazy too. The values are then checked only
            as it is computed, and it keeps any date on which no market has a value.

    Raises:
        InputError: If the values or a setting are unusable. The message names the cause.

    Examples:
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

    fitting = Fitting(
        kind=kind,
        scale=scale,
        variables=tuple(VARIABLES),
        add_states=partial(_with_states, kind=kind, windows=windows),
        settings={"level": level, **asdict(RegimeRule()), "warn_at": DEFAULT_WARN_AT},
        windows=windows,
        readings=readings,
        level=level,
    )
    cube = fit_markets(values, fitting, shortest=min(windows), threads=choose_threads(workers))
    for window, reading in product(windows, readings):
        warn_if_short(standard_procedure(reading, scale), window, level)
    return cube


def _with_states(cells: Cells, kind: Kind, windows: Sequence[int]) -> Cells:
    assign_regimes(cells, RegimeRule())
    if kind == "volatility":
        return cells | {"roughness_change": roughness_changes(cells, windows, RegimeRule())}
    return cells | warnings_of(cells, DEFAULT_WARN_AT)


def _distinct(name: str, choices: Any) -> tuple[Any, ...]:
    listed = tuple(choices) if np.ndim(choices) or isinstance(choices, set) else (choices,)
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{name} must hold at least one value, and none twice, not {choices!r}")
    return listed
