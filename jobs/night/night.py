"""One night: read the sources, settle names, update the blocks, commit, alert and tidy up."""

import logging
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from jobs.alerts.background import Backgrounds
from jobs.alerts.delivery import check_targets
from jobs.alerts.targets import ping
from jobs.clock import Clock, refuse_future_day
from jobs.cluster import Workers
from jobs.config import Config, load_config
from jobs.config.cron import cron_trigger
from jobs.errors import UsageError, finding_of
from jobs.night.asking import note_sources, read_sources
from jobs.night.deadline import mark_reported
from jobs.night.membership import Plan, settle_names
from jobs.night.outcome import Outcome, record, record_and_alert, report_refused_run
from jobs.night.update import Update
from jobs.night.writing import Writer, duplicate_market_warnings, open_for_writing
from jobs.sources.interface import Context
from store.errors import StoreError
from store.repository.backend.failures import storage_errors
from store.repository.pending import PendingCommit
from store.repository.records.catalog import Market
from store.repository.records.ledger import Ledger, Run
from store.repository.records.problems import THE_RUN
from store.repository.retention import expire_nights
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)

MOST_WARNINGS = 50


def run_config(path: Path, as_of: date | None, **options: Any) -> Outcome:
    """Run one night from a config file. Before raising an error, try to send it to the targets."""
    refuse_future_day(as_of)
    try:
        outcome = run_night(load_config(path), as_of, **options)
    except Exception as error:
        if report_refused_run(path, finding_of(error)):
            mark_reported()
        raise
    mark_reported()
    return outcome


def run_night(
    config: Config,
    as_of: date | None = None,
    *,
    client: Any = None,
    may_spawn: bool = False,
    full: bool = False,
) -> Outcome:
    """Do one night's work. Failures are not raised: they are recorded, and sent to the targets."""
    check_targets(config.alerts.targets)
    clock = Clock.begin(as_of)
    outcome = Outcome.begin(config, clock)
    outcome.run.next_due = _next_due(config)
    with (
        outcome.notifying_store_failures(),
        open_for_writing(config.store, config.settings, config.alerts, outcome.run.id) as writer,
    ):
        outcome.opened(writer.pending.base.catalog, writer.ledger)
        with (
            outcome.recording_failures(),
            Workers(config.compute, client, may_spawn=may_spawn) as workers,
        ):
            _update_store(config, clock, writer.pending, workers, outcome, full=full)
        _alert(clock, writer, outcome)
        tidy_up(config, clock, writer, outcome)
    send_heartbeat(config.schedule.heartbeat, outcome.run)
    return outcome


def _update_store(
    config: Config,
    clock: Clock,
    pending: PendingCommit,
    workers: Workers,
    outcome: Outcome,
    *,
    full: bool,
) -> None:
    """Take tonight's closes from the sources to a commit."""
    before, run = pending.base, outcome.run
    stored = before.catalog.markets
    context = Context(clock, config.path.parent, stored, workers, config.full_read_days, full)
    answers = read_sources(config, before, context)
    plan = settle_names(answers, config, stored, clock.today)
    for subject, failure in plan.failures.items():
        run.add_failure(subject, failure)
    outcome.read |= plan.asked
    update = Update(pending, workers, run, live_changes=outcome.live_changes)
    update.apply(plan.incoming, plan.newcomers)
    update.relabel(plan.labels)
    update.follow_legs(config.weights, plan.labels)
    note_sources(pending, answers, run.failed_markets.keys(), update.odd_days, clock.today)
    update.commit()
    _warn([*plan.remarks, *update.remarks, *_duplicates(config, plan, stored, pending.base)])


def _warn(remarks: list[str]) -> None:
    distinct = list(dict.fromkeys(remarks))
    for remark in distinct[:MOST_WARNINGS]:
        log.warning("%s", remark)
    if more := len(distinct[MOST_WARNINGS:]):
        log.warning("There are %d more warnings; `glks import --dry-run` shows a file's.", more)


def _duplicates(
    config: Config, plan: Plan, before: Mapping[str, Market], after: Snapshot
) -> list[str]:
    """Warn of each new market that duplicates a stored market which has no source any more."""
    fed = {*plan.asked, *(subject.label for subject in plan.failures), *config.markets}
    unfed = [name for name, old in before.items() if name not in fed and not old.labels.departed]
    return duplicate_market_warnings(after, after.catalog.markets.keys() - before.keys(), unfed)


def _alert(clock: Clock, writer: Writer, outcome: Outcome) -> None:
    """Record the run, and tell each target what it does not know yet."""
    outcome.after = writer.pending.base.catalog
    outcome.backgrounds = Backgrounds(outcome.config.store, writer.pending.base)
    record_and_alert(writer.repository, outcome, replay=_is_replay(clock, writer.ledger))


def _next_due(config: Config) -> datetime | None:
    trigger = cron_trigger(config.schedule.cron, config.schedule.timezone)
    due: datetime | None = trigger.get_next_fire_time(None, datetime.now(UTC))
    return due


def _is_replay(clock: Clock, ledger: Ledger) -> bool:
    """Return whether `--as-of` is earlier than the last day for which markets were judged."""
    judged = ledger.last_judged_day(today=clock.started.date())
    return clock.as_of is not None and clock.as_of < judged


def tidy_up(config: Config, clock: Clock, writer: Writer, outcome: Outcome) -> None:
    """Free old nights and rewrite the report. Neither may hold up an alert."""
    run = outcome.run
    failures = len(run.failures)
    try:
        with storage_errors(config.store, "free old nights in"):
            expire_nights(writer.repository, config.keep_days, run.today)
    except StoreError as error:
        run.add_failure(THE_RUN, finding_of(error))
    if config.report and any(market.closes for market in outcome.after.markets.values()):
        from jobs.views.store_view import StoreView
        from jobs.web import write_report

        try:
            view = StoreView.of(config, writer.pending.base, outcome.ledger, clock.now)
            write_report(view, config.report)
        except (UsageError, StoreError) as error:
            run.add_failure(THE_RUN, finding_of(error))
        except Exception as error:  # The night itself has not failed.
            log.exception("The report hit an unexpected error.")
            bug = finding_of(error)
            run.add_failure(THE_RUN, bug.reworded(f"the report was not written: {bug.detail}"))
    if len(run.failures) > failures:
        record(writer.repository, outcome)


def send_heartbeat(url: str | None, run: Run) -> None:
    """Request `url` if the run had no trouble at all."""
    # A missed heartbeat raises its own alarm, so it does not count against the run.
    if url and run.outcome == "done" and not run.notes and (reason := ping(url)):
        log.warning("The heartbeat failed: %s.", reason)
