"""Import closes: work out what they would change in the store, and then store them."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

from jobs.clock import Clock
from jobs.config import Config, load_config
from jobs.edits.repairs import Edit, Repair, editing
from jobs.errors import UsageError
from jobs.night.writing import duplicate_market_warnings
from jobs.text import counted
from monitor.errors import InputError
from monitor.inputs import check_choice
from store.prices.changes import apply_change
from store.prices.closes import Closes, StoredCloses
from store.prices.incoming import Incoming, Origin
from store.prices.records import MarketKind, updated
from store.prices.revision import Revision
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import find_repository
from store.repository.block import ALL_CLOSES
from store.repository.records.catalog import Market
from store.repository.records.ledger import Run
from store.repository.snapshots import Snapshot
from store.sources.files import ReadOptions
from store.sources.gathering import gather_frame
from store.sources.joining import Known, join
from store.sources.series import JoinedSeries

log = logging.getLogger(__name__)


@dataclass
class Import:
    """Closes that are ready to be stored, and what storing them would change."""

    incoming: dict[str, Incoming] = field(default_factory=dict)
    revisions: dict[str, Revision[Market]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """Why some optional markets cannot be imported."""
    groups: dict[str, str] = field(default_factory=dict)
    """The group of each market for which a frame gives one."""


def known_markets(config: Config) -> tuple[dict[str, MarketKind], dict[str, Known]]:
    """Return the kind of each market that is stored or has a source, and those that have closes."""
    with storage_errors(config.store, "read"):
        snapshot = _latest_snapshot(config)
    markets = snapshot.catalog.markets if snapshot else {}
    return _kinds(config, snapshot), {n: Known(m.kind) for n, m in markets.items() if m.closes}


def prepare_import(
    config: Config,
    found: Mapping[str, JoinedSeries],
    *,
    kind: MarketKind | None,
    options: ReadOptions,
    optional: Collection[str] = (),
) -> Import:
    """Check closes against the store. This creates no store, and takes no lock.

    A market that cannot be imported raises an InputError, unless it is `optional`.
    """
    plan, clock = Import(), Clock.begin()
    clock = clock.for_bars(options.timezone) if options.realized else clock
    with storage_errors(config.store, "read"):
        snapshot = _latest_snapshot(config)
        kinds = _kinds(config, snapshot)
        for name, series in found.items():
            own = Closes(series.days, series.values)
            if kind and kinds.get(name, kind) != kind:
                raise UsageError(
                    f"{name} is a {kinds[name]} market; import {kind} under another --market"
                )
            section = config.markets.get(name)
            own = clock.final_closes(own, section.calendar if section else None)
            plan.incoming[name] = Incoming(own, Origin.IMPORT, kind or kinds.get(name, "price"))
        _preview(plan, snapshot, clock, optional)
    return plan


def _latest_snapshot(config: Config) -> Snapshot | None:
    repository = find_repository(config.store)
    return Snapshot.of(repository.latest(), config.settings) if repository else None


def _kinds(config: Config, snapshot: Snapshot | None) -> dict[str, MarketKind]:
    stored = snapshot.catalog.markets if snapshot else {}
    kinds = {name: market.kind for name, market in stored.items()}
    return kinds | {name: own.kind for name, own in config.markets.items() if own.source}


def _preview(
    plan: Import, snapshot: Snapshot | None, clock: Clock, optional: Collection[str]
) -> None:
    def revise(name: str, market: Market, closes: StoredCloses) -> None:
        try:
            plan.revisions[name] = apply_change(plan.incoming[name], market, closes, clock.today)
        except InputError as error:
            if name not in optional:
                raise InputError(f"{name}: {error}") from None
            plan.left_out.append(f"{name}: {error}")
            del plan.incoming[name]

    stored = snapshot.catalog.markets if snapshot else {}
    for name in [name for name in plan.incoming if name not in stored]:
        revise(name, Market(row=0, kind="price"), lambda since, earlier: Closes())
    known = [name for name in plan.incoming if name in stored]
    for name, block in snapshot.blocks(known, ALL_CLOSES) if snapshot else ():
        revise(name, stored[name], partial(block.closes, stored[name]))


def store_import(config: Config, plan: Import) -> tuple[Repair, list[str]]:
    """Store the closes in one commit. Also return warnings, as on a market that is there twice."""
    with editing(config, "import", create=True) as edit:
        return commit_import(edit, plan)


def commit_import(edit: Edit, plan: Import) -> tuple[Repair, list[str]]:
    """Do what `store_import` does, in an edit that is already open."""
    others = list(edit.markets)
    edit.apply(plan.incoming)
    for name in plan.groups.keys() & edit.markets.keys():
        labels = updated(edit.markets[name].labels, listed_group=plan.groups[name])
        edit.update.relabel({name: edit.config.labels_of(name, labels)})
    names = list(plan.incoming)
    listed = f" ({', '.join(names)})" if len(names) <= 5 else ""
    repair = edit.commit(f"Imported {counted(len(names), 'market')}{listed}")
    new = edit.markets.keys() - set(others)
    doubts = [
        f"{name}: {finding.detail}"
        for name in names
        for finding in (edit.markets[name].findings if name in edit.markets else ())
        if not finding.day  # It is about the whole series.
    ]
    return repair, doubts + duplicate_market_warnings(edit.writer.pending.base, new, others)


def import_frame(
    path: Path, frame: Any, kind: MarketKind | None, timezone: str | None, realized: str | None
) -> Run:
    """Check and store a frame. What `glks import` would warn of is logged, and in `Run.notes`."""
    config = load_config(path)
    if kind is not None:
        check_choice("kind", kind, get_args(MarketKind))
    table = gather_frame(frame)
    kind = "volatility" if realized else kind
    options = ReadOptions(
        kind=kind or "price", timezone=timezone, realized=realized, paths_allowed=False
    )
    joined = join([("", table)], options, known_markets(config)[1])
    for name, refusal in joined.refused.items():
        raise InputError(f"{name}: {refusal.error}", code=refusal.error.code)
    plan = prepare_import(config, joined.series, kind=kind, options=options)
    plan.groups = table.groups
    # Worker processes would run the caller's script again, unless it has a `__main__` guard.
    with editing(config, "import", create=True, may_spawn=False) as edit:
        _, doubts = commit_import(edit, plan)
        run = edit.update.run
        run.snapshot = edit.writer.repository.latest().snapshot_id
    held = [
        f"{name}: {len(revision.market.held)} close(s) held; see `glks status`"
        for name, revision in plan.revisions.items()
        if revision.market.held
    ]
    run.notes = [*table.warnings, *joined.warnings[""], *edit.update.remarks, *held, *doubts]
    for note in run.notes:
        log.warning("%s", note)
    run.seconds = round((datetime.now(UTC) - run.started).total_seconds(), 1)
    return run
