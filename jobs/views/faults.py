"""The faults for which `glks status --check` fails."""

from datetime import UTC, datetime, timedelta

from jobs.config.cron import cron_trigger
from jobs.health.commands import UNIVERSE_PREFIX, has_gone_stale, is_resting
from jobs.views.store_view import StoreView
from store.repository.backend.location import was_written_from_here
from store.repository.records.ledger import Run

GRACE = timedelta(hours=2)  # How late a run may be before it is overdue.
# Used if a run did not record when the next is due. It allows for a schedule that skips weekends.
LONGEST_PAUSE = timedelta(days=3)


def check_faults(view: StoreView) -> list[str]:
    """Return the faults of the runs, and then the markets that have failed or are stale."""
    faults = run_faults(view)
    for name, market in view.catalog.markets.items():
        if name in view.failures and not is_resting(market.labels):
            faults.append(f"{name} failed: {view.failures[name]}")
        elif has_gone_stale(market, view.now):
            last = market.last_unfrozen or market.last_close
            lack = f"no new close after {last}" if last else "no prices"
            faults.append(f"{name} is stale: it has {lack}.")
    return faults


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
        f'The universe "{name.removeprefix(UNIVERSE_PREFIX)}" failed: {why}'
        for name, why in run.failed_markets.items()
        if name.startswith(UNIVERSE_PREFIX) and name not in view.catalog.markets
    ]
    faults += run.notes
    # A run's start is by the real clock, whatever day `--as-of` named, so this must be too.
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
