"""Bookkeeping, committed apart from the data: past runs, and what each target has been told."""

from datetime import date, datetime
from typing import Literal

import zarr
from pydantic import BaseModel

from store.repository.arrays import read_document, write_document
from store.repository.storage import DATA_BRANCH, Repository

BRANCH = "ledger"
_DOCUMENT = "ledger"


class Run(BaseModel):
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
    failed_markets: dict[str, str] = {}
    failed_targets: dict[str, str] = {}
    errors: list[str] = []


class DeliveryState(BaseModel):
    """What one target now believes: alerts that stand, and troubles that have not ended."""

    alerts: set[str] = set()
    troubled_markets: set[str] = set()
    run_failing: bool = False


class Ledger(BaseModel):
    runs: list[Run] = []
    told: dict[str, DeliveryState] = {}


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
