"""`glks run` and `schedule`: do one night and print what it found, or stay up and do each night."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, MAY_FORK, command, load
from jobs.errors import ExitStatus, UsageError, finding_of
from jobs.night import deadline
from jobs.terminal import complain, say, set_up_output
from jobs.text import closes_changed, counted

if TYPE_CHECKING:
    from jobs.alerts.background import Backgrounds
    from jobs.night.outcome import Outcome
    from store.repository.records.ledger import Run
    from store.repository.records.signals import LogEntry

MOST_MARKETS_SHOWN = 20
MOST_HELD_SHOWN = 5
_EXIT_STATUSES = {
    "done": ExitStatus.DONE,
    "partly done": ExitStatus.PARTLY_DONE,
    "failed": ExitStatus.FAILED,
}
# How the line for a failure begins, by the kind of its subject.
_FAILURE_OPENINGS = {
    "market": "Market {} failed",
    "universe": "{} failed",
    "target": "Target {} failed, and will be retried",
    "run": "Error",
}


def _check_hours(hours: float) -> float:
    if not hours > 0:
        raise typer.BadParameter("it must be above 0")
    return hours


MaxHours = Annotated[
    float, typer.Option(callback=_check_hours, help="Stop a run that takes longer than this.")
]


@command("run")
def run(
    context: typer.Context,
    as_of: Annotated[
        datetime | None,
        flags.date_option("--as-of", "The date to use as today. Later prices are not read."),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Read every source in full, and compare all of it.")
    ] = False,
    max_hours: MaxHours = deadline.MAX_HOURS,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Update the store once: read new prices, estimate H, and send alerts."""
    if context.obj == MAY_FORK:
        status = deadline.fork_and_watch(max_hours * 3600, partial(_report_lost, config))
        if status is not None:
            return status
    from jobs.night.night import run_config

    outcome = run_config(config, as_of.date() if as_of else None, may_spawn=True, full=full)
    if as_of:
        _say_if_store_is_ahead(outcome)
    print_night(outcome)
    return finish_run(outcome.run)


def _report_lost(config: Path, lost: deadline.LostRunError) -> None:
    from jobs.night.outcome import report_refused_run

    report_refused_run(config, finding_of(lost))


def _say_if_store_is_ahead(outcome: Outcome) -> None:
    newest = outcome.before.newest_close
    if newest and newest > outcome.run.today:
        say(f"The store already has closes up to {newest}, and --as-of does not turn it back.")


def finish_run(run: Run) -> int:
    """Print what went wrong in a run, and return its exit status."""
    for kind, opening in _FAILURE_OPENINGS.items():
        failures = (failure for failure in run.failures if failure.subject.kind == kind)
        lines = (f"{opening.format(each.subject.label)}: {each.detail}" for each in failures)
        complain(*dict.fromkeys(lines))
    return _EXIT_STATUSES[run.outcome]


def print_night(outcome: Outcome) -> None:
    """Print what a run found. `finish_run` prints what went wrong."""
    if outcome.backgrounds:
        print_live_changes(outcome.live_changes, outcome.backgrounds)
    notes = list(_notes(outcome).values())
    for lines in notes[:MOST_MARKETS_SHOWN]:
        say(*lines[:MOST_HELD_SHOWN])
    if more := len(notes[MOST_MARKETS_SHOWN:]):
        say(f"There are notes on {counted(more, 'more market')}: see `glks status`.")
    say(f"Run {summarise(outcome.run)}")


def _notes(outcome: Outcome) -> dict[str, list[str]]:
    """Return what is new tonight, by subject. `glks status` shows what is left from before."""
    from jobs.health.wording import describe_news
    from monitor.cube.schema import Quality

    before, markets = outcome.before.markets, outcome.after.markets
    notes = defaultdict(list)
    for problem in outcome.new_problems:
        label = problem.subject.label
        # A first backfill can find many doubts that are years old.
        is_shown = label in before or not problem.is_past or problem.category == "departed"
        if is_shown and problem.category not in ("failed", "fault"):
            notes[label].append(describe_news([problem], markets.get(label), outcome.clock.now))
    for name, market in markets.items():
        is_new = name not in before or market.has_other_weights(before[name])
        if not is_new or market.labels.is_resting:
            continue
        quality = Quality(market.last_quality or 0)
        if not (quality.has_estimate or market.lost_estimate or market.last_unfrozen):
            notes[name].append(f"{name} has no estimate to alert on: {market.doubt}")
    return notes


def summarise(run: Run) -> str:
    counts = [closes_changed(run.new_closes, run.revised_closes)]
    counts += [f"{counted(run.cells_computed, 'cell')} computed", counted(run.live_alerts, "alert")]
    if run.live_warnings:
        counts.append(f"{counted(run.live_warnings, 'early warning')} began or ended")
    return f"{run.id}: {run.outcome} in {run.seconds:.1f} s. {', '.join(counts)}."


def print_live_changes(changes: Sequence[LogEntry], backgrounds: Backgrounds) -> None:
    from jobs.alerts.wording import describe

    markets = backgrounds.of({entry.market for entry in changes})
    ordered = sorted(changes, key=lambda entry: (entry.date, entry.market))
    say(*(describe(entry, markets[entry.market]) for entry in ordered if entry.market in markets))


@command("schedule")
def schedule(
    max_hours: MaxHours = deadline.MAX_HOURS, config: flags.ConfigPath = DEFAULT_CONFIG
) -> None:
    """Run once now, and then at every time in the schedule, until stopped."""
    from jobs.alerts.delivery import check_targets
    from jobs.night.outcome import report_lost_scheduled_run, report_refused_run
    from jobs.night.schedule import serve
    from store.prices.records import Finding

    set_up_output(timestamps=True)
    try:
        loaded = load(config)
        check_targets(loaded.alerts.targets)
    # After a reboot nobody may be watching, so report it to the targets.
    except UsageError as error:
        detail = f"the scheduler could not start: {error}"
        report_refused_run(config, Finding(code=error.code, detail=detail))
        raise
    # A process for each night, so that no cache or leak outlives it, and config edits take effect.
    # -P keeps a folder named jobs or store in the working directory from shadowing ours.
    serve(
        [sys.executable, "-P", "-m", "jobs", "run", "--config", str(config.absolute())],
        cron=loaded.schedule.cron,
        timezone=loaded.schedule.timezone,
        time_limit=max_hours * 3600,
        on_lost_run=lambda lost: report_lost_scheduled_run(loaded, finding_of(lost)),
    )
