"""The part of the cube that `query` and `export` are asked for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jobs.errors import UsageError
from jobs.views.choice import chosen_markets
from jobs.views.period import Period
from store.engine import open_night
from store.repository.chunks import CHUNK_MARKETS


@dataclass(frozen=True)
class Filters:
    """The labels to keep on each dimension. None, or an empty list, keeps all."""

    markets: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    windows: Sequence[int] | None = None
    readings: Sequence[str] | None = None
    period: Period = field(default_factory=Period)


def open_slice(store: str, filters: Filters) -> xr.Dataset:
    """Open a lazy slice, in the cube's order. A label that the store lacks is a `UsageError`."""
    cube, catalog = open_night(store)
    markets = chosen_markets(catalog.markets, filters.markets or (), filters.groups or ())
    check_stored("window", filters.windows, catalog.settings.windows)
    check_stored("reading", filters.readings, catalog.settings.readings)
    chosen = {
        "market": np.array([name in markets for name in cube["market"].values], bool),
        "window": _among(cube["window"], filters.windows),
        "reading": _among(cube["reading"], filters.readings),
    }
    narrowed = {name: mask for name, mask in chosen.items() if not mask.all()}
    return cube.isel(narrowed | {"date": filters.period.within(cube["date"].values)})


def has_closes(cube: xr.Dataset) -> bool:
    return any(
        cube["close"].isel(market=slice(top, top + CHUNK_MARKETS)).notnull().any()
        for top in range(0, cube.sizes["market"], CHUNK_MARKETS)
    )


def check_stored(noun: str, wanted: Sequence[object] | None, stored: Collection[object]) -> None:
    for label in wanted or ():
        if label not in stored:
            there = ", ".join(map(str, stored))
            raise UsageError(f"there is no {noun} {label} in the store, which has {there}")


def _among(labels: xr.DataArray, wanted: Sequence[object] | None) -> Any:
    chosen = set(wanted or ())
    return np.array([not chosen or label in chosen for label in labels.values.tolist()], bool)
