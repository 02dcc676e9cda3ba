"""Look for damage: read every chunk, and recompute a sample of cells."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

import icechunk
import numpy as np

from monitor.cube.cells import compute_cells
from monitor.cube.regimes import assign_regimes, roughness_changes
from monitor.cube.schema import CELL_VARIABLES, METHOD_VERSION, VARIABLES, Quality
from store.errors import DamagedStoreError
from store.prices.closes import FIRST_DAY, Closes, date_of
from store.repository.arrays.chunks import CHUNK_MARKETS, DAYS, ChunkId
from store.repository.arrays.zarr_arrays import BLOCK_ARRAYS, read_markets_trading
from store.repository.backend.failures import storage_errors
from store.repository.backend.objects import FIRST_SNAPSHOT, branch_file
from store.repository.backend.repository import DATA_BRANCH, LEDGER_BRANCH, Repository
from store.repository.block import EVERYTHING, Block
from store.repository.records.catalog import Market, Settings
from store.repository.records.ledger import (
    drop_ledger_history,
    ledger_at,
    ledger_copies,
    read_ledger,
)
from store.repository.redating import future_commits
from store.repository.snapshots import Snapshot, data_commits

MOST_MARKETS_SAMPLED = 200
DAYS_SAMPLED = 4  # For each sampled market, besides its last day.


@dataclass
class Findings:
    """How many chunks were read and cells recomputed, and a sentence for each fault."""

    chunks: int = 0
    cells: int = 0
    damage: list[str] = field(default_factory=list)
    only_ledger: bool = False  # There is damage, but none to the prices or the cube.
    dated_ahead: datetime | None = None  # The time of a commit from the future, if there is one.


def check_store(repository: Repository, settings: Settings) -> Findings:
    """Check the latest state in full, and of each earlier one the chunks that only it has.

    A store that cannot be reached is not damaged, so that raises `StoreError`.
    """
    findings, history = Findings(), repository.history
    with _noting_damage(repository, findings, "the latest run"):
        _check_latest(repository, Snapshot.of(repository.latest(), settings), findings)
    commits, future = [], []
    with _noting_damage(repository, findings, "the list of earlier runs"):
        commits = data_commits(repository)
        future += future_commits(repository, DATA_BRANCH)
    for later, commit in pairwise(commits):
        with _noting_damage(repository, findings, f"the earlier run {commit.run}"):
            session = repository.session_at(commit.snapshot)
            diff = history.diff(from_snapshot_id=commit.snapshot, to_snapshot_id=later.snapshot)
            findings.chunks += _check_replaced(Snapshot.of(session, settings), diff)
    faults_in_data = len(findings.damage)
    with _noting_damage(repository, findings, "the ledger"):
        read_ledger(repository)
        if repository.tip(LEDGER_BRANCH):
            list(history.ancestry(branch=LEDGER_BRANCH))  # Freeing space needs all of it.
        future += future_commits(repository, LEDGER_BRANCH)
    findings.dated_ahead = max((commit.written_at for commit in future), default=None)
    findings.only_ledger = bool(findings.damage) and not faults_in_data
    return findings


@contextmanager
def _noting_damage(repository: Repository, findings: Findings, part: str) -> Iterator[None]:
    try:
        with storage_errors(repository.location, "read"):
            yield
    except DamagedStoreError as error:
        findings.damage.append(f"{part}: {error}")


def restore_ledger(repository: Repository) -> datetime | None:
    """Make the newest readable copy of the ledger the current one. Call it under the lock.

    Returns when that copy was written, or None if there was none and the ledger is now empty.
    """
    readable = (copy for copy in ledger_copies(repository) if _is_readable(repository, copy.id))
    copy = next(readable, None)
    snapshot = copy.id if copy else FIRST_SNAPSHOT
    if repository.folder:  # Icechunk cannot move a branch whose file is corrupt.
        branch_file(repository.folder, LEDGER_BRANCH).unlink(missing_ok=True)
    if repository.tip(LEDGER_BRANCH):
        repository.history.reset_branch(LEDGER_BRANCH, snapshot)
    else:
        repository.history.create_branch(LEDGER_BRANCH, snapshot)
    drop_ledger_history(repository, snapshot)  # An earlier copy may be damaged too.
    return copy.written_at if copy else None


def _is_readable(repository: Repository, snapshot: str) -> bool:
    try:
        with storage_errors(repository.location, "read"):
            ledger_at(repository, snapshot)
    except DamagedStoreError:
        return False
    return True


def _check_replaced(snapshot: Snapshot, diff: icechunk.Diff) -> int:
    """Decode the chunks that the next commit replaced, and return how many there are."""
    read_markets_trading(snapshot.session)
    all_replaced = {f"/{name}" for name in BLOCK_ARRAYS} & set(diff.deleted_arrays)
    replaced = {
        "/".join([path[1:], "c", *map(str, index)])
        for path, indices in diff.updated_chunks.items()
        for index in indices
    }
    count = 0
    for block, extent in snapshot.catalog.extents.items():
        chunk_ids = EVERYTHING.places(extent)
        if not all_replaced:
            chunk_ids = [chunk_id for chunk_id in chunk_ids if chunk_id.key(block) in replaced]
        count += _decode_all(snapshot, snapshot.chunks(block, chunk_ids))
    return count


def _decode_all(snapshot: Snapshot, chunks: Mapping[ChunkId, bytes]) -> int:
    columns = snapshot.catalog.settings.columns
    return sum(bool(columns.decode(chunk_id, chunk)) for chunk_id, chunk in chunks.items())


def _check_latest(repository: Repository, snapshot: Snapshot, findings: Findings) -> None:
    """Decode every chunk, compare the closes with the catalog, and recompute a sample."""
    catalog, rng = snapshot.catalog, np.random.default_rng()
    by_block: dict[int, list[str]] = {index: [] for index in catalog.extents}
    for name, market in catalog.markets.items():
        by_block.setdefault(market.row // CHUNK_MARKETS, []).append(name)
    # A store that an earlier method filled is not damaged. Its next run recomputes it.
    same_method = catalog.settings.method_version == METHOD_VERSION
    sampled = set(rng.permutation(list(catalog.markets))[: MOST_MARKETS_SAMPLED * same_method])
    trading = np.zeros(DAYS, np.int32)
    for index, names in sorted(by_block.items()):
        block = None
        with _noting_damage(repository, findings, f"the markets {', '.join(sorted(names))}"):
            stored = snapshot.block(index, EVERYTHING)
            findings.chunks += _decode_all(snapshot, stored.chunks)
            block = Block(stored)
        if block is None:
            continue
        for name in names:
            market = catalog.markets[name]
            closes = block.closes(market, None)
            trading[closes.days - FIRST_DAY] += 1
            faults = list(_disagreements(block, market, closes))
            if name in sampled and len(closes) and not faults:
                ends = {len(closes), *rng.integers(1, len(closes) + 1, DAYS_SAMPLED).tolist()}
                faults = list(_wrong_cells(block, market, closes, catalog.settings, ends))
                findings.cells += (
                    len(ends) * len(catalog.settings.windows) * len(catalog.settings.readings)
                )
            findings.damage += [f"{name}: {fault}" for fault in faults[:1]]
    listed = read_markets_trading(snapshot.session) if catalog.markets else trading
    if not findings.damage and (listed != trading).any():
        findings.damage.append("the list of trading days does not match the closes")


def _disagreements(block: Block, market: Market, closes: Closes) -> Iterator[str]:
    """Yield each way in which a market's chunks contradict the catalog or one another."""
    if len(closes) != market.closes:
        yield f"it should have {market.closes:,} closes, and has {len(closes):,}"
    quality = block.read(market.row, closes.days, ["quality"])["quality"]
    if (blank := (quality == Quality.NO_CLOSE).any(axis=(1, 2))).any():
        yield f"its close of {date_of(closes.days[blank][0])} has no cells"


def _wrong_cells(
    block: Block, market: Market, closes: Closes, settings: Settings, ends: set[int]
) -> Iterator[str]:
    """Recompute the cells at `ends`, which count closes, and yield each difference."""
    stored, path = block.read(market.row, closes.days, VARIABLES), np.log(closes.values)
    followed = {name: stored[name].copy() for name in CELL_VARIABLES}
    assign_regimes(followed, settings.rule)
    if (followed["regime"] != stored["regime"]).any():
        yield "its regimes do not follow from its estimates"
    if market.kind == "volatility" and not market.lacks_a_signal:
        changes = roughness_changes(stored, settings.windows, settings.rule)
        if (changes != stored["roughness_change"]).any():
            yield "its changes of roughness do not follow from its estimates"
    for end in sorted(ends):
        span = settings.span(market.kind, path[:end], closes.days[:end], 1)
        for name, values in compute_cells(span).items():
            # Another machine's logarithm may differ in its last bit.
            same = np.allclose(values[0], stored[name][end - 1], 1e-5, 1e-7, equal_nan=True)
            if name != "regime" and not same:
                yield f"its {name} of {date_of(closes.days[end - 1])} is not what it should be"
