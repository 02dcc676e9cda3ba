"""Earlier nights: find one to reopen, and let the old ones go."""

import re
from datetime import UTC, date, datetime, timedelta

import icechunk

from store.errors import NotInStoreError
from store.repository.ledger import read_ledger
from store.repository.storage import DATA_BRANCH, Repository


def _data_commits(repository: Repository) -> list[icechunk.SnapshotInfo]:
    """Newest first."""
    commits = repository.history.ancestry(branch=DATA_BRANCH)
    return [commit for commit in commits if "night" in commit.metadata]


def _night(commit: icechunk.SnapshotInfo) -> date:
    return date.fromisoformat(commit.metadata["night"])


def session_of_run(repository: Repository, run: str | date) -> icechunk.Session:
    """Return the store as a run left it, or as it stood at the end of a day."""
    commits = _data_commits(repository)
    if isinstance(run, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", str(run)):
        day = str(run)[:10]
        matches = [commit for commit in commits if commit.metadata["night"] <= day]
    else:
        # A run that found nothing new has no commit of its own, and a killed one has no record.
        left = {past.id: past.snapshot for past in read_ledger(repository).runs}.get(run)
        matches = [c for c in commits if c.id == left or c.metadata["run"] == run]
    if not matches:
        oldest = f"; the oldest night kept is {_night(commits[-1])}" if commits else ""
        raise NotInStoreError(
            f"{repository.location} has no run {run}: it is unknown or has expired{oldest}"
        )
    return repository.history.readonly_session(snapshot_id=matches[0].id)


def expire_nights(repository: Repository, keep_days: int, today: date) -> None:
    """Free the space of nights that are more than `keep_days` old."""
    commits, now = _data_commits(repository), datetime.now(UTC)
    span = timedelta(days=keep_days)
    by_night = sum(_night(commit) > min(today, now.date()) - span for commit in commits)
    # A replay that leaps ahead with --as-of must not wipe out what was written minutes ago.
    by_clock = min(sum(commit.written_at > now - span for commit in commits), keep_days)
    # One more stays: it was current when the period began, and someone may still be reading it.
    kept = max(by_night, by_clock, 1) + 1
    # Collecting reads every manifest, so wait until there is a fair amount to free.
    if len(commits) - kept < max(1, keep_days // 10):
        return
    boundary = commits[kept - 1].written_at
    repository.history.expire_snapshots(boundary)
    repository.history.garbage_collect(boundary)
