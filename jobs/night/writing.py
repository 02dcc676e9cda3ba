"""Open a store for a change, and warn of a new market that duplicates a stored one."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jobs.alerts.catching_up import catch_up
from jobs.config import Alerts
from store.prices.identity import signatures
from store.repository.backend.location import mark_written, was_written_from_here
from store.repository.backend.repository import Repository, sole_writer
from store.repository.migrations import migrate
from store.repository.pending import PendingCommit
from store.repository.records.catalog import Settings
from store.repository.records.ledger import Ledger, read_ledger, write_ledger
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Writer:
    """A locked store, its next commit, and its ledger."""

    repository: Repository
    pending: PendingCommit
    ledger: Ledger


@contextmanager
def open_for_writing(
    location: str, settings: Settings, alerts: Alerts, run: str
) -> Iterator[Writer]:
    """Lock the store, upgrade its format, and begin a commit under the id `run`.

    A new target is entered in the ledger first, so that it is told of whatever this change does.
    """
    with sole_writer(location) as repository:
        ledger = read_ledger(repository)  # First, so that a damaged store is not upgraded.
        migrate(repository, run)
        base = Snapshot.of(repository.latest(), settings)
        was_blank = repository.is_blank
        vanished = was_blank and was_written_from_here(location)
        if vanished:
            ledger.unreported.append(
                f"The store {location} was gone, though this machine has written it before, so a "
                "new one was started. If its disk is not mounted, mount it before the next backup."
            )
            log.warning("Warning: %s", ledger.unreported[-1])
        ledger_changed = catch_up(ledger, base.catalog, alerts)
        if ledger_changed or vanished:
            write_ledger(repository, ledger)
        try:
            yield Writer(repository, PendingCommit(repository, base, settings), ledger)
        finally:
            if not (was_blank and repository.is_blank):
                mark_written(location)


def duplicate_market_warnings(
    snapshot: Snapshot, new: Collection[str], others: Collection[str]
) -> list[str]:
    """Return a warning for each new market that is one of `others` under a second name."""
    if not new or not others:
        return []
    owners = {
        signature: name
        for name, closes in snapshot.closes(others)
        for signature in signatures(closes)
    }
    originals = {}
    for name, closes in snapshot.closes(new):
        if matches := [owners[each] for each in signatures(closes) if each in owners]:
            originals[name] = matches[0]
    return [
        f"{name} looks like the same series as {original}, so there are now two markets for it. "
        "Drop one with `glks remove`; `glks rename` keeps a history under a new name."
        for name, original in sorted(originals.items())
    ]
