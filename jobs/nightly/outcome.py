"""How a run ends: its grade, its record, and word to the targets, whatever went wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Self

from jobs.alerts.background import Backgrounds
from jobs.alerts.catching_up import catch_up
from jobs.alerts.delivery import deliver
from jobs.alerts.health import Trouble
from jobs.alerts.messages import Situation
from jobs.alerts.routes import unknown_route_names
from jobs.alerts.without_store import delete_local_state, merge_local_state, notify_without_store
from jobs.clock import Clock
from jobs.config import Config, salvage_config
from jobs.errors import ClusterError, unexpected
from store.errors import StoreError
from store.repository.catalog import Catalog, LogEntry
from store.repository.ledger import DeliveryState, Ledger, Run, read_ledger, write_ledger
from store.repository.location import storage_errors
from store.repository.migrations import migrate
from store.repository.storage import Repository, open_repository, sole_writer

log = logging.getLogger(__name__)

FEWEST_RUNS_KEPT = 30
MOST_FAILURES_KEPT = 20  # Of each run but the last, since every night rewrites them all.


@dataclass
class Outcome:
    """A run's record, and the store's contents as far as the run got to see them."""

    config: Config
    run: Run
    before: Catalog
    after: Catalog
    ledger: Ledger = field(default_factory=Ledger)
    live_changes: list[LogEntry] = field(default_factory=list)
    troubles: dict[str, Trouble] = field(default_factory=dict)
    new_troubles: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)  # The markets whose sources were asked.
    failure: str | None = None
    backgrounds: Backgrounds | None = None  # For the wording of changes.

    @classmethod
    def begin(cls, config: Config, clock: Clock) -> Self:
        empty = Catalog(settings=config.settings)
        return cls(config, clock.new_run(), empty, empty)

    def opened(self, catalog: Catalog, ledger: Ledger) -> None:
        self.before = self.after = catalog
        self.ledger = ledger

    def add_failure(self, reason: str) -> None:
        self.failure = self.failure or reason
        if reason not in self.run.errors:
            self.run.errors.append(reason)

    @contextmanager
    def recording_failures(self) -> Iterator[None]:
        try:
            with storage_errors(self.config.store, "write to"):
                yield
        except (StoreError, ClusterError) as error:
            self.add_failure(str(error))
        except Exception as error:  # A bug must reach the targets too.
            log.exception("The run hit an unexpected error.")
            self.add_failure(unexpected(error))

    @contextmanager
    def notifying_store_failures(self) -> Iterator[None]:
        """For a failure that the store itself cannot record."""
        try:
            yield
        except StoreError as error:
            self.add_failure(str(error))
            self.finish_record()
            notify_without_store(self.config, str(self.failure), self.ledger)

    def finish_record(self) -> None:
        run = self.run
        run.seconds = round((datetime.now(UTC) - run.started).total_seconds(), 1)
        if self.failure and self.after is self.before:
            run.outcome = "failed"
        elif run.errors or run.failed_markets or run.failed_targets:
            run.outcome = "partly done"


def record(repository: Repository, outcome: Outcome) -> None:
    outcome.finish_record()
    write_ledger(repository, outcome.ledger)


def record_and_alert(repository: Repository, outcome: Outcome, *, replay: bool) -> None:
    alerts, ledger = outcome.config.alerts, outcome.ledger
    catch_up(ledger, outcome.after, alerts)
    for warning in unknown_route_names(outcome.config, outcome.after):
        log.warning("Warning: %s", warning)
    outcome.run.notes, ledger.unreported = ledger.unreported, []
    for name in alerts.targets:
        if alerts.sends("run", name):
            ledger.told[name].unsent_notices += outcome.run.notes
    oldest = outcome.run.started - timedelta(days=outcome.config.keep_days + 1)
    recent = sum(past.started >= oldest for past in ledger.runs)
    ledger.runs = ledger.runs[-max(recent, FEWEST_RUNS_KEPT) :]
    judged = not (outcome.failure or replay)
    if judged:
        ledger.judged_on = outcome.run.today
    situation = Situation(
        outcome.config,
        outcome.failure,
        outcome.after,
        outcome.troubles if judged else None,
        outcome.run.failed_markets,
        outcome.read,
        outcome.backgrounds,
    )
    _record_and_tell(repository, outcome, situation)


def _record_and_tell(repository: Repository, outcome: Outcome, situation: Situation) -> None:
    """The record comes first: if the ledger cannot be written, every message would repeat."""
    config, run, ledger = outcome.config, outcome.run, outcome.ledger
    run.snapshot = repository.latest().snapshot_id
    ledger.runs.append(run)
    for past in ledger.runs[-2:-1]:
        past.failed_markets = dict(list(past.failed_markets.items())[:MOST_FAILURES_KEPT])
    for name in config.alerts.targets:
        ledger.told.setdefault(name, DeliveryState())
    # A config that hides where its store is has its failures noted under its own path.
    places = config.store, str(config.path)
    merge_local_state(places, ledger)
    record(repository, outcome)
    delete_local_state(places)
    save = partial(record, repository, outcome)
    run.failed_targets = deliver(situation, ledger.told, save)
    if run.failed_targets:
        save()


def report_lost_run(config: Config, reason: str) -> None:
    """Record and announce a run that could not do so itself. No store is created for that."""
    outcome = Outcome.begin(config, Clock.begin())
    outcome.add_failure(reason)
    with outcome.notifying_store_failures():
        open_repository(config.store)
        with sole_writer(config.store) as repository:
            migrate(repository, outcome.run.id)
            outcome.ledger = read_ledger(repository)
            _record_and_tell(repository, outcome, Situation(config, reason))


def report_refused_run(path: Path, reason: str) -> bool:
    """Announce a run that crashed or refused its config. Returns whether any target is known."""
    with suppress(Exception):  # The first failure is the one to show.
        if config := salvage_config(path):
            report_lost_run(config, reason)
            return bool(config.alerts.targets)
    return False
