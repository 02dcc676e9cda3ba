"""`glks run` and `schedule`: do one night and print what it found, or stay up and do each night."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import date, datetime
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.errors import ExitStatus, UsageError
from jobs.terminal import complain, say, set_up_output
from jobs.text import closes_changed, counted

if TYPE_CHECKING:
    from jobs.alerts.background import Backgrounds
    from jobs.night.outcome import Outcome
    from store.prices.records import Held
    from store.repository.records.catalog import Market
    from store.repository.records.ledger import Run
    from store.repository.records.signals import LogEntry

MOST_MARKETS_SHOWN = 20
MOST_HELD_SHOWN = 5


@command("run")
def run(
    as_of: Annotated[
        datetime | None,
        flags.date_option("--as-of", "The date to use as today. Later prices are not read."),
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Update the store once: read new prices, estimate H, and send alerts."""
    from jobs.night.night import run_config

    outcome = run_config(config, as_of.date() if as_of else None, may_spawn=True)
    if as_of:
        _say_if_store_is_ahead(outcome)
    print_night(outcome)
    return finish_run(outcome.run)


def _say_if_store_is_ahead(outcome: Outcome) -> None:
    newest = outcome.before.newest_close
    if newest and newest > outcome.run.today:
        say(f"The store already has closes up to {newest}, and --as-of does not turn it back.")


def finish_run(run: Run) -> int:
    """Print what went wrong in a run, and return its exit status."""
    complain(*problems_of(run))
    return ExitStatus[run.outcome.upper().replace(" ", "_")]


def print_night(outcome: Outcome) -> None:
    """Print what a run found. `finish_run` prints what went wrong."""
    if outcome.backgrounds:
        print_live_changes(outcome.live_changes, outcome.backgrounds)
    notes = filter(None, (_notes(name, outcome) for name in outcome.after.markets))
    for lines in islice(notes, MOST_MARKETS_SHOWN):
        say(*lines)
    if more := sum(1 for _ in notes):
        say(f"There are notes on {counted(more, 'more market')}: see `glks status`.")
    say(f"Run {summarise(outcome.run)}")


def _notes(name: str, outcome: Outcome) -> list[str]:
    """Return what happened to a market tonight. `glks status` shows what is left from before."""
    from jobs.health.commands import describe_departure, describe_resumption, is_resting
    from monitor.cube.schema import Quality

    market, before = outcome.after.markets[name], outcome.before.markets.get(name)
    if is_resting(market.labels):
        left = market.labels.departed and not (before and before.labels.departed)
        return [describe_departure(name, market)] if left else []
    lines = _new_doubts(name, market, before) if market is not before else []
    if market.resumed and not (before and before.resumed == market.resumed):
        lines.append(describe_resumption(name, market.resumed))
    if name in outcome.new_troubles and name not in outcome.run.failed_markets:
        lines.append(f"{name} {outcome.troubles[name]}")
    quality = Quality(market.last_quality or 0)
    is_young = not (quality.has_estimate or market.lost_estimate or market.last_unfrozen)
    if before is None and is_young:
        lines.append(f"{name} has no estimate to alert on: {quality.wording}")
    return lines


def _new_doubts(name: str, market: Market, before: Market | None) -> list[str]:
    """Describe the closes that were held tonight, and the new jumps.

    After a first backfill, only the recent ones are described.
    """
    from store.prices.records import RECENT

    held_days = {close.day for close in before.held} if before else set()
    jump_days = {jump.day for jump in before.jumps} if before else set()
    since = market.last_close - RECENT if market.last_close and not before else date.min
    held = tuple(close for close in market.held if close.day not in held_days)
    held = tuple(close for close in held if close.day >= since)
    jumps = [jump for jump in market.open_jumps if jump.day not in jump_days and jump.day >= since]
    lines = held_lines(name, market, held) if held else []
    return lines + [f"{name}: on {jump.day} {jump.reason}" for jump in jumps[:MOST_HELD_SHOWN]]


def summarise(run: Run) -> str:
    counts = [closes_changed(run.new_closes, run.revised_closes)]
    counts += [f"{counted(run.cells_computed, 'cell')} computed", counted(run.live_alerts, "alert")]
    if run.live_warnings:
        counts.append(f"{counted(run.live_warnings, 'early warning')} began or ended")
    return f"{run.id}: {run.outcome} in {run.seconds:.1f} s. {', '.join(counts)}."


def problems_of(run: Run) -> list[str]:
    from jobs.health.commands import UNIVERSE_PREFIX

    problems = [
        f"{'' if name.startswith(UNIVERSE_PREFIX) else 'Market '}{name} failed: {why}"
        for name, why in run.failed_markets.items()
    ]
    problems += [
        f"Target {name} failed, and will be retried: {why}"
        for name, why in run.failed_targets.items()
    ]
    return problems + [f"Error: {error}" for error in run.errors]


def held_lines(name: str, market: Market, held: Sequence[Held] | None = None) -> list[str]:
    """Describe some of a market's held closes, by default all."""
    from jobs.health.commands import advice_on_start

    lines = [f"{name}: held back {detail}" for detail in _held_details(held or market.held)]
    return lines + [f"{name}: {advice}" for advice in filter(None, [advice_on_start(name, market)])]


def print_live_changes(changes: Sequence[LogEntry], backgrounds: Backgrounds) -> None:
    from jobs.alerts.wording import describe

    markets = backgrounds.of({entry.market for entry in changes})
    ordered = sorted(changes, key=lambda entry: (entry.date, entry.market))
    say(*(describe(entry, markets[entry.market]) for entry in ordered if entry.market in markets))


def _held_details(held: Sequence[Held]) -> list[str]:
    details = [f"{close.day}: {close.reason}" for close in held[:MOST_HELD_SHOWN]]
    if len(held) > MOST_HELD_SHOWN:
        details.append(f"{len(held) - MOST_HELD_SHOWN} more; `glks status --json` lists all")
    return details


@command("schedule")
def schedule(config: flags.ConfigPath = DEFAULT_CONFIG) -> None:
    """Run once now, and then at every time in the schedule, until stopped."""
    from jobs.alerts.delivery import check_targets
    from jobs.night.outcome import report_lost_scheduled_run, report_refused_run
    from jobs.night.schedule import serve

    set_up_output(timestamps=True)
    try:
        loaded = load(config)
        check_targets(loaded.alerts.targets)
    # After a reboot nobody may be watching, so report it to the targets.
    except UsageError as error:
        report_refused_run(config, f"the scheduler could not start: {error}")
        raise
    # A process for each night, so that no cache or leak outlives it, and config edits take effect.
    # -P keeps a folder named jobs or store in the working directory from shadowing ours.
    serve(
        [sys.executable, "-P", "-m", "jobs", "run", "--config", str(config.absolute())],
        cron=loaded.schedule.cron,
        timezone=loaded.schedule.timezone,
        on_lost_run=lambda reason: report_lost_scheduled_run(loaded, reason),
    )
