"""The part of a store that a command is asked for: its markets, days, windows and readings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from jobs.errors import UsageError, unknown_market
from monitor.errors import nearest_name_advice
from store.engine import open_night
from store.repository.arrays.chunks import CHUNK_MARKETS
from store.repository.records.catalog import Catalog, Market


@dataclass(frozen=True)
class Period:
    """A range of days that includes both ends. None leaves that end open."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise UsageError(f"--from {self.first} is after --to {self.last}")

    def within(self, dates: Any) -> slice:
        """Return the part of ascending `dates` that is in the period."""
        days = np.asarray(dates).astype("datetime64[D]")
        return slice(
            int(days.searchsorted(np.datetime64(self.first or date.min))),
            int(days.searchsorted(np.datetime64(self.last or date.max), side="right")),
        )


def chosen_markets(
    known: Mapping[str, Market], names: Collection[str], groups: Collection[str]
) -> dict[str, Market]:
    """Return the markets that are among `names` and in one of `groups`. Empty means all."""
    labelled = {market.labels.group for market in known.values()} - {""}
    for name in names:
        if name not in known:
            raise unknown_market(name, known)
    for group in groups:
        if group and group not in labelled:
            advice = nearest_name_advice(group, labelled) or ", which has no groups"
            raise UsageError(f"there is no group {group} in the store{advice}")
    kept = {
        name: market
        for name, market in known.items()
        if (not names or name in names) and (not groups or market.labels.group in groups)
    }
    if known and not kept:
        raise UsageError(f"none of those markets is in the group {' or '.join(groups)}")
    return kept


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
    return slice_of(*open_night(store), filters)


def slice_of(cube: xr.Dataset, catalog: Catalog, filters: Filters) -> xr.Dataset:
    """Return the slice that `open_slice` gives, of a night that is already open."""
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
