"""`glks accept`, `remove`, `rename` and `undo` change stored prices, and `runs` lists changes."""

from __future__ import annotations

from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load, load_for_reading
from jobs.cli.run import MOST_HELD_SHOWN, print_live_changes
from jobs.errors import UsageError
from jobs.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from jobs.edits.repairs import Repair
    from store.repository.records.catalog import Market


@command("accept")
def accept(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    date: Annotated[datetime, typer.Argument(formats=flags.ISO_DATE, metavar="DATE")],
    value: Annotated[float | None, typer.Option(help="Which close, if the day has two.")] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="NEW:OLD", help="The day's jump was a split, such as 3:2 or 1:10."),
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Accept a day's held close or jump, declare its split, or let a refused source join."""
    from jobs.edits import repairs

    if split is None:
        repair = repairs.accept(load(config), market, date.date(), value)
    elif value is None:
        repair = repairs.declare_split(load(config), market, date.date(), split)
    else:
        raise UsageError("give --value or --split, not both")
    print_repair(repair, held_of=market)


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
    from jobs.edits import repairs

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
    from jobs.edits import repairs

    loaded = load(config)
    print_repair(repairs.rename(loaded, old, new, before.date() if before else None))
    has_source = old in loaded.markets or (loaded.universes and new not in loaded.markets)
    if has_source and not before:
        say(
            f"Rename it at its source or in the config too, or the next run starts {old} afresh.",
            f"If old daily files still name {old}, set retired = true for it in the config.",
        )


@command("undo")
def undo(
    run: Annotated[
        str | None, typer.Argument(help="An id from `glks runs`. By default the last change.")
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Put prices and cube back to before the last change, or before RUN."""
    from jobs.edits import repairs

    print_repair(repairs.undo(load(config), run))


def print_repair(repair: Repair, held_of: str | None = None) -> None:
    """Print what a repair changed, and the held closes of the market `held_of`."""
    print_live_changes(repair.live_changes, repair.backgrounds)
    say(f"{repair.summary}.")
    if held_of:
        print_held(held_of, repair.catalog.markets[held_of])
    say(
        f"This is change {repair.run}; `glks undo` takes it back."
        if repair.run
        else "Nothing changed."
    )


def print_held(name: str, market: Market) -> None:
    from jobs.health.commands import advice_on_start

    for close in market.held[:MOST_HELD_SHOWN]:
        say(f"{name}: held back {close.day}: {close.reason}")
    if more := len(market.held[MOST_HELD_SHOWN:]):
        say(f"{name}: held back {more} more; `glks status --json` lists all")
    if advice := advice_on_start(name, market):
        say(f"{name}: {advice}")


@command("runs")
def runs(
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """List the runs and repairs that the store keeps, newest first."""
    from jobs.views.runs import kept_runs

    kept = kept_runs(load_for_reading(config, store).store)
    if as_json:
        print_json([asdict(run) for run in kept])
    elif kept:
        rows = ([run.id, run.night, run.action, run.outcome, run.summary] for run in kept)
        print_table(["id", "night", "action", "outcome", "what"], rows, wrap_last=True)
    else:
        say("No run yet. Start one with `glks run`.")
