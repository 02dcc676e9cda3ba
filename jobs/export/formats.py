"""The export formats: how to write each in bounded memory, and how to recognise an export."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import dask.config
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from jobs.export.rows import ARROW_SCHEMA, COLUMNS, as_arrow, batches, columns_of, csv_text
from monitor.cube.schema import FORMAT_VERSION

# Version 3 of Zarr has no consolidated metadata yet, and xarray warns when that is missing.
ZARR_FORMAT = 2
CHUNKS = {"market": 32, "date": 2048}
MARKETS_IN_MEMORY = 8 * CHUNKS["market"]
ROW_GROUP_ROWS = 250_000

_PARQUET_MARK = {b"written_by": b"glks export"}
_ZARR_FILE = re.compile(r"\.z(array|attrs|group|metadata)|\d+(\.\d+)*|\.DS_Store")
_ARRAY_NAMES = {*COLUMNS, "kind", "scale"}


class Format(NamedTuple):
    write: Callable[[xr.Dataset, Path], None]
    is_export: Callable[[Path], bool]  # False if a user has added anything to it.
    is_folder: bool = False


def _write_csv(cube: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_text(batches(cube)))


def _is_csv(path: Path) -> bool:
    headers = (",".join(columns_of(version)) + "\n" for version in range(1, FORMAT_VERSION + 1))
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.readline(1000) in headers


def _write_parquet(cube: xr.Dataset, path: Path) -> None:
    schema = ARROW_SCHEMA.with_metadata(_PARQUET_MARK)
    with path.open("wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        group, rows = [], 0
        for batch in map(as_arrow, batches(cube)):
            group.append(batch)
            rows += len(batch)
            if rows >= ROW_GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(group))
                group, rows = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group))


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            schema = pq.read_schema(file)
        except (pa.ArrowException, OSError):
            return False
    return bool(schema.metadata == _PARQUET_MARK and set(schema.names) <= set(COLUMNS))


def _write_zarr(cube: xr.Dataset, path: Path) -> None:
    with _in_pieces(cube) as lazy:
        _encode_chunks(lazy, "chunks")
        lazy.to_zarr(path, zarr_format=ZARR_FORMAT, consolidated=True)


def _is_zarr(path: Path) -> bool:
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    entries = (entry.relative_to(path) for entry in path.rglob("*"))
    names = {str(entry) for entry in entries if not _ZARR_FILE.fullmatch(entry.name)}
    return isinstance(attributes, dict) and _is_cube(attributes, names)


def _write_netcdf(cube: xr.Dataset, path: Path) -> None:
    import netCDF4  # Only this format needs it.

    # Chunks are written whole, and by default each variable would keep many megabytes of them.
    netCDF4.set_chunk_cache(2**20)
    with _in_pieces(cube) as lazy:
        _encode_chunks(lazy, "chunksizes")
        for array in lazy.data_vars.values():
            array.encoding |= {"zlib": True, "complevel": 1}
        for name in ("market", "group"):
            # NetCDF's strings end at a NUL, and its arrays of characters do not.
            if any("\0" in text for text in lazy[name].values):
                lazy[name].encoding = {"dtype": "S1"}
        try:
            lazy.to_netcdf(path, engine="netcdf4")
        except RuntimeError as error:  # How the library reports a write that failed.
            raise OSError(f"{error}; the disk may be full") from error


def _is_netcdf(path: Path) -> bool:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as found:
            return _is_cube(found.attrs, set(map(str, found.variables)))
    except (OSError, RuntimeError, ValueError):
        return False


def _is_cube(attributes: Collection[object], names: set[str]) -> bool:
    marked = all(key in attributes for key in ("format_version", "alert_window"))
    return marked and set(columns_of(1)) <= names <= _ARRAY_NAMES


@contextmanager
def _in_pieces(cube: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield a Dask-backed copy, which is written with only two pieces in memory at a time."""
    lazy = cube.chunk(CHUNKS | {"market": MARKETS_IN_MEMORY}) if cube["close"].size else cube
    with dask.config.set(scheduler="threads", num_workers=2):
        yield lazy.assign_coords(cube.coords).copy()  # xarray warns when text is lazy.


def _encode_chunks(cube: xr.Dataset, key: str) -> None:
    """Set the chunk sizes, also of labels such as `group`, so that all variables' chunks align."""
    sizes = {name: max(1, min(n, CHUNKS.get(str(name), n))) for name, n in cube.sizes.items()}
    for name, variable in cube.variables.items():
        if name not in sizes:
            variable.encoding = variable.encoding | {key: tuple(map(sizes.get, variable.dims))}


FORMATS = {
    ".zarr": Format(_write_zarr, _is_zarr, is_folder=True),
    ".nc": Format(_write_netcdf, _is_netcdf),
    ".parquet": Format(_write_parquet, _is_parquet),
    ".csv": Format(_write_csv, _is_csv),
}
