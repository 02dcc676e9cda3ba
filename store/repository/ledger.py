"""Bookkeeping, committed apart from the data: past runs, and what each target knows."""

from datetime import date, datetime
from typing import Literal

import zarr
from pydantic import BaseModel

from monitor.estimator.inference import State
from store.prices.records import Record
from store.repository.arrays import read_document, write_document
from store.repository.storage import DATA_BRANCH, Repository

BRANCH = "ledger"
_DOCUMENT = "ledger"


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
    failed_markets: dict[str, str] = {}
    failed_targets: dict[str, str] = {}
    errors: list[str] = []
    notes: list[str] = []
    next_due: datetime | None = None  # By the schedule, for those who read without the config.


class Sent(Record):
    """The message from which a target knows a state, so that a correction can name it."""

    id: str
    date: date
    previous: State


class Known(Record):
    """The regime, or the warning, that a target takes one market to have."""

    market_key: str
    baseline: str = ""  # The run that set the last `Baseline` that this takes account of.
    state: State = "neutral"
    through: date | None = None  # Changes up to this day are no news.
    sent: Sent | None = None
    was_told: bool = False


class DeliveryState(BaseModel):
    """What one target now believes."""

    known: dict[str, dict[str, Known]] = {}  # By signal, and then by market.
    troubled_markets: set[str] = set()
    failed_markets: set[str] = set()  # Until their sources have been read again.
    departed_markets: set[str] = set()
    run_failing: bool = False
    run_failure: str = ""
    unsent_notices: list[str] = []
    alerts: set[str] = set()  # Format 1's record of what was sent, until `known` replaces it.


class Ledger(BaseModel):
    runs: list[Run] = []
    told: dict[str, DeliveryState] = {}
    unreported: list[str] = []  # What the next run must tell the targets.
    judged_on: date | None = None  # The day for which markets were last found stale or well.

    @property
    def last_run(self) -> Run | None:
        return self.runs[-1] if self.runs else None


def read_ledger(repository: Repository) -> Ledger:
    if BRANCH not in repository.history.list_branches():
        return Ledger()
    session = repository.history.readonly_session(BRANCH)
    return read_document(session, _DOCUMENT, Ledger) or Ledger()


def write_ledger(repository: Repository, ledger: Ledger) -> None:
    history = repository.history
    if BRANCH not in history.list_branches():
        *_, empty = history.ancestry(branch=DATA_BRANCH)
        history.create_branch(BRANCH, empty.id)
    transaction = repository.begin(BRANCH)
    zarr.open_group(transaction.session.store, mode="a", zarr_format=3)
    write_document(transaction.session, _DOCUMENT, ledger)
    transaction.commit("ledger")
