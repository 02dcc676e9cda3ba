"""Commands that take numbers out of the cube: `query` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, StorePath, command, load_for_reading

Names = Annotated[list[str] | None, typer.Option(help="May be repeated.")]
Windows = Annotated[list[int] | None, typer.Option(help="May be repeated.")]
Readings = Annotated[
    list[str] | None,
    typer.Option(metavar="paper|robust|...", help="Any that the store has. May be repeated."),
]


@command("query")
def query(
    market: Names = None,
    group: Names = None,
    window: Windows = None,
    reading: Readings = None,
    first: flags.First = None,
    last: flags.Last = None,
    style: Annotated[flags.Format, typer.Option("--format")] = flags.Format.TABLE,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: StorePath = None,
) -> None:
    """Print a slice of the cube."""
    from jobs.cli.query import print_query
    from jobs.views.slices import Filters, open_slice

    filters = Filters(market, group, window, reading, flags.span(first, last))
    print_query(open_slice(load_for_reading(config, store).store, filters), style)


@command("export")
def export(
    path: Annotated[Path, typer.Argument(help="Ends in .zarr, .nc, .parquet or .csv.")],
    market: Names = None,
    group: Names = None,
    window: Windows = None,
    reading: Readings = None,
    first: flags.First = None,
    last: flags.Last = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: StorePath = None,
) -> None:
    """Write the cube, or a slice of it, as Zarr, NetCDF, Parquet or CSV."""
    from jobs.terminal import complain, say
    from jobs.views.export import export_cube
    from jobs.views.slices import Filters, has_closes

    filters = Filters(market, group, window, reading, flags.span(first, last))
    if not has_closes(export_cube(load_for_reading(config, store), path, filters)):
        complain("Warning: no closes match, so the export holds none.")
    say(f"Wrote {path}.")
