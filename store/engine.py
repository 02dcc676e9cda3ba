"""Open a store's cube in xarray, lazily."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from datetime import date
from typing import Any

import icechunk
import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint
from xarray.core import indexing

from monitor.cube.schema import LEVEL, VARIABLES, build_cube
from monitor.inputs import DEFAULT_SCALES
from store.errors import NotInStoreError
from store.prices.closes import FIRST_DAY
from store.repository.arrays.chunks import CHUNK_MARKETS
from store.repository.arrays.lazy import LazyVariable, StoredCube
from store.repository.arrays.zarr_arrays import (
    absent_arrays,
    read_markets_trading,
)
from store.repository.backend.failures import storage_errors
from store.repository.backend.location import Location
from store.repository.backend.repository import open_repository
from store.repository.backend.sessions import format_of
from store.repository.records.catalog import (
    Catalog,
    Document,
    Listing,
    Listings,
    Market,
    read_catalog,
)
from store.repository.snapshots import session_of_run

_DECODERS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "concat_characters",
    "decode_coords",
    "use_cftime",
)


def open_cube(location: Location, *, run: str | date | None = None) -> xr.Dataset:
    """Open a store's cube as a lazy xarray dataset.

    A slice reads only the chunks that it needs. The dataset keeps showing the same data while later
    runs commit.

    Args:
        location: The store's folder, or `s3://bucket/prefix`.
        run: A run id, as `glks runs` shows it, or a date for the cube as it was at the end of that
            day. By default the latest cube is opened.

    Returns:
        The cube, with the dimensions `market`, `date`, `window` and `reading`.

    Raises:
        StoreError: If the store or the run does not exist, if the store holds no prices yet, or if
            it cannot be read.
    """
    return xr.open_dataset(os.fspath(location), engine=GlksBackend, run=run)


class GlksBackend(BackendEntrypoint):
    """The `glks` engine of `xarray.open_dataset`."""

    description = "Open the cube of a glks-monitor store"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "run", *_DECODERS)

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        run: str | date | None = None,
        mask_and_scale: bool | Mapping[str, bool] = True,
        decode_times: Any = True,
        # The cube has no durations, arrays of characters or coordinates to decode.
        decode_timedelta: Any = None,
        concat_characters: Any = None,
        decode_coords: Any = None,
        use_cftime: bool | None = None,
    ) -> xr.Dataset:
        with storage_errors(filename_or_obj, "read"):
            session = _session(filename_or_obj, run)
            listings = _document(filename_or_obj, session, Listings)
            as_stored = {name for name in VARIABLES if not _choice_for(name, mask_and_scale)}
            cube = cube_of(filename_or_obj, session, listings, as_stored)
        dates = _dates_as_asked(
            cube["date"].variable, _choice_for("date", decode_times), use_cftime
        )
        return cube.assign_coords(date=dates).drop_vars(drop_variables or [], errors="ignore")


def _choice_for(name: str, choice: Any) -> Any:
    """Return what one of xarray's decoding options says of a variable. It may be a mapping."""
    return choice.get(name, True) if isinstance(choice, Mapping) else choice


def _dates_as_asked(dates: xr.Variable, decoder: Any, use_cftime: bool | None) -> xr.Variable:
    """Return the dates as `decode_times` asks: as they are, as numbers, or from its decoder."""
    if decoder is True and not use_cftime:
        return dates
    numbers = xr.coders.CFDatetimeCoder().encode(dates.to_base_variable())
    if decoder is True:
        decoder = xr.coders.CFDatetimeCoder(use_cftime=True)
    decoded: xr.Variable = decoder.decode(numbers) if decoder else numbers
    return decoded


def open_night(location: Location, run: str | date | None = None) -> tuple[xr.Dataset, Catalog]:
    """Return the cube and the catalog of one and the same commit."""
    with storage_errors(location, "read"):
        session = _session(location, run)
        catalog = _document(location, session, Catalog)
        return cube_of(location, session, catalog), catalog


def _session(location: Location, run: str | date | None) -> icechunk.Session:
    repository = open_repository(location)
    return repository.latest() if run is None else session_of_run(repository, run)


def _document(location: Location, session: icechunk.Session, model: type[Document]) -> Document:
    document = read_catalog(session, model)
    if document is None:
        raise NotInStoreError(f"the store {location} holds no prices yet")
    return document


def stored_cube(
    location: Location, session: icechunk.Session, catalog: Catalog | Listings
) -> StoredCube:
    """Return a reader of plain arrays.

    Commands that need no labels use it, because the first xarray dataset that a process makes
    imports `dask.array`, which takes about half a second.
    """
    return StoredCube(
        os.fspath(location),
        session.store,
        catalog.settings.columns,
        catalog.extents,
        rows=np.array([market.row for market in _markets_of(catalog).values()], np.int64),
        days=np.flatnonzero(read_markets_trading(session)) + FIRST_DAY,
        absent=absent_arrays(format_of(session)),
    )


def _markets_of(catalog: Catalog | Listings) -> dict[str, Listing | Market]:
    # Sorted by name: rows are in order of arrival, and the cube must not depend on that.
    listed: Mapping[str, Listing | Market] = catalog.markets
    return {name: listed[name] for name in sorted(listed) if listed[name].closes}


def cube_of(
    location: Location,
    session: icechunk.Session,
    catalog: Catalog | Listings,
    as_stored: Collection[str] = (),
) -> xr.Dataset:
    """Return the lazy cube of a session whose catalog has been read.

    The variables in `as_stored` keep their integers, with a fill value in place of NaN.
    """
    markets, version, settings = _markets_of(catalog), format_of(session), catalog.settings
    stored = stored_cube(location, session, catalog)
    lazy = {
        name: indexing.LazilyIndexedArray(LazyVariable(stored, name, name in as_stored))
        for name in VARIABLES
    }
    cube = build_cube(
        lazy,
        markets=list(markets),
        kinds=[market.kind for market in markets.values()],
        groups=[market.labels.group for market in markets.values()],
        scales=[DEFAULT_SCALES[market.kind] for market in markets.values()],
        dates=stored.days.astype("datetime64[D]").astype("datetime64[ns]"),
        windows=settings.windows,
        readings=settings.readings,
        settings={
            "format_version": version,
            "method_version": settings.method_version,
            "level": LEVEL,
            **asdict(settings.rule),
            "warn_at": settings.warn_at,
            "alert_window": settings.alert_window,
            "alert_reading": settings.alert_reading,
        },
    )
    encoding = {"preferred_chunks": {"market": CHUNK_MARKETS}, "source": session.snapshot_id}
    variables: dict[Any, xr.Variable] = {}
    for name, own in cube.variables.items():
        if name in lazy:
            if name in as_stored and "_FillValue" in own.encoding:
                own.attrs["_FillValue"] = own.encoding.pop("_FillValue")
            variables[name] = _SnapshotVariable(
                own.dims, lazy[name], own.attrs, own.encoding | encoding
            )
        elif name not in cube.dims:
            variables[name] = _Labels(own.dims, own.data, own.attrs)
    return cube.drop_vars(variables).assign(variables).set_coords(cube.coords)


class _Labels(xr.Variable):
    """A coordinate that stays in memory when a cube is chunked, since `groupby` needs it there."""

    __slots__ = ()

    def chunk(self, *args: Any, **options: Any) -> Any:
        return self


class _SnapshotVariable(xr.Variable):
    """A variable whose Dask keys include the id of its snapshot.

    xarray makes the keys from the path and the arguments, and an engine cannot add to them. Dask
    would then take two nights of one store for the same data.
    """

    __slots__ = ()

    def chunk(self, *args: Any, **options: Any) -> Any:
        given = options.get("from_array_kwargs") or {}
        if given.get("name"):
            name = f"{given['name']}-{self.encoding.get('source', '')}"
            options["from_array_kwargs"] = given | {"name": name}
        return super().chunk(*args, **options)
