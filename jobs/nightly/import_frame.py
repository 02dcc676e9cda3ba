"""`jobs.import_prices`: import the closes of a frame that is in memory."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

from jobs.config import load_config
from jobs.nightly.imports import commit_import, prepare_import
from jobs.nightly.repairs import editing
from monitor.frames import read_rows
from monitor.inputs import check_choice
from store.prices.records import MarketKind
from store.repository.ledger import Run
from store.sources.tables import gather

log = logging.getLogger(__name__)


def import_frame(path: Path, frame: Any, kind: MarketKind | None) -> Run:
    """Check and store a frame. What `glks import` would warn of is logged, and in `Run.notes`."""
    config = load_config(path)
    if kind is not None:
        check_choice("kind", kind, get_args(MarketKind))
    table = gather([read_rows(frame)])
    plan = prepare_import(config, table.closes, kind=kind)
    plan.groups = table.groups
    # Worker processes would run the caller's script again, unless it has a `__main__` guard.
    with editing(config, "import", create=True, may_spawn=False) as edit:
        _, duplicates = commit_import(edit, plan)
        run = edit.update.run
        run.snapshot = edit.writer.repository.latest().snapshot_id
    held = [
        f"{name}: {len(revision.market.held)} close(s) held; see `glks status`"
        for name, revision in plan.revisions.items()
        if revision.market.held
    ]
    run.notes = [*table.remarks, *edit.update.remarks, *held, *duplicates]
    for note in run.notes:
        log.warning("%s", note)
    run.seconds = round((datetime.now(UTC) - run.started).total_seconds(), 1)
    return run
