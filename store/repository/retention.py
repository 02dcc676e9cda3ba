"""Free the space that old commits take."""

from datetime import UTC, date, datetime, timedelta

from store.repository.backend.objects import move_stray_files, sync_snapshots
from store.repository.backend.repository import LEDGER_BRANCH, Repository
from store.repository.records.ledger import drop_ledger_history
from store.repository.snapshots import data_commits

# Freeing reads every manifest, so it waits until the ledger has this many commits.
MOST_LEDGER_COMMITS = 30
# These stay in the store: a reader may have just opened one, and damage can be mended from them.
LEDGER_COPIES_KEPT = 3
# On S3 another machine may be uploading chunks that no commit refers to yet.
LONGEST_UPLOAD = timedelta(days=1)


def expire_nights(repository: Repository, keep_days: int, today: date) -> None:
    """Free the space of nights that are more than `keep_days` old, and of old ledgers."""
    free_old_ledgers(repository)
    commits, now = data_commits(repository), datetime.now(UTC)
    span = timedelta(days=keep_days)
    oldest_night = (min(today, now.date()) - span).isoformat()
    by_night = sum(commit.night > oldest_night for commit in commits)
    # A replay that leaps ahead with --as-of must not wipe out what was written minutes ago.
    by_clock = min(sum(commit.written > now - span for commit in commits), keep_days)
    # One more stays: it was current when the period began, and someone may still be reading it.
    kept = max(by_night, by_clock, 1) + 1
    # Freeing reads every manifest, so wait until there is a fair amount to free.
    if len(commits) - kept >= max(1, keep_days // 10):
        _free_commits_before(repository, commits[kept - 1].written)


def _free_commits_before(repository: Repository, boundary: datetime) -> None:
    """Take the commits before `boundary` out of the history, and delete what only they needed."""
    move_stray_files(repository.location)
    try:
        repository.history.expire_snapshots(boundary)
    finally:
        # Expiry rewrites the oldest snapshots that it keeps. They must be on disk before their
        # former parents are deleted.
        if repository.folder:
            sync_snapshots(repository.folder)
    repository.history.garbage_collect(boundary)


def free_old_ledgers(repository: Repository) -> None:
    """Delete earlier copies of the ledger once there are many.

    Every run commits the ledger, even one that finds no new prices and so expires no night.
    """
    tip = repository.tip(LEDGER_BRANCH)
    if tip is None:
        return
    commits = list(repository.history.ancestry(branch=LEDGER_BRANCH))
    if len(commits) <= MOST_LEDGER_COMMITS:
        return
    drop_ledger_history(repository, tip)
    boundary = commits[LEDGER_COPIES_KEPT].written_at
    move_stray_files(repository.location)
    if not repository.folder:
        boundary = min(boundary, datetime.now(UTC) - LONGEST_UPLOAD)
    repository.history.garbage_collect(boundary)
