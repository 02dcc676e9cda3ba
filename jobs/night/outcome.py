"""The end of a run: record its outcome and notify the targets, whatever went wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Self

from jobs.alerts.background import Backgrounds
from jobs.alerts.catching_up import catch_up
from jobs.alerts.delivery import deliver
from jobs.alerts.messages import Situation
from jobs.alerts.notices import queue_run_notice
from jobs.alerts.routes import unknown_route_names
from jobs.alerts.without_store import delete_local_state, merge_local_state, notify_without_store
from jobs.background import in_background
from jobs.clock import Clock
from jobs.config import Config, load_config, salvage_config
from jobs.errors import ClusterError, UsageError, finding_of
from jobs.health.problems import problems
from store.errors import StoreError, UnconfirmedCommitError
from store.prices.records import Finding, updated
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import (
    LOCK_WAIT_SECONDS,
    Repository,
    open_repository,
    sole_writer,
)
from store.repository.migrations import migrate
from store.repository.records.catalog import Catalog
from store.repository.records.ledger import DeliveryState, Ledger, Run, read_ledger, write_ledger
from store.repository.records.problems import THE_RUN, Problem, Subject
from store.repository.records.signals import LogEntry
from store.repository.retention import free_old_ledgers

log = logging.getLogger(__name__)

FEWEST_RUNS_KEPT = 30
# Each run rewrites the whole ledger, so these limits keep it small.
MOST_IDLE_RUNS_KEPT = 100  # Runs that changed nothing, however often they are started.
MOST_FAILURES_KEPT = 20  # In the record of each run but the latest.
RECORDING_SECONDS = LOCK_WAIT_SECONDS + 300  # For a lost run, before we do without the store.


@dataclass
class Outcome:
    """A run's record, and the catalog before and after it.

    Both catalogs are empty until the store is open, and the same object until a commit.
    """

    config: Config
    clock: Clock
    run: Run
    before: Catalog
    after: Catalog
    ledger: Ledger = field(default_factory=Ledger)
    live_changes: list[LogEntry] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    new_problems: list[Problem] = field(default_factory=list)  # Since the last run.
    read: set[str] = field(default_factory=set)  # The markets whose sources were asked.
    backgrounds: Backgrounds | None = None  # For the wording of changes.
    failure: Problem | None = None  # What stopped the run. Later errors are only in `run`.
    may_have_committed: bool = False  # The store failed during a commit, and could not say.

    @classmethod
    def begin(cls, config: Config, clock: Clock) -> Self:
        empty = Catalog(settings=config.settings)
        return cls(config, clock, clock.new_run(), empty, empty)

    def opened(self, catalog: Catalog, ledger: Ledger) -> None:
        self.before = self.after = catalog
        self.ledger = ledger

    def add_failure(self, failure: Finding) -> None:
        self.run.add_failure(THE_RUN, failure)
        self.failure = self.failure or self.run.failures[-1]

    @contextmanager
    def recording_failures(self) -> Iterator[None]:
        """Put any error into the record instead of raising it, so that the run can still alert."""
        try:
            with storage_errors(self.config.store, "write to"):
                yield
        except (StoreError, ClusterError) as error:
            self.may_have_committed |= isinstance(error, UnconfirmedCommitError)
            self.add_failure(finding_of(error))
        except Exception as error:  # A bug must reach the targets too.
            log.exception("The run hit an unexpected error.")
            self.add_failure(finding_of(error))

    @contextmanager
    def notifying_store_failures(self) -> Iterator[None]:
        """Catch a failure that the store itself cannot record, and send it to the targets."""
        try:
            yield
        except StoreError as error:
            self.may_have_committed |= isinstance(error, UnconfirmedCommitError)
            self.add_failure(finding_of(error))
            self.finish_record()
            assert self.failure
            notify_without_store(self.config, self.failure, self.ledger)

    def finish_record(self) -> None:
        """Set the run's duration and outcome. "failed" promises that nothing has changed."""
        run = self.run
        run.seconds = round((datetime.now(UTC) - run.started).total_seconds(), 1)
        if self.failure and self.after is self.before and not self.may_have_committed:
            run.outcome = "failed"
        elif run.failures:
            run.outcome = "partly done"


def record(repository: Repository, outcome: Outcome) -> None:
    """Write the ledger, with the run's record as it now stands."""
    outcome.finish_record()
    write_ledger(repository, outcome.ledger)


def record_and_alert(repository: Repository, outcome: Outcome, *, replay: bool) -> None:
    """Record a night, and send each target its news.

    A `replay` of an earlier day says nothing about which markets are stale today.
    """
    alerts, ledger = outcome.config.alerts, outcome.ledger
    catch_up(ledger, outcome.after, alerts)
    for warning in unknown_route_names(outcome.config, outcome.after):
        log.warning("Warning: %s", warning)
    outcome.run.notes, ledger.unreported = ledger.unreported, []
    _find_problems(outcome)
    faults = [problem for problem in outcome.problems if problem.category == "fault"]
    for target, fault in product(alerts.targets, faults):
        if alerts.sends("run", target):
            queue_run_notice(ledger.told[target], fault)
    oldest = outcome.run.started - timedelta(days=outcome.config.keep_days + 1)
    recent = sum(past.started >= oldest for past in ledger.runs)
    ledger.runs = ledger.runs[-max(recent, FEWEST_RUNS_KEPT) :]
    judged = not (outcome.failure or replay)
    if judged:
        ledger.judged_on = outcome.run.today
    situation = Situation(
        outcome.config,
        outcome.clock.now,
        outcome.failure,
        outcome.after,
        outcome.problems if judged else None,
        outcome.read,
        outcome.backgrounds,
    )
    _record_and_notify(repository, outcome, situation)


def _find_problems(outcome: Outcome) -> None:
    """List the problems as the run leaves them, and those that the last run did not have."""
    run, markets = outcome.run, outcome.after.markets
    for place, failure in enumerate(run.failures):
        if (subject := failure.subject).kind == "market":
            key = markets[subject.name].key if subject.name in markets else ""
            has_own_source = outcome.config.has(subject)
            run.failures[place] = updated(failure, market_key=key, has_own_source=has_own_source)
    outcome.problems = problems(outcome.after, run, outcome.clock.now)
    earlier = set()
    if last_run := outcome.ledger.last_run:
        names = {problem.subject.name for problem in outcome.problems}
        concerned = {name: old for name, old in outcome.before.markets.items() if name in names}
        before = updated(outcome.before, markets=concerned)
        then = min(last_run.started, datetime.combine(last_run.today, time.max, UTC))
        earlier = set(map(_identity, problems(before, None, then)))
    outcome.new_problems = [each for each in outcome.problems if _identity(each) not in earlier]


def _identity(problem: Problem) -> tuple[Subject, str, date | None]:
    return problem.subject, problem.code, None if problem.is_condition else problem.day


def _record_and_notify(repository: Repository, outcome: Outcome, situation: Situation) -> None:
    """Write the ledger, and then send the messages.

    In the other order, a ledger that cannot be written would make a message repeat every night.
    """
    config, run, ledger = outcome.config, outcome.run, outcome.ledger
    run.snapshot = repository.latest().snapshot_id
    ledger.runs = _without_old_idle_runs([*ledger.runs, run])
    for past in ledger.runs[-2:-1]:
        # Those of the run itself come first, so that they stay.
        ordered = sorted(past.failures, key=lambda failure: failure.subject.kind == "market")
        past.failures = ordered[:MOST_FAILURES_KEPT]
    for name in config.alerts.targets:
        ledger.told.setdefault(name, DeliveryState())
    # If a config was too broken to name its store, the failure was saved under its own path.
    locations = config.store, str(config.path)
    merge_local_state(locations, ledger)
    record(repository, outcome)
    delete_local_state(locations)
    save = partial(record, repository, outcome)
    unreached = deliver(situation, ledger.told, save)
    for target, reason in unreached.items():
        run.add_failure(Subject("target", target), Finding(code="not-delivered", detail=reason))
    if unreached:
        save()


def _without_old_idle_runs(runs: list[Run]) -> list[Run]:
    """Drop all but the latest of the runs that left the store as they found it."""
    idle = [run.id for earlier, run in pairwise(runs) if run.snapshot == earlier.snapshot]
    dropped = set(idle[:-MOST_IDLE_RUNS_KEPT])
    return [run for run in runs if run.id not in dropped]


def report_lost_run(config: Config, reason: Finding) -> None:
    """Record and announce a run that could not do so itself. No store is created for that."""
    outcome = Outcome.begin(config, Clock.begin())
    outcome.add_failure(reason)
    with outcome.notifying_store_failures():
        try:
            in_background(partial(_record_lost_run, config, outcome)).result(RECORDING_SECONDS)
        except (TimeoutError, MemoryError, RuntimeError) as error:
            # What ended the run, such as a dead disk or a lack of memory, has met us too.
            raise StoreError("the run could not be recorded", code="not-recorded") from error


def _record_lost_run(config: Config, outcome: Outcome) -> None:
    open_repository(config.store)
    with sole_writer(config.store) as repository:
        migrate(repository, outcome.run.id)
        outcome.ledger = read_ledger(repository)
        situation = Situation(config, outcome.clock.now, outcome.failure)
        _record_and_notify(repository, outcome, situation)
        # A config may be refused for weeks, during which no night would free the old ledgers.
        with suppress(StoreError), storage_errors(config.store, "free old ledgers in"):
            free_old_ledgers(repository)


def report_lost_scheduled_run(at_start: Config, reason: Finding) -> None:
    """Report a lost run to the targets that the config file has now.

    `at_start` is the config as the scheduler first read it. It is used if the file has since been
    broken so badly that it names no target.
    """
    try:
        config = load_config(at_start.path)
    except UsageError:
        salvaged = salvage_config(at_start.path)
        config = salvaged if salvaged and salvaged.alerts.targets else at_start
    report_lost_run(config, reason)


def report_refused_run(path: Path, reason: Finding) -> bool:
    """Announce a run that crashed or refused its config. Returns whether any target is known."""
    with suppress(Exception):  # The first failure is the one to show.
        if config := salvage_config(path):
            report_lost_run(config, reason)
            return bool(config.alerts.targets)
    return False
