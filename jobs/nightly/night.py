"""One night: fetch, check, append, compute what is missing, commit, and alert."""

import logging
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any

from jobs.alerts.delivery import check_targets
from jobs.alerts.health import troubles
from jobs.alerts.targets import ping
from jobs.config import Config, load_config
from jobs.config.cron import cron_trigger
from jobs.errors import UsageError, unexpected
from jobs.nightly.clock import Clock
from jobs.nightly.cluster import Workers
from jobs.nightly.marker import mark_reported
from jobs.nightly.outcome import Outcome, record, record_and_alert, report_refused_run
from jobs.nightly.sources import Planner
from jobs.nightly.update import Update
from jobs.nightly.writing import Writer, duplicate_market_warnings, open_for_writing
from store.errors import StoreError
from store.repository.catalog import Labels
from store.repository.ledger import Ledger, Run
from store.repository.location import storage_errors
from store.repository.snapshots import expire_nights

log = logging.getLogger(__name__)


def run_config(path: Path, as_of: date | None, **options: Any) -> Outcome:
    """Do the night of a config file. Whatever is raised is first announced, if that can be done."""
    try:
        outcome = run_night(load_config(path), as_of, **options)
    except Exception as error:
        cause = str(error) if isinstance(error, UsageError) else unexpected(error)
        if report_refused_run(path, cause):
            mark_reported()
        raise
    mark_reported()
    return outcome


def run_night(
    config: Config, as_of: date | None = None, *, client: Any = None, may_spawn: bool = False
) -> Outcome:
    """Do one night's work. Failures are not raised: they are recorded, and sent to the targets."""
    check_targets(config.alerts.targets)
    clock = Clock.begin(as_of)
    outcome = Outcome.begin(config, clock)
    run = outcome.run
    run.next_due = _next_due(config)
    with (
        outcome.notifying_store_failures(),
        open_for_writing(config.store, config.settings, config.alerts, run.id) as writer,
    ):
        outcome.opened(writer.pending.base.catalog, writer.ledger)
        with (
            outcome.recording_failures(),
            Workers(config.compute, client, may_spawn=may_spawn) as workers,
        ):
            update = Update(writer.pending, workers, run, live_changes=outcome.live_changes)
            _take_in_sources(config, clock, update, outcome.read)
        outcome.after = writer.pending.base.catalog
        outcome.troubles = troubles(outcome.after.markets, run.failed_markets, clock.now)
        record_and_alert(writer.repository, outcome, replay=_is_replay(clock, writer.ledger))
        _tidy_up(config, clock, writer, outcome)
    _send_heartbeat(config.schedule.heartbeat, run)
    return outcome


def _take_in_sources(config: Config, clock: Clock, update: Update, read: set[str]) -> None:
    catalog, run = update.pending.catalog, update.run
    known = {name: market.labels for name, market in catalog.markets.items()}
    planner = Planner(
        config.markets, config.universes, config.path.parent, catalog.markets, clock, update.workers
    )
    # A second round, which is rare, takes up the universes' files that have changed their series.
    for _ in range(2):
        plan, update.moved = planner.plan(update.moved), []
        labels = partial(_labels, config, plan.found)
        run.failed_markets |= plan.failures
        update.remarks += plan.remarks
        read.update(plan.orders)
        update.apply(plan.orders, labels)
        update.relabel(list(catalog.markets), labels)
        update.commit()
        if not update.moved:
            break
    # A new market may be one of those that have no source, or have just lost theirs.
    unfed = [
        name
        for name, labels in known.items()
        if not (
            name in read or name in config.markets or name in run.failed_markets or labels.departed
        )
    ]
    update.remarks += duplicate_market_warnings(
        update.pending.base, catalog.markets.keys() - known, unfed
    )
    for remark in dict.fromkeys(update.remarks):
        log.warning("%s", remark)


def _labels(config: Config, found: dict[str, Labels], name: str) -> Labels:
    return config.labels_of(name, found.get(name) or Labels())


def _next_due(config: Config) -> datetime | None:
    trigger = cron_trigger(config.schedule.cron, config.schedule.timezone)
    due: datetime | None = trigger.get_next_fire_time(None, datetime.now(UTC))
    return due


def _is_replay(clock: Clock, ledger: Ledger) -> bool:
    """Whether `--as-of` goes back behind the day for which the markets were last judged."""
    days = [run.today for run in ledger.runs if run.outcome != "failed"]
    judged = ledger.judged_on or max(days, default=date.min)
    return clock.as_of is not None and clock.as_of < judged


def _tidy_up(config: Config, clock: Clock, writer: Writer, outcome: Outcome) -> None:
    """Free old nights and rewrite the report. Neither may hold up an alert."""
    run = outcome.run
    errors = len(run.errors)
    try:
        with storage_errors(config.store, "free old nights in"):
            expire_nights(writer.repository, config.keep_days, run.today)
    except StoreError as error:
        run.errors.append(str(error))
    if config.report and any(market.closes for market in outcome.after.markets.values()):
        from jobs.views.report import write_report
        from jobs.views.store_view import StoreView

        try:
            view = StoreView.of(config, writer.pending.base, outcome.ledger, clock.now)
            write_report(view, config.report, cached_for=writer.repository)
        except (UsageError, StoreError) as error:
            run.errors.append(str(error))
        except Exception as error:  # The night itself has not failed.
            log.exception("The report hit an unexpected error.")
            run.errors.append(f"the report was not written: {unexpected(error)}")
    if len(run.errors) > errors:
        record(writer.repository, outcome)


def _send_heartbeat(url: str | None, run: Run) -> None:
    # A missed heartbeat raises its own alarm, so it does not count against the run.
    if url and run.outcome == "done" and not run.notes and (reason := ping(url)):
        log.warning("The heartbeat failed: %s.", reason)
