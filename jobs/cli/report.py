"""`glks report`: write the markets' state and history as one web page."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, read_view
from jobs.terminal import say


@command("report")
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.html")],
    market: flags.Markets = None,
    group: flags.Groups = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Write a web page of tables and charts, which needs no network."""
    from jobs.web import write_report

    write_report(read_view(config, store, market, group), file)
    say(f"Wrote {file}.")
