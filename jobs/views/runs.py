"""The runs and repairs that a store keeps."""

from dataclasses import dataclass
from datetime import datetime

from jobs.text import closes_changed
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import find_repository
from store.repository.records.ledger import read_ledger
from store.repository.snapshots import data_commits


@dataclass(frozen=True)
class KeptRun:
    """A row of `glks runs`. `changed` says whether it changed the store."""

    id: str
    time: datetime
    night: str
    action: str
    outcome: str
    changed: bool
    summary: str


def kept_runs(location: str) -> list[KeptRun]:
    """Return the runs that `open_cube(run=...)` can reopen, newest first."""
    repository = find_repository(location)
    if repository is None:
        return []
    with storage_errors(location, "read"):
        commits, nights = data_commits(repository), read_ledger(repository).runs
    snapshots = {commit.snapshot for commit in commits}
    kept = {
        c.run: KeptRun(c.run, c.written, c.night, c.action, "done", True, c.summary)
        for c in reversed(commits)
    }
    for run in nights:
        if (own := kept.get(run.id)) or run.snapshot in snapshots:
            counts = closes_changed(run.new_closes, run.revised_closes)
            time, summary = own.time if own else run.started, next(iter(run.errors), counts)
            kept[run.id] = KeptRun(
                run.id, time, str(run.today), "run", run.outcome, bool(own), summary
            )
    return sorted(kept.values(), key=lambda run: run.time, reverse=True)
