"""`glks export`: the cube as plain Zarr or CSV, for tools without Icechunk."""

import json
import re
from pathlib import Path

import dask.config
import xarray as xr

from jobs.atomic import replacing
from jobs.config import Config
from jobs.errors import UsageError
from jobs.views.rows import CSV_HEADER, batches, csv_text
from store.engine import open_cube
from store.repository.location import local_folder

# Version 3 of Zarr has no consolidated metadata yet, and xarray warns when that is missing.
ZARR_FORMAT = 2
ZARR_CHUNKS = {"market": 32, "date": 2048}
MARKETS_IN_MEMORY = 8 * ZARR_CHUNKS["market"]

_ZARR_FILE = re.compile(r"\.z(array|attrs|group|metadata)|\d+(\.\d+)*|\.DS_Store")


def export_cube(config: Config, path: Path) -> None:
    """Write the cube to `path`, which must be free or hold an earlier export."""
    suffix = path.suffix.lower()
    if suffix not in (".zarr", ".csv"):
        raise UsageError(f"an export's name must end in .zarr or .csv, and {path} does not")
    store = local_folder(config.store)
    if store and path.resolve().is_relative_to(store.resolve()):
        raise UsageError(f"cannot export to {path}: that is in the store itself")
    cube = open_cube(config.store)
    with replacing(path) as draft:
        if path.exists() and not (_is_csv(path) if suffix == ".csv" else _is_zarr(path, cube)):
            raise UsageError(f"{path} exists and is not an export; remove it, or use another name")
        if suffix == ".zarr":
            _write_zarr(cube, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines(csv_text(batches(cube)))


def _is_csv(path: Path) -> bool:
    """Whether `path` is an earlier CSV export, or an empty file."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(CSV_HEADER)) in ("", CSV_HEADER)


def _is_zarr(path: Path, cube: xr.Dataset) -> bool:
    """Whether `path` is an earlier Zarr export with nothing added, or an empty folder."""
    if not path.is_dir():
        return False
    entries = [entry.relative_to(path) for entry in path.rglob("*")]
    if not entries:
        return True
    try:
        attributes = json.loads((path / ".zattrs").read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    return {"format_version", "alert_window"} <= set(attributes) and all(
        str(entry) in cube.variables or _ZARR_FILE.fullmatch(entry.name) for entry in entries
    )


def _write_zarr(cube: xr.Dataset, path: Path) -> None:
    lazy = cube.chunk(ZARR_CHUNKS | {"market": MARKETS_IN_MEMORY})
    lazy = lazy.assign_coords(cube.coords)  # xarray warns when text is lazy.
    for variable in lazy.data_vars.values():
        sizes = variable.sizes.items()
        chunks = (max(1, min(size, ZARR_CHUNKS.get(str(name), size))) for name, size in sizes)
        variable.encoding = {"chunks": tuple(chunks), **variable.encoding}
    with dask.config.set(scheduler="threads", num_workers=2):
        lazy.to_zarr(path, zarr_format=ZARR_FORMAT, consolidated=True)
