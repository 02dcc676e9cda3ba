"""The branch that holds the ledger: find it, and tell a lost one from one that never existed."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Literal

import icechunk
from pydantic import BaseModel, computed_field

from store.errors import DamagedLedgerError, DamagedStoreError
from store.prices.records import Finding, Record, updated
from store.repository.arrays.zarr_arrays import (
    CATALOG,
    mark_format,
    read_document,
    read_json,
    write_document,
)
from store.repository.backend.failures import storage_errors
from store.repository.backend.objects import object_ids
from store.repository.backend.repository import DATA_BRANCH, LEDGER_BRANCH, Repository, Transaction
from store.repository.records.old_formats import Json, upgrade_ledger
from store.repository.records.problems import THE_RUN, UNKNOWN_CODE, Problem, Subject
from store.repository.records.signals import LogEntry, SignalName, SignalState

_DOCUMENT = "ledger"

MessageKind = Literal[SignalName, "data", "run"]


# Every release has given its ledger commits this message.
COMMIT_MESSAGE = "ledger"


class Run(BaseModel):
    """What one night did. `outcome` is "done", "partly done" or "failed"."""

    id: str
    started: datetime
    today: date
    seconds: float = 0.0
    outcome: Literal["done", "partly done", "failed"] = "done"
    snapshot: str | None = None
    new_closes: int = 0
    revised_closes: int = 0
    cells_computed: int = 0
    live_alerts: int = 0
    live_warnings: int = 0
    # Lets "What changed" show this run's changes, even those with old dates.
    live_change_ids: list[str] = []
    failures: list[Problem] = []
    notes: list[str] = []
    # When the next run is scheduled, for readers who have no config.
    next_due: datetime | None = None

    def add_failure(self, subject: Subject, failure: Finding) -> None:
        self.failures.append(Problem.about(subject, failure))

    def _details(self, *kinds: str) -> dict[str, str]:
        return {f.subject.label: f.detail for f in self.failures if f.subject.kind in kinds}

    @computed_field  # type: ignore[prop-decorator]
    @property
    def failed_markets(self) -> dict[str, str]:
        """Why each market failed. A universe is listed as "universes.NAME"."""
        return self._details("market", "universe")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def failed_targets(self) -> dict[str, str]:
        """Why each target did not get all its messages."""
        return self._details("target")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def errors(self) -> list[str]:
        """What went wrong with the run as a whole."""
        return list(dict.fromkeys(f.detail for f in self.failures if f.subject == THE_RUN))


class Sent(Record):
    """The change that a target was last told of, so that a correction can name it."""

    id: str
    date: date
    previous: SignalState


class Known(Record):
    """What a target knows of one signal of one market."""

    market_key: str
    baseline: str = ""  # The run that set the last `Baseline` that was applied to this record.
    state: SignalState = "neutral"
    through: date | None = None  # Logged changes up to this day are not news.
    sent: Sent | None = None
    was_told: bool = False
    # Copies of the changes that it has yet to be told of. New settings rewrite the market's log,
    # and these must outlast that.
    due: tuple[LogEntry, ...] = ()
    muted: bool = False  # The target's route leaves this out.
    group: str | None = None  # The market's group when a route with groups last let it through.


class DeliveryState(BaseModel):
    """What one target has been told. Problems are listed under the label of their subject."""

    known: dict[str, dict[str, Known]] = {}  # By signal, and then by market.
    # The problems that are not news to it. A condition stays here until its subject recovers.
    problems_told: dict[str, list[Problem]] = {}
    # Those whose notice has not arrived yet. It stays due even if the target's route changes.
    problems_due: dict[str, list[Problem]] = {}

    def knows(self, problem: Problem) -> bool:
        return any(
            told.covers(problem) for told in self.problems_told.get(problem.subject.label, ())
        )

    def learn(self, problem: Problem) -> None:
        """Record that a problem is not news. A code makes its words needless."""
        label = problem.subject.label
        others = [told for told in self.problems_told.get(label, ()) if not told.covers(problem)]
        detail = problem.detail if problem.code == UNKNOWN_CODE else ""
        self.problems_told[label] = [*others, updated(problem, detail=detail, remedy=None)]

    def forget(self, label: str, is_over: Callable[[Problem], bool]) -> None:
        """Make some of a subject's problems news again, should they come back."""
        if kept := [told for told in self.problems_told.pop(label, ()) if not is_over(told)]:
            self.problems_told[label] = kept


class Ledger(BaseModel):
    runs: list[Run] = []
    told: dict[str, DeliveryState] = {}  # By target.
    unreported: list[str] = []  # What the next run must tell the targets.
    judged_on: date | None = None  # The day for which markets were last found stale or fresh.

    def last_judged_day(self, today: date) -> date:
        """Return the last day for which markets were judged. A run for an earlier one is a replay.

        A day in the future does not count, or every run until then would pass for a replay.
        """
        if self.judged_on and self.judged_on <= today:
            return self.judged_on
        days = [run.today for run in self.runs if run.outcome != "failed" and run.today <= today]
        return max(days, default=date.min)

    @property
    def last_run(self) -> Run | None:
        return self.runs[-1] if self.runs else None


def read_ledger(repository: Repository) -> Ledger:
    """Return the latest ledger, or an empty one if the store has never had any."""
    try:
        with storage_errors(repository.location, "read"):
            tip = ledger_tip(repository)
            return ledger_at(repository, tip) if tip else Ledger()
    except DamagedLedgerError:
        raise
    except DamagedStoreError as error:
        raise damaged_ledger(repository, "a part of it is missing or corrupt") from error


def ledger_at(repository: Repository, snapshot: str) -> Ledger:
    def upgrade(ledger: Json) -> Json:
        return upgrade_ledger(ledger, read_json(repository.latest(), CATALOG))

    return read_document(repository.session_at(snapshot), _DOCUMENT, Ledger, upgrade) or Ledger()


def write_ledger(repository: Repository, ledger: Ledger) -> None:
    repository.ensure_branch(LEDGER_BRANCH)
    _commit(repository.begin(LEDGER_BRANCH), ledger)


def drop_ledger_history(repository: Repository, tip: str) -> None:
    """Commit the ledger at `tip` again with no parents, so that its earlier copies can be freed."""
    _commit(repository.begin_without_history(LEDGER_BRANCH, tip), ledger_at(repository, tip))


def _commit(transaction: Transaction, ledger: Ledger) -> None:
    mark_format(transaction.session)
    write_document(transaction.session, _DOCUMENT, ledger)
    transaction.commit(COMMIT_MESSAGE)


def ledger_tip(repository: Repository) -> str | None:
    """Return the snapshot of the latest ledger, or None if the store has never had a ledger.

    A store has none until a run or a target needs one. The branch is made before the first
    ledger is written, so a copy of the ledger without the branch means that the branch was lost.
    """
    if tip := repository.tip(LEDGER_BRANCH):
        return tip
    if not ledger_copies(repository):
        return None
    if tip := repository.tip(LEDGER_BRANCH):  # A run has written the first one meanwhile.
        return tip
    raise damaged_ledger(repository, "its branch is missing")


def ledger_copies(repository: Repository) -> list[icechunk.SnapshotInfo]:
    """Return the snapshots that hold a ledger, newest first, without relying on its branch."""
    data = {commit.id for commit in repository.history.ancestry(branch=DATA_BRANCH)}
    copies = []
    for snapshot in object_ids(repository.location, "snapshots") - data:
        try:
            with storage_errors(repository.location, "read"):
                info = repository.history.lookup_snapshot(snapshot)
        except DamagedStoreError:  # A power cut can leave one that no branch ever pointed to.
            continue
        if info.message == COMMIT_MESSAGE:
            copies.append(info)
    return sorted(copies, key=lambda info: info.written_at, reverse=True)


def damaged_ledger(repository: Repository, how: str) -> DamagedLedgerError:
    return DamagedLedgerError(
        f"the store {repository.location} is damaged: the ledger, which records runs and sent "
        f"messages, cannot be used, as {how}; mend it with `glks check --restore-ledger`"
    )
