"""Print what a run or another change did."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from jobs.alerts.health import UNIVERSE_PREFIX, advice_on_start, is_resting
from jobs.alerts.wording import describe
from jobs.terminal import say
from jobs.text import closes_changed, counted
from jobs.views.attention import held_details
from jobs.views.status import MOST_HELD_SHOWN
from monitor.cube.schema import Quality
from store.repository.catalog import LogEntry, Market
from store.repository.ledger import Run

if TYPE_CHECKING:
    from jobs.nightly.outcome import Outcome
    from jobs.nightly.repairs import Repair

MOST_MARKETS_SHOWN = 20


def print_held(name: str, market: Market | None) -> None:
    say(*_held_lines(name, market) if market else ())


def _held_lines(name: str, market: Market) -> list[str]:
    lines = [f"{name}: held back {detail}" for detail in held_details(market.held)]
    return lines + [f"{name}: {advice}" for advice in filter(None, [advice_on_start(name, market)])]


def _print_changes(changes: Sequence[LogEntry], markets: Mapping[str, Market]) -> None:
    ordered = sorted(changes, key=lambda entry: (entry.date, entry.market))
    say(
        *(
            describe(entry, markets[entry.market].kind)
            for entry in ordered
            if entry.market in markets
        )
    )


def print_repair(repair: "Repair", held_of: Iterable[str] = ()) -> None:
    _print_changes(repair.live_changes, repair.catalog.markets)
    say(f"{repair.summary}.")
    for name in held_of:
        print_held(name, repair.catalog.markets.get(name))
    say(
        f"This is change {repair.run}; `glks undo` takes it back."
        if repair.run
        else "Nothing changed."
    )


def print_night(outcome: "Outcome") -> None:
    """Print what a run found. What went wrong is for `problems_of`."""
    _print_changes(outcome.live_changes, outcome.after.markets)
    notes = filter(None, (_notes(name, outcome) for name in outcome.after.markets))
    for lines in islice(notes, MOST_MARKETS_SHOWN):
        say(*lines)
    if more := sum(1 for _ in notes):
        say(f"There are notes on {counted(more, 'more market')}: see `glks status`.")
    say(f"Run {summarise(outcome.run)}")


def _notes(name: str, outcome: "Outcome") -> list[str]:
    market, before = outcome.after.markets[name], outcome.before.markets.get(name)
    if is_resting(market.labels):
        left = market.labels.departed and before and not before.labels.departed
        return [f"{name} has left the universe {market.labels.universe}."] if left else []
    lines = _held_lines(name, market)
    jumps = [jump for jump in market.jumps if not before or jump not in before.jumps]
    lines += [f"{name}: on {jump.day} {jump.reason}" for jump in jumps[:MOST_HELD_SHOWN]]
    if name in outcome.troubles and name not in outcome.run.failed_markets:
        lines.append(f"{name} {outcome.troubles[name]}")
    young = not (market.lost_estimate or market.last_unfrozen)
    if young and market.last_quality and not (quality := Quality(market.last_quality)).has_estimate:
        lines.append(f"{name} has no estimate to alert on: {quality.wording}")
    return lines


def summarise(run: Run) -> str:
    counts = [closes_changed(run.new_closes, run.revised_closes)]
    counts += [f"{counted(run.cells_computed, 'cell')} computed", counted(run.live_alerts, "alert")]
    counts += [counted(run.live_warnings, "early warning")] * bool(run.live_warnings)
    return f"{run.id}: {run.outcome} in {run.seconds:.1f} s. {', '.join(counts)}."


def problems_of(run: Run) -> list[str]:
    problems = [
        f"{'' if name.startswith(UNIVERSE_PREFIX) else 'Market '}{name} failed: {why}"
        for name, why in run.failed_markets.items()
    ]
    problems += [
        f"Target {name} failed, and will be retried: {why}"
        for name, why in run.failed_targets.items()
    ]
    return problems + [f"Error: {error}" for error in run.errors]
