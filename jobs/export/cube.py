"""Export the cube for tools that cannot read Icechunk. The file appears whole or not at all."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from jobs.atomic import replacing
from jobs.config import Config
from jobs.errors import UsageError
from jobs.export.formats import FORMATS, Format
from jobs.views.slices import Filters, open_slice
from store.engine import open_night
from store.repository.backend.location import local_folder
from store.sources.folders import would_list


def export_cube(config: Config, path: Path, filters: Filters) -> xr.Dataset:
    """Write a slice to `path`, which must be free or hold an earlier export, and return it."""
    form = FORMATS.get(path.suffix.lower())
    if form is None:
        *others, last = FORMATS
        raise UsageError(
            f"an export's name must end in {', '.join(others)} or {last}, and {path} does not"
        )
    store = local_folder(config.store)
    if store and path.resolve().is_relative_to(store.resolve()):
        raise UsageError(f"cannot export to {path}: that is in the store itself")
    cube = open_slice(config.store, filters)
    with replacing(path) as draft:
        if path.exists() and not _may_replace(path, form):
            raise UsageError(f"{path} exists and is not an export; remove it, or use another name")
        if reader := _who_would_read(config, path):
            raise UsageError(f"cannot export to {path}: {reader} would read it as prices")
        form.write(cube, draft)
    return cube


def _may_replace(path: Path, form: Format) -> bool:
    if form.is_folder:
        return path.is_dir() and (not any(path.iterdir()) or form.is_export(path))
    return path.is_file() and (not path.stat().st_size or form.is_export(path))


def _who_would_read(config: Config, path: Path) -> str | None:
    """Name the market or universe whose next run would take the export for a price file."""
    for name, market in config.markets.items():
        if (file := market.source_keys.get("file")) and file.resolve() == path.resolve():
            return f"the market {name}"
    for name, universe in config.universes.items():
        if pattern := universe.source_keys.get("files"):
            stored = open_night(config.store)[1].markets.values()
            fed_by = [market.labels.file for market in stored if market.labels.universe == name]
            # A run cannot read a folder that cannot be listed.
            with suppress(OSError):
                if would_list(pattern, path.resolve(), config.path.parent, fed_by):
                    return f"the universe {name}"
    return None
