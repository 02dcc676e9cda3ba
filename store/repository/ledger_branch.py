"""The branch that holds the ledger: find it, and tell a lost one from one that never existed."""

import icechunk

from store.errors import DamagedLedgerError, DamagedStoreError
from store.repository.failures import storage_errors
from store.repository.objects import object_ids
from store.repository.storage import DATA_BRANCH, LEDGER_BRANCH, Repository

# Every release has given its ledger commits this message.
COMMIT_MESSAGE = "ledger"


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
