"""One night: fetch, check, append, compute what is missing, commit, and alert."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from jobs.alerts.delivery import check_targets, deliver, forget_failure_aside, tell_of_failure_aside
from jobs.alerts.health import troubles
from jobs.alerts.targets import ping
from jobs.config import Config
from jobs.errors import ClusterError, UsageError
from jobs.nightly.clock import Clock
from jobs.nightly.sources import pending_offers
from jobs.nightly.update import update_store
from store.errors import StoreError
from store.repository.catalog import Catalog
from store.repository.ledger import Ledger, Run, read_ledger, write_ledger
from store.repository.snapshots import expire_nights
from store.repository.storage import Repository, sole_writer, storage_errors

log = logging.getLogger(__name__)

FEWEST_RUNS_KEPT = 30


@dataclass
class Outcome:
    """A run's record, and the store's contents as far as the run got to see them."""

    run: Run
    before: Catalog
    after: Catalog
    ledger: Ledger = field(default_factory=Ledger)
    troubles: dict[str, str] = field(default_factory=dict)
    failure: str | None = None


def run_night(config: Config, as_of: date | None = None) -> Outcome:
    """Do one night's work. Failures are not raised: they are recorded, and sent to the targets."""
    check_targets(config)
    night = Clock.begin(as_of)
    outcome = _new_outcome(config, night)
    run = outcome.run
    with _store_failures_noted(config, outcome), sole_writer(config.store) as repository:
        outcome.before = outcome.after = repository.catalog() or outcome.before
        outcome.ledger = read_ledger(repository)
        stored = outcome.before.markets
        with (
            _failures_noted(config, outcome),
            pending_offers(config.markets, stored, night) as offers,
        ):
            update_store(repository, config, offers, run)
        outcome.after = repository.catalog() or outcome.before
        outcome.troubles = troubles(outcome.after.markets, run.failed_markets, config, night.now)
        _record_and_alert(repository, config, outcome)
        _tidy_up(repository, config, outcome, night)
    _send_heartbeat(config, run)
    return outcome


def report_lost_run(config: Config, reason: str) -> None:
    """Record and announce a run that hung or was killed, and so could not do that itself."""
    outcome = _new_outcome(config, Clock.begin())
    _note_failure(outcome, reason)
    with _store_failures_noted(config, outcome), sole_writer(config.store) as repository:
        outcome.before = outcome.after = repository.catalog() or outcome.before
        outcome.ledger = read_ledger(repository)
        _record_and_alert(repository, config, outcome)


def _new_outcome(config: Config, night: Clock) -> Outcome:
    empty = Catalog(settings=config.settings)
    return Outcome(night.new_run(), empty, empty)


def _note_failure(outcome: Outcome, reason: str) -> None:
    outcome.failure = outcome.failure or reason
    if reason not in outcome.run.errors:
        outcome.run.errors.append(reason)


@contextmanager
def _failures_noted(config: Config, outcome: Outcome) -> Iterator[None]:
    try:
        with storage_errors(config.store, "write to"):
            yield
    except (StoreError, ClusterError) as error:
        _note_failure(outcome, str(error))
    except Exception as error:  # A bug must reach the targets too.
        log.exception("The run hit an unexpected error.")
        _note_failure(outcome, f"unexpected {type(error).__name__}: {error}")


@contextmanager
def _store_failures_noted(config: Config, outcome: Outcome) -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        _note_failure(outcome, str(error))
        _grade(outcome)
        tell_of_failure_aside(config, str(outcome.failure), outcome.ledger)


def _grade(outcome: Outcome) -> None:
    run = outcome.run
    committed = outcome.after != outcome.before or run.cells_computed > 0
    run.seconds = round((datetime.now(UTC) - run.started).total_seconds(), 1)
    if outcome.failure and not committed:
        run.outcome = "failed"
    elif run.errors or run.failed_markets or run.failed_targets:
        run.outcome = "partly done"


def _record(repository: Repository, outcome: Outcome) -> None:
    _grade(outcome)
    write_ledger(repository, outcome.ledger)


def _record_and_alert(repository: Repository, config: Config, outcome: Outcome) -> None:
    """The record comes first: if the ledger cannot be written, every message would repeat."""
    run, ledger = outcome.run, outcome.ledger
    run.snapshot = repository.latest().snapshot_id
    run.live_alerts = len(outcome.after.live_alerts_since(outcome.before))
    oldest = run.started - timedelta(days=config.keep_days + 1)
    recent = sum(past.started >= oldest for past in ledger.runs)
    ledger.runs = [*ledger.runs[-max(recent, FEWEST_RUNS_KEPT) :], run]
    _record(repository, outcome)
    told_before = ledger.model_copy(deep=True).told
    unwell = None if outcome.failure else outcome.troubles
    run.failed_targets = deliver(
        config, outcome.after, ledger, troubles=unwell, run_failure=outcome.failure
    )
    if run.failed_targets or ledger.told != told_before:
        _record(repository, outcome)
    forget_failure_aside(config)


def _tidy_up(repository: Repository, config: Config, outcome: Outcome, night: Clock) -> None:
    """Free old nights and rewrite the report. Neither may hold up an alert."""
    run = outcome.run
    errors = len(run.errors)
    try:
        with storage_errors(config.store, "free old nights in"):
            expire_nights(repository, config.keep_days, run.today)
    except StoreError as error:
        run.errors.append(str(error))
    if config.report and any(market.closes for market in outcome.after.markets.values()):
        from jobs.views.report import write_report

        try:
            write_report(config, config.report, now=night.now)
        except (UsageError, StoreError) as error:
            run.errors.append(str(error))
    if len(run.errors) > errors:
        _record(repository, outcome)


def _send_heartbeat(config: Config, run: Run) -> None:
    # A missed heartbeat raises its own alarm, so it does not count against the run.
    url = config.schedule.heartbeat
    if url and run.outcome == "done" and (reason := ping(url)):
        log.warning("The heartbeat failed: %s.", reason)
