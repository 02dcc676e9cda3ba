"""Commands that take numbers out of the cube: `query` and `export`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load


@command("query")
def query(
    market: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    window: Annotated[list[int] | None, typer.Option(help="May be repeated.")] = None,
    reading: Annotated[flags.Reading | None, typer.Option(help="By default both.")] = None,
    first: Annotated[datetime | None, flags.date_option("--from", "The first day.")] = None,
    last: Annotated[datetime | None, flags.date_option("--to", "The last day.")] = None,
    style: Annotated[flags.Format, typer.Option("--format")] = flags.Format.TABLE,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Print a slice of the cube."""
    from jobs.cli.query import print_query

    print_query(
        load(config),
        markets=market or [],
        windows=window or [],
        reading=reading.value if reading else None,
        first=first.date() if first else None,
        last=last.date() if last else None,
        style=style.value,
    )


@command("export")
def export(
    path: Annotated[Path, typer.Argument(help="Ends in .zarr or .csv.")],
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Write the cube as plain Zarr or CSV."""
    from jobs.terminal import say
    from jobs.views.export import export_cube

    export_cube(load(config), path)
    say(f"Wrote {path}.")
