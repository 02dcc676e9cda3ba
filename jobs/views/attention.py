"""What needs a person's attention, in the markets and in the runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from jobs.alerts.health import UNIVERSE_PREFIX, advice_on_start, why_frozen
from jobs.config.cron import cron_trigger
from jobs.views.status import MOST_HELD_SHOWN, MarketStatus
from jobs.views.store_view import StoreView
from store.prices.records import Held, Suspicion
from store.repository.catalog import Market
from store.repository.ledger import Run
from store.repository.location import was_written_from_here

GRACE = timedelta(hours=2)
# For a run that did not note when the next is due. It covers a schedule that skips weekends.
LONGEST_PAUSE = timedelta(days=3)

# The most urgent first.
LABELS = ("failed", "stale", "frozen", "no estimate", "held back", "split?")


@dataclass(frozen=True)
class Concern:
    market: str
    label: str
    detail: str


def concerns_of(view: StoreView, statuses: Iterable[MarketStatus]) -> list[Concern]:
    """Retired markets have none."""
    found = [
        Concern(status.market, label, detail)
        for status in statuses
        if not status.retired
        for label, detail in _concerns(status, view.catalog.markets[status.market])
    ]
    # Suspected splits stay on the list for good, and their details begin with their day.
    splits = sorted((c for c in found if c.label == "split?"), key=lambda c: c.detail, reverse=True)
    others = (c for c in found if c.label != "split?")
    return [*sorted(others, key=lambda concern: LABELS.index(concern.label)), *splits]


def _concerns(status: MarketStatus, market: Market) -> Iterator[tuple[str, str]]:
    if status.error:
        yield "failed", status.error
    if market.last_unfrozen:
        yield "frozen", why_frozen(market)
    elif status.stale and (market.last_close or not status.error):
        yield "stale", f"no close after {market.last_close}" if market.last_close else "no prices"
    if market.lost_estimate and not market.last_unfrozen:
        last = f"; its last estimate is of {status.date}" if status.date else ""
        yield "no estimate", f"{status.doubt}{last}"
    held = [close for close in market.held if close.suspicion is not Suspicion.REMOVED]
    for detail in held_details(held):
        yield "held back", detail
    if advice := advice_on_start(status.market, market):
        yield "held back", f"because {advice}"
    for jump in market.jumps[-MOST_HELD_SHOWN:]:
        yield "split?", f"on {jump.day} {jump.reason}"


def held_details(held: Sequence[Held]) -> list[str]:
    details = [f"{close.day}: {close.reason}" for close in held[:MOST_HELD_SHOWN]]
    if len(held) > MOST_HELD_SHOWN:
        details.append(f"{len(held) - MOST_HELD_SHOWN} more; `glks status --json` lists all")
    return details


def notes_by_market(
    statuses: Iterable[MarketStatus], concerns: Iterable[Concern]
) -> dict[str, list[str]]:
    """Return the few words that must stand beside each market's numbers."""
    labels: dict[str, list[str]] = {}
    for concern in concerns:
        labels.setdefault(concern.market, []).append(concern.label)
    notes = {}
    for status in statuses:
        own = labels.get(status.market, [])
        if status.retired:
            own = ["departed" if status.departed else "retired"]
        elif not status.last_close:
            own = [*(label for label in own if label != "stale"), "no prices"]
        elif status.doubt and "frozen" not in own:
            own = [*(label for label in own if label != "no estimate"), status.doubt]
        notes[status.market] = list(dict.fromkeys(own))
    return notes


def run_faults(view: StoreView) -> list[str]:
    """Say what is wrong with the runs, apart from the markets that failed."""
    run = view.last_run
    if view.snapshot is None and was_written_from_here(view.config.store):
        return [f"The store {view.config.store} is gone. Is its disk mounted?"]
    if run is None:
        return ["No run yet. Start one with `glks run`."]
    how = "failed" if run.outcome == "failed" else "was only partly done"
    faults = [f"The last run {how}: {error}" for error in run.errors]
    faults += [
        f"The last run could not reach the target {name}: {why}"
        for name, why in run.failed_targets.items()
    ]
    faults += [
        f"The universe {name.removeprefix(UNIVERSE_PREFIX)} failed: {why}"
        for name, why in run.failed_markets.items()
        if name.startswith(UNIVERSE_PREFIX) and name not in view.catalog.markets
    ]
    faults += run.notes
    # By the real clock, as a run's start is, whatever day `--as-of` names.
    due = _next_due(view, run)
    if due and datetime.now(UTC) > due + GRACE + timedelta(seconds=run.seconds):
        faults.append(f"A run is overdue: it was due by {due.astimezone(UTC):%Y-%m-%d %H:%M} UTC.")
    return faults


def _next_due(view: StoreView, run: Run) -> datetime | None:
    schedule = view.config.schedule
    if "cron" in schedule.model_fields_set:
        trigger = cron_trigger(schedule.cron, schedule.timezone)
        due: datetime | None = trigger.get_next_fire_time(run.started, run.started)
        return due
    # The default schedule may not be the one in use: another scheduler may run at any hour.
    return max(run.next_due or run.started + LONGEST_PAUSE, run.started + timedelta(days=1))


def check_faults(view: StoreView, statuses: Iterable[MarketStatus]) -> list[str]:
    """Return the reasons for which `glks status --check` fails."""
    faults = run_faults(view)
    for status in statuses:
        market = view.catalog.markets[status.market]
        last = market.last_unfrozen or market.last_close
        if status.error and not status.retired:
            faults.append(f"{status.market} failed: {status.error}")
        elif status.stale:
            lack = f"no new close after {last}" if last else "no prices"
            faults.append(f"{status.market} is stale: it has {lack}.")
    return faults
