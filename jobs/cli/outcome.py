"""Print what a run or another change did."""

from jobs.alerts.messages import describe_alert
from jobs.nightly.night import Outcome
from jobs.terminal import say
from jobs.text import counted
from jobs.views.status import DOUBTS, MOST_HELD_SHOWN
from monitor.cube.schema import Quality
from store.repository.catalog import Catalog, Market
from store.repository.ledger import Run


def print_held(name: str, market: Market | None) -> None:
    held = market.held if market else ()
    say(*(f"{name}: held back {close.day}: {close.reason}" for close in held[:MOST_HELD_SHOWN]))
    if len(held) > MOST_HELD_SHOWN:
        say(f"{name}: held back {len(held) - MOST_HELD_SHOWN} more; `glks status --json` lists all")


def print_live_alerts(before: Catalog, after: Catalog) -> None:
    for alert in after.live_alerts_since(before):
        say(describe_alert(alert, after.markets[alert.market].kind))


def print_night(outcome: Outcome) -> None:
    """Print what a run found. What went wrong is for `problems_of`."""
    print_live_alerts(outcome.before, outcome.after)
    for name, market in outcome.after.markets.items():
        print_held(name, market)
        if market.last_quality in (Quality.TOO_LITTLE_HISTORY, Quality.UNCHANGED_CLOSES):
            say(f"{name} has no estimate to alert on: {DOUBTS[market.last_quality]}")
    failed = outcome.run.failed_markets
    say(*(f"{name} {trouble}" for name, trouble in outcome.troubles.items() if name not in failed))
    say(f"Run {summarise(outcome.run)}")


def summarise(run: Run) -> str:
    counts = [counted(run.new_closes, "new close"), f"{run.revised_closes:,} revised"]
    counts += [f"{counted(run.cells_computed, 'cell')} computed", counted(run.live_alerts, "alert")]
    return f"{run.id}: {run.outcome} in {run.seconds:.1f} s. {', '.join(counts)}."


def problems_of(run: Run) -> list[str]:
    problems = [f"Market {name} failed: {why}" for name, why in run.failed_markets.items()]
    problems += [
        f"Target {name} failed, and will be retried: {why}"
        for name, why in run.failed_targets.items()
    ]
    return problems + [f"Error: {error}" for error in run.errors]
