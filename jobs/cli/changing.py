"""Commands that change stored prices by hand."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load


@command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="Price files.")],
    market: Annotated[str | None, typer.Option(help="The name to store the series under.")] = None,
    kind: Annotated[flags.MarketKind | None, typer.Option(help=flags.KIND_HELP)] = None,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show it, but store nothing.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Add prices to the store, all or nothing."""
    options = flags.read_options(locals())
    from jobs.cli.imports import import_files

    import_files(
        load(config),
        files,
        options,
        market=market,
        kind=kind.value if kind else None,
        dry_run=dry_run,
    )


@command("accept")
def accept(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    date: Annotated[datetime, typer.Argument(formats=flags.ISO_DATE, metavar="DATE")],
    value: Annotated[float | None, typer.Option(help="Which close, if the day has two.")] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Release a close that the checks held back."""
    from jobs.cli.imports import accept_close

    accept_close(load(config), market, date.date(), value)
