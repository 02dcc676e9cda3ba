"""Mend a store that was written while a clock was fast.

Icechunk refuses a commit that is older than its parent, so one commit from the future blocks all
that follow. Its time cannot be changed. We commit the same content again, under the present time.
"""

from datetime import UTC, datetime, timedelta
from itertools import takewhile

import icechunk

from store.repository.backend.creation import renew_first_snapshot
from store.repository.backend.location import Location
from store.repository.backend.objects import FIRST_SNAPSHOT, move_stray_files
from store.repository.backend.repository import (
    DATA_BRANCH,
    LEDGER_BRANCH,
    Repository,
    open_repository,
    sole_writer,
)
from store.repository.backend.sessions import copy_content

# The copies are made here, so that a branch moves only once, when all of them are complete.
_WORK_BRANCH = "redating"


def future_commits(repository: Repository, branch: str) -> list[icechunk.SnapshotInfo]:
    """Return a branch's commits that are dated after the present, newest first."""
    commits = repository.history.ancestry(branch=branch) if repository.tip(branch) else ()
    return list(takewhile(lambda commit: commit.written_at > datetime.now(UTC), commits))


def redate(location: Location) -> int:
    """Give the present time to each commit from the future, and return how many there were."""
    with sole_writer(location) as repository:
        future = {name: future_commits(repository, name) for name in (DATA_BRANCH, LEDGER_BRANCH)}
        times = {commit.id: commit.written_at for each in future.values() for commit in each}
        if FIRST_SNAPSHOT in times:
            renew_first_snapshot(location)
            repository = open_repository(location)  # The open one remembers the old snapshot.
        for branch, commits in future.items():
            _commit_again(repository, branch, [each for each in commits if each.parent_id])
        # An old copy of the ledger would pass for the newest in `restore_ledger`. S3's own clock
        # keeps such dates within minutes, and there another machine may be uploading.
        if times and repository.folder:
            move_stray_files(location)
            repository.history.garbage_collect(max(times.values()) + timedelta(hours=1))
    return len(times)


def _commit_again(
    repository: Repository, branch: str, commits: list[icechunk.SnapshotInfo]
) -> None:
    """Replace a branch's latest commits by copies, one for one, so that each can be undone."""
    if not commits:
        return
    repository.ensure_branch(_WORK_BRANCH)
    repository.history.reset_branch(_WORK_BRANCH, str(commits[-1].parent_id))
    for commit in reversed(commits):
        transaction, metadata = repository.begin(_WORK_BRANCH), dict(commit.metadata)
        copy_content(repository.session_at(commit.id).store, transaction.session.store)
        if "night" in metadata:
            metadata["night"] = min(metadata["night"], datetime.now(UTC).date().isoformat())
        if transaction.session.has_uncommitted_changes:  # Icechunk refuses an empty commit.
            transaction.commit(commit.message, metadata)
    copy = repository.history.lookup_branch(_WORK_BRANCH)
    repository.begin(branch, parent=commits[0].id).move_branch(copy)
    repository.history.delete_branch(_WORK_BRANCH)
