"""`glks export`: write the cube, or a slice of it, to a file."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.terminal import complain, say


@command("export")
def export(
    path: Annotated[Path, typer.Argument(help="Ends in .zarr, .nc, .parquet or .csv.")],
    market: flags.Markets = None,
    group: flags.Groups = None,
    window: flags.Windows = None,
    reading: flags.Readings = None,
    first: flags.First = None,
    last: flags.Last = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Write the cube, or a slice of it, as Zarr, NetCDF, Parquet or CSV."""
    from jobs.views.export import export_cube
    from jobs.views.slices import Filters, has_closes

    filters = Filters(market, group, window, reading, flags.span(first, last))
    if not has_closes(export_cube(load_for_reading(config, store), path, filters)):
        complain("Warning: no closes match, so the export holds none.")
    say(f"Wrote {path}.")
