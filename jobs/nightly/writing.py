"""Open a store for a change: the lock, a migration, and what the targets knew beforehand."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jobs.alerts.catching_up import catch_up
from jobs.config import Alerts
from store.prices.identity import signatures
from store.repository.catalog import Settings
from store.repository.ledger import Ledger, read_ledger, write_ledger
from store.repository.location import mark_written, was_written_from_here
from store.repository.migrations import migrate
from store.repository.pending import PendingCommit
from store.repository.snapshots import Snapshot
from store.repository.storage import Repository, sole_writer

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Writer:
    repository: Repository
    pending: PendingCommit
    ledger: Ledger


@contextmanager
def open_for_writing(
    location: str, settings: Settings, alerts: Alerts, run: str
) -> Iterator[Writer]:
    """Whatever the change turns out to be, each target will be told how it differs from now."""
    with sole_writer(location) as repository:
        migrate(repository, run)
        base, ledger = Snapshot.of(repository.latest(), settings), read_ledger(repository)
        vanished = repository.is_blank and was_written_from_here(location)
        if vanished:
            ledger.unreported.append(
                f"The store {location} was gone, though this machine has written it before, so a "
                "new one was started. If its disk is not mounted, mount it before the next backup."
            )
            log.warning("Warning: %s", ledger.unreported[-1])
        enrolled = catch_up(ledger, base.catalog, alerts)
        if enrolled or vanished:
            write_ledger(repository, ledger)
        try:
            yield Writer(repository, PendingCommit(repository, base, settings), ledger)
        finally:
            if not repository.is_blank:
                mark_written(location)


def duplicate_market_warnings(
    snapshot: Snapshot, new: Collection[str], others: Collection[str]
) -> list[str]:
    """Point out each new market that is one of `others` under a second name."""
    if not new or not others:
        return []
    owners = {mark: name for name, closes in snapshot.closes(others) for mark in signatures(closes)}
    pairs = {
        name: twin
        for name, closes in snapshot.closes(new)
        if (twin := next((owners[mark] for mark in signatures(closes) if mark in owners), None))
    }
    return [
        f"{name} looks like the same series as {twin}, so there are now two markets for it. "
        "Drop one with `glks remove`; `glks rename` keeps a history under a new name."
        for name, twin in sorted(pairs.items())
    ]
