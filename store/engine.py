"""Open a store's cube in xarray, lazily."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from typing import Any

import icechunk
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from monitor.cube.schema import LEVEL, READINGS, VARIABLES, Variable, build_cube
from monitor.inputs import DEFAULT_SCALES
from monitor.kernels.compiled import Integers
from store.errors import NotInStoreError
from store.repository.arrays import (
    CATALOG,
    FIRST_DAY,
    MARKETS_TRADING,
    Array,
    open_array,
    read_document,
    read_vector,
)
from store.repository.catalog import Catalog
from store.repository.snapshots import session_of_run
from store.repository.storage import Location, open_repository, storage_errors


def open_cube(location: Location, *, run: str | date | None = None) -> xr.Dataset:
    """Open the cube of the store in a folder or at `s3://bucket/prefix`.

    `run` is a run id as `glks status` shows it, or a date for the cube as it stood at the end of
    that day. The dataset is lazy, so a slice reads only its chunks, and it keeps showing the same
    night while later runs commit.
    """
    return xr.open_dataset(os.fspath(location), engine=GlksBackend, run=run)


class GlksBackend(BackendEntrypoint):
    """The `glks` engine of `xarray.open_dataset`."""

    description = "Open the cube of a glks-monitor store"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "run")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        run: str | date | None = None,
    ) -> xr.Dataset:
        cube, _ = open_night(filename_or_obj, run)
        return cube.drop_vars(drop_variables or [], errors="ignore")


def open_night(location: Location, run: str | date | None = None) -> tuple[xr.Dataset, Catalog]:
    """Return the cube and the catalog of one and the same commit."""
    repository = open_repository(location)
    with storage_errors(location, "read"):
        session = repository.latest() if run is None else session_of_run(repository, run)
        catalog = read_document(session, CATALOG, Catalog)
        if catalog is None:
            raise NotInStoreError(f"the store {location} holds no prices yet")
        return _cube(session, catalog, os.fspath(location)), catalog


def _cube(session: icechunk.Session, catalog: Catalog, location: str) -> xr.Dataset:
    # By name, since rows follow the order of arrival, on which the cube must not depend.
    markets = {name: market for name, market in sorted(catalog.markets.items()) if market.closes}
    rows = np.array([market.row for market in markets.values()], np.int64)
    slots = np.flatnonzero(read_vector(session, MARKETS_TRADING))
    settings = catalog.settings
    return build_cube(
        {
            name: indexing.LazilyIndexedArray(
                _StoredArray(open_array(session, name), variable, rows, slots, location)
            )
            for name, variable in VARIABLES.items()
        },
        markets=list(markets),
        kinds=[market.kind for market in markets.values()],
        scales=[DEFAULT_SCALES[market.kind] for market in markets.values()],
        dates=(slots + FIRST_DAY).astype("datetime64[D]").astype("datetime64[ns]"),
        windows=settings.windows,
        readings=READINGS,
        settings={
            "method_version": settings.method_version,
            "level": LEVEL,
            **asdict(settings.rule),
            "alert_window": settings.alert_window,
            "alert_reading": settings.alert_reading,
        },
    )


class _StoredArray(BackendArray):
    """A stored variable, seen through the markets in name order and the days of trading."""

    def __init__(
        self, array: Array, variable: Variable, rows: Integers, slots: Integers, location: str
    ) -> None:
        self.array, self.variable, self.location = array, variable, location
        self.axes = (rows, slots, *map(np.arange, array.shape[2:]))
        self.shape = tuple(map(len, self.axes))
        self.dtype = np.dtype("float32" if variable.masked else variable.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        wanted = [axis[part] for axis, part in zip(self.axes, key, strict=True)]
        shape = [len(places) for places in wanted if np.ndim(places)]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        with storage_errors(self.location, "read"):
            stored = self.array.oindex[tuple(map(_as_slice_if_possible, wanted))]
        return self.variable.decode(np.reshape(stored, shape))


def _as_slice_if_possible(places: Any) -> Any:
    """Zarr copies slices much faster than it gathers by index."""
    places = np.atleast_1d(places)
    return slice(int(places[0]), int(places[-1]) + 1) if (np.diff(places) == 1).all() else places
