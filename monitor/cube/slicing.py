"""Read parts of a cube, which may be lazy and larger than memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from monitor.errors import InputError
from monitor.kernels.compiled import Integers

MOST_CELLS = 2_000_000  # How many values of one variable are read at a time.
_FIRST_STEP = 16  # How many days `last_positions` reads first. Only stopped markets need more.


def labels_of(cube: xr.Dataset, name: str) -> list[Any]:
    """Return a coordinate's values as a list, which is empty if the dataset lacks it."""
    return np.atleast_1d(cube[name].values).tolist() if name in cube.coords else []


def kinds_of(view: xr.Dataset) -> Any:
    """Return each market's kind. A dataset that does not say is taken to hold prices."""
    kinds = view["kind"].values if "kind" in view.coords else view.attrs.get("kind", "price")
    return np.broadcast_to(kinds, view.sizes.get("market", 1))


def select_view(
    cube: xr.Dataset, window: int | None, reading: str | None, *, needs: list[str]
) -> xr.Dataset:
    """Select one window and reading, with dates ascending. Nothing is read yet."""
    if missing := [name for name in ("date", *needs) if name not in cube.variables]:
        raise InputError(f"this needs a cube with {', '.join(missing)}, which the dataset lacks")
    longest = max(labels_of(cube, "window"), default=None)
    for name, asked, fallback in (("window", window, longest), ("reading", reading, "robust")):
        labels = labels_of(cube, name)
        if asked is not None and asked not in labels:
            there = ", ".join(map(str, labels)) or "none"
            raise InputError(f"there is no {name} {asked!r} in the dataset, which has {there}")
        if name in cube.dims:
            if not labels:
                raise InputError(f"the dataset has no {name} left")
            preferred = (asked, cube.attrs.get(f"alert_{name}"), fallback, labels[0])
            chosen = next(label for label in preferred if label in labels)
            cube = cube.isel({name: labels.index(chosen)})
    if "date" not in cube.dims:
        if cube["date"].ndim:
            raise InputError("this needs a cube with a date dimension, not a result of latest()")
        cube = cube.expand_dims("date")
    return cube if cube.indexes["date"].is_monotonic_increasing else cube.sortby("date")


def read_grid(variable: xr.DataArray, markets: Any, dates: slice) -> Any:
    """Read some markets and dates as a 2-D array, with one row if there is no market dimension."""
    # Adding the market dimension before selecting would read the whole variable.
    part = variable.isel(market=markets, date=dates, missing_dims="ignore").compute()
    return np.atleast_2d(part.transpose(..., "date").values)


def market_batches(view: xr.Dataset) -> Iterator[slice]:
    """Split the markets into batches whose whole history can be read at once."""
    size = max(1, MOST_CELLS // max(1, view.sizes["date"]))
    return (slice(top, top + size) for top in range(0, view.sizes.get("market", 1), size))


def last_positions(variable: xr.DataArray) -> Integers:
    """Return the position of each market's last value on the date axis, or -1 if it has none.

    It reads backward in growing steps, so old history is read only for markets that stopped.
    """
    places = np.full(variable.sizes.get("market", 1), -1)
    end, step = variable.sizes["date"], _FIRST_STEP
    while end and len(pending := np.flatnonzero(places < 0)):
        start = max(0, end - min(step, max(1, MOST_CELLS // len(pending))))
        present = ~np.isnan(read_grid(variable, pending, slice(start, end)))
        places[pending] = np.where(present, np.arange(start, end), -1).max(axis=1)
        end, step = start, 8 * step
    return places


def read_days(view: xr.Dataset, places: Any) -> xr.Dataset:
    """Read one day of each market. Markets that end near each other are read together."""
    cells = view.drop_vars([name for name in view.variables if "date" not in view[name].dims])
    cells = cells.drop_indexes("date").reset_coords()
    groups = places // max(1, min(512, MOST_CELLS // max(1, len(places))))
    parts = []
    for group in np.unique(groups[places >= 0]):
        rows = np.flatnonzero(groups == group)
        days, columns = np.unique(places[rows], return_inverse=True)
        part = cells.isel(market=rows, date=days).compute()
        part = part.isel(market=xr.Variable("market", range(len(rows))), date=("market", columns))
        parts.append(part.assign_coords(market=rows))
    if not parts:
        nothing = xr.Variable("market", np.array([], int))
        none = cells.isel(market=slice(0), date=slice(0)).compute()
        parts = [none.isel(market=nothing, date=nothing).assign_coords(market=nothing)]
    picked = xr.concat(parts, "market").reindex(market=range(len(places))).drop_vars("market")
    return view.drop_dims("date").assign(picked.data_vars).set_coords("date").compute()
