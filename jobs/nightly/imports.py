"""Read files for `glks import`, show what they would change, and store them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from jobs.clock import Clock
from jobs.config import Config
from jobs.errors import UsageError
from jobs.nightly.repairs import Repair, editing
from jobs.nightly.writing import duplicate_market_warnings
from jobs.text import counted
from monitor.errors import InputError
from store.errors import PriceFileError
from store.prices.closes import Closes, StoredCloses
from store.prices.incoming import Incoming, Route
from store.prices.intake import take_in
from store.prices.records import MarketKind
from store.prices.revision import Revision
from store.repository.block import ALL_CLOSES
from store.repository.catalog import Market
from store.repository.location import storage_errors
from store.repository.snapshots import Snapshot
from store.repository.storage import find_repository
from store.sources.files import FileSeries, PriceFile, ReadOptions, read_file
from store.sources.folders import find_files


@dataclass
class Import:
    """What files hold, and what storing it would do.

    A file that is named must be wholly usable, but for single columns of a file with several. Of a
    folder, whatever is usable is taken.
    """

    files: dict[Path, PriceFile] = field(default_factory=dict)
    series: dict[str, list[tuple[Path, FileSeries]]] = field(default_factory=dict)
    incoming: dict[str, Incoming] = field(default_factory=dict)
    revisions: dict[str, Revision[Market]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    optional: set[Path] = field(default_factory=set)


def prepare_import(
    config: Config,
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    market: str | None,
    kind: MarketKind | None,
) -> Import:
    """Read and check everything. This creates no store, and takes no lock."""
    if market is not None and not market.strip():
        raise UsageError("--market cannot be blank")
    repository = find_repository(config.store)
    with storage_errors(config.store, "read"):
        snapshot = Snapshot.of(repository.latest(), config.settings) if repository else None
        stored = snapshot.catalog.markets if snapshot else {}
        kinds = {name: record.kind for name, record in stored.items()}
        kinds |= {name: own.kind for name, own in config.markets.items() if own.source}
        options = replace(
            options, kind=kind or kinds.get(market or "", "price"), paths_allowed=False
        )
        plan, clock = _read(paths, options, market), Clock.begin()
        for name, pieces in plan.series.items():
            if kind and kinds.get(name, kind) != kind:
                raise UsageError(
                    f"{name} is a {kinds[name]} market; import {kind} under another --market"
                )
            closes = _joined([series.closes for _, series in pieces])
            if name in config.markets:
                closes = clock.final_closes(closes, config.markets[name].calendar)
            # A file market's next run must compare its whole file with what is stored.
            fingerprint = stored[name].fingerprint if name in stored else None
            plan.incoming[name] = Incoming(
                closes,
                Route.IMPORT,
                kind or kinds.get(name, "price"),
                fingerprint and fingerprint.unread(),
            )
        _preview(plan, snapshot, stored, clock)
    if not plan.incoming:
        raise InputError("; ".join(plan.left_out))
    return plan


def _read(paths: Sequence[Path], options: ReadOptions, market: str | None) -> Import:
    plan = Import()
    for given in paths:
        found = find_files(given) if given.is_dir() else [given]
        plan.optional.update(found if given.is_dir() else ())
        for path in found:
            try:
                file = read_file(path, options)
                named = market and len(file.series) + len(file.refused) + len(file.blank) > 1
                picked = file.pick(market) if market and named else None
            except PriceFileError as error:
                if path not in plan.optional:
                    raise
                plan.left_out.append(str(error))
                continue
            plan.files[path] = file
            chosen = [picked] if picked and picked.name == market else list(file.series)
            if market and chosen != [picked] and (count := len(chosen) + len(file.refused)) > 1:
                raise UsageError(
                    f"{path} holds {count} series; pick one for {market} with --column"
                )
            plan.left_out += [] if market else file.refused.values()
            for series in chosen:
                plan.series.setdefault(market or series.name, []).append((path, series))
    return plan


def _joined(pieces: Sequence[pd.Series]) -> Closes:
    if len(pieces) == 1:
        return Closes.from_series(pieces[0])
    closes = pd.concat(pieces).sort_index(kind="stable")
    return Closes.from_series(closes[~closes.reset_index(name="close").duplicated().to_numpy()])


def _preview(
    plan: Import, snapshot: Snapshot | None, stored: Mapping[str, Market], clock: Clock
) -> None:
    def revise(name: str, market: Market, closes: StoredCloses) -> None:
        try:
            plan.revisions[name] = take_in(plan.incoming[name], market, closes, clock.today)
        except InputError as error:
            if not all(path in plan.optional for path, _ in plan.series[name]):
                raise InputError(f"{name}: {error}") from None
            plan.left_out.append(f"{name}: {error}")
            del plan.incoming[name]

    for name in [name for name in plan.incoming if name not in stored]:
        revise(name, Market(row=0, kind="price"), lambda since, earlier: Closes())
    known = [name for name in plan.incoming if name in stored]
    for name, block in snapshot.blocks(known, ALL_CLOSES) if snapshot else ():
        revise(name, stored[name], partial(block.closes, stored[name]))


def store_import(config: Config, plan: Import) -> tuple[Repair, list[str]]:
    """Store it in one commit. Also returns remarks on markets that are now there twice."""
    with editing(config, "import", create=True) as edit:
        others = list(edit.markets)
        edit.apply(plan.incoming)
        names = list(plan.incoming)
        listed = f" ({', '.join(names)})" if len(names) <= 5 else ""
        repair = edit.commit(f"Imported {counted(len(names), 'market')}{listed}")
        return repair, duplicate_market_warnings(
            edit.writer.pending.base, edit.markets.keys() - set(others), others
        )
