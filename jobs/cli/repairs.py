"""`glks accept`, `remove`, `rename` and `undo`: change stored prices by hand."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.cli.run import held_lines, print_live_changes
from jobs.terminal import say

if TYPE_CHECKING:
    from jobs.nightly.repairs import Repair
    from store.repository.catalog import Market


@command("accept")
def accept(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    date: Annotated[datetime, typer.Argument(formats=flags.ISO_DATE, metavar="DATE")],
    value: Annotated[float | None, typer.Option(help="Which close, if the day has two.")] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Accept a day's held close or its jump, or let a refused source join from that day."""
    from jobs.nightly import repairs

    print_repair(repairs.accept(load(config), market, date.date(), value), [market])


@command("remove")
def remove(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    first: Annotated[
        datetime | None, flags.date_option("--from", "The first day to remove.")
    ] = None,
    last: Annotated[datetime | None, flags.date_option("--to", "The last day to remove.")] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Remove a market, or some of its closes."""
    from jobs.nightly import repairs

    loaded = load(config)
    period = flags.span(first, last)
    print_repair(repairs.remove(loaded, market, period))
    if first or last:
        say("A removed close stays out, whatever its source says, until you `glks accept` it.")
    elif market in loaded.markets or loaded.universes:
        say(f"If the config still gives {market} a source, the next run starts it afresh.")


@command("rename")
def rename(
    old: Annotated[str, typer.Argument(help="The market's name.")],
    new: Annotated[str, typer.Argument(help="Its new name.")],
    before: Annotated[
        datetime | None,
        flags.date_option("--before", "Move only the closes before this day, for a reused ticker."),
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Rename a market. It keeps its history and alerts."""
    from jobs.nightly import repairs

    loaded = load(config)
    print_repair(repairs.rename(loaded, old, new, before.date() if before else None))
    has_source = old in loaded.markets or (loaded.universes and new not in loaded.markets)
    if has_source and not before:
        say(f"Rename it at its source or in the config too, or the next run starts {old} afresh.")


@command("undo")
def undo(
    run: Annotated[
        str | None, typer.Argument(help="An id from `glks runs`. By default the last change.")
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Put prices and cube back to before the last change, or before RUN."""
    from jobs.nightly import repairs

    print_repair(repairs.undo(load(config), run))


def print_repair(repair: Repair, held_of: Iterable[str] = ()) -> None:
    """Print what a repair changed, and the held closes of the markets named in `held_of`."""
    print_live_changes(repair.live_changes, repair.backgrounds)
    say(f"{repair.summary}.")
    for name in held_of:
        print_held(name, repair.catalog.markets.get(name))
    say(
        f"This is change {repair.run}; `glks undo` takes it back."
        if repair.run
        else "Nothing changed."
    )


def print_held(name: str, market: Market | None) -> None:
    say(*held_lines(name, market) if market else ())
