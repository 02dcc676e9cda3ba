"""Commands that change stored prices by hand."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load


@command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="Price files, or folders of them.")],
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
) -> int:
    """Add prices to the store, in one step that `undo` can take back."""
    options = flags.read_options(locals())
    from jobs.cli.imports import import_files

    return import_files(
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
    from jobs.cli.outcome import print_repair
    from jobs.nightly.repairs import accept_close

    print_repair(accept_close(load(config), market, date.date(), value), [market])


@command("remove")
def remove(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    first: Annotated[datetime | None, flags.date_option("--from", "The first day to go.")] = None,
    last: Annotated[datetime | None, flags.date_option("--to", "The last day to go.")] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Remove a market, or some of its closes."""
    from jobs.cli.outcome import print_repair
    from jobs.nightly import repairs
    from jobs.terminal import say

    loaded = load(config)
    period = flags.span(first, last)
    print_repair(repairs.remove(loaded, market, period))
    if first or last:
        say("Each stays out, whatever its source says, until you `glks accept` it.")
    elif market in loaded.markets or loaded.universes:
        say(f"If the config still gives {market} a source, the next run starts it afresh.")


@command("rename")
def rename(
    old: Annotated[str, typer.Argument(help="The market's name.")],
    new: Annotated[str, typer.Argument(help="Its new name.")],
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Rename a market. It keeps its history and alerts."""
    from jobs.cli.outcome import print_repair
    from jobs.nightly import repairs
    from jobs.terminal import say

    loaded = load(config)
    print_repair(repairs.rename(loaded, old, new))
    if old in loaded.markets or (loaded.universes and new not in loaded.markets):
        say(f"Rename it at its source or in the config too, or the next run starts {old} afresh.")


@command("undo")
def undo(
    run: Annotated[
        str | None, typer.Argument(help="An id from `glks runs`. By default the last change.")
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Put prices and cube back to before the last change, or before RUN."""
    from jobs.cli.outcome import print_repair
    from jobs.nightly import repairs

    print_repair(repairs.undo(load(config), run))
