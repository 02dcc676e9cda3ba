"""The third step of a night: send each block's changes to a worker, and write what comes back."""

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from jobs.cluster import Workers
from jobs.night.block_task import BlockJob, BlockResult, update_block
from jobs.night.shared_moves import OddDays
from jobs.night.weighting import Weights, plan_weighted
from jobs.terminal import progress_bar
from jobs.text import closes_changed
from monitor.cube.cells import lookback
from monitor.errors import InputError
from store.prices.changes import Change, first_day_touched
from store.prices.records import updated
from store.repository.arrays.chunks import CHUNK_MARKETS, LONG_DAYS, SHORT_DAYS, chunk_start
from store.repository.block import EVERYTHING, LoadedRange, calendar_days
from store.repository.pending import PendingCommit
from store.repository.records.catalog import Labels, Market
from store.repository.records.ledger import Run
from store.repository.records.problems import Subject
from store.repository.records.signals import LogEntry
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)

# A backfill commits once it has this many cells, as after 160 markets of ten years.
CELLS_PER_COMMIT = 2_000_000

Blocks = dict[int, dict[str, Market]]  # The markets to work on, by the index of their block.


@dataclass
class Update:
    """One run's changes to a store. `run` counts whatever has been committed."""

    pending: PendingCommit
    workers: Workers
    run: Run
    action: str = "run"
    all_or_nothing: bool = False
    remarks: list[str] = field(default_factory=list)
    odd_days: OddDays = field(default_factory=OddDays)
    live_changes: list[LogEntry] = field(default_factory=list)
    _uncommitted: BlockResult = field(default_factory=BlockResult)

    def apply(self, changes: Mapping[str, Change], newcomers: Mapping[str, Market]) -> None:
        """Apply `changes`, and any new settings. The caller commits what is left.

        `newcomers` has a record, without closes, for each changed market that is not stored.
        """
        base = self.pending.base
        blocks = self._blocks(changes, newcomers, everything=self._has_new_settings)
        with progress_bar("Updating markets", sum(map(len, blocks.values()))) as advance:
            for index, result in self._results(base, blocks, changes):
                if self._is_commit_due():
                    self.commit()
                    log.info("Committed %d markets.", len(self.pending.catalog.markets))
                self._merge(index, result)
                advance(len(blocks[index]))

    def follow_legs(self, weights: Weights, labels: Mapping[str, Labels] = {}) -> None:
        """Bring the markets with these weights into line with their legs, before a commit.

        `labels` must have each of them that is not stored yet.
        """
        draft, markets = self.pending.draft(), self.pending.catalog.markets
        earlier = self.pending.base.catalog.markets
        plan = plan_weighted(draft, weights, earlier, self._uncommitted.changed_from)
        newcomers = {n: Market.empty(labels[n]) for n in plan.changes if n not in markets}
        blocks = self._blocks(plan.changes, newcomers, everything=False)
        for index, result in self._results(draft, blocks, plan.changes):
            self._merge(index, result)
        for name, failure in plan.failures.items():
            self.run.add_failure(Subject("market", name), failure)
        self.remarks += plan.remarks
        failed = self.run.failed_markets
        for name, market in markets.items():
            is_left_behind = name not in weights or name in failed
            if market.weighting and market.weighting.is_followed and is_left_behind:
                markets[name] = updated(market, weighting=updated(market.weighting, first_log=None))

    @property
    def _has_new_settings(self) -> bool:
        return self.pending.base.catalog.settings != self.pending.catalog.settings

    def _blocks(
        self, changes: Mapping[str, Change], newcomers: Mapping[str, Market], *, everything: bool
    ) -> Blocks:
        """Give newcomers free rows in name order, and group the markets that have work to do."""
        markets = dict(self.pending.catalog.markets)
        taken = {market.row for market in markets.values()}
        free_rows = (row for row in itertools.count() if row not in taken)
        for name, row in zip(sorted(newcomers), free_rows, strict=False):
            key = newcomers[name].key or f"{self.run.id}/{row}"
            markets[name] = updated(newcomers[name], row=row, key=key)
        blocks: Blocks = defaultdict(dict)
        incomplete = [name for name, market in markets.items() if market.lacks_a_signal]
        for name in markets if everything else [*changes, *incomplete]:
            blocks[markets[name].row // CHUNK_MARKETS][name] = markets[name]
        return dict(sorted(blocks.items()))

    def _results(
        self, base: Snapshot, blocks: Blocks, changes: Mapping[str, Change]
    ) -> Iterator[tuple[int, BlockResult]]:
        """Yield each block's result, from its recent chunks or, if those are too few, from all."""
        unfinished = {}
        for index, result in self._attempt(base, blocks, changes, all_chunks=False):
            if result is None:
                unfinished[index] = blocks[index]
            else:
                yield index, result
        for index, result in self._attempt(base, unfinished, changes, all_chunks=True):
            assert result is not None
            yield index, result

    def _attempt(
        self, base: Snapshot, blocks: Blocks, changes: Mapping[str, Change], *, all_chunks: bool
    ) -> Iterator[tuple[int, BlockResult | None]]:
        old, new = base.catalog.settings, self.pending.catalog.settings
        all_chunks = all_chunks or old != new

        def job(index: int, markets: Mapping[str, Market]) -> BlockJob:
            own = {name: changes[name] for name in markets if name in changes}
            loaded = EVERYTHING if all_chunks else _recent_range(base, index, markets, own)
            stored, run = base.block(index, loaded), self.run
            return BlockJob(stored, markets, own, old, new, run.id, run.today, self.workers.threads)

        has_newcomers = any(not m.closes for markets in blocks.values() for m in markets.values())
        results = self.workers.map(
            update_block,
            itertools.starmap(job, blocks.items()),
            count=len(blocks),
            is_light=not (all_chunks or has_newcomers),
        )
        return zip(blocks, results, strict=True)

    def _is_commit_due(self) -> bool:
        """Whether a long backfill should save its progress.

        Markets under old and new settings must never share a commit, and a leg must not be
        committed ahead of its markets. Each commit rewrites the catalog, so commits get rarer as it
        grows.
        """
        if self._has_new_settings or self.all_or_nothing:
            return False
        due = max(CELLS_PER_COMMIT, self.run.cells_computed // 8)
        if self._uncommitted.counts["cells"] < due:
            return False
        weightings = (market.weighting for market in self.pending.catalog.markets.values())
        legs = {leg.market for weighting in weightings if weighting for leg in weighting.legs}
        return legs.isdisjoint(self._uncommitted.changed_from)

    def _merge(self, index: int, result: BlockResult) -> None:
        if self.all_or_nothing and result.failures:
            raise InputError("; ".join(f"{n}: {why.detail}" for n, why in result.failures.items()))
        markets = self.pending.catalog.markets
        for name, market in result.markets.items():
            # A newcomer without any close takes no row, unless it is to be listed as departed.
            if name in markets or market.closes or market.held or _is_delisted(name, result):
                markets[name] = market
        if result.write:
            self.pending.write(index, result.write)
        for name, failure in result.failures.items():
            self.run.add_failure(Subject("market", name), failure)
        self.remarks += result.remarks
        self.odd_days.add(result.odd_days)
        self._uncommitted.changed_from |= result.changed_from
        self._uncommitted.counts += result.counts
        self._uncommitted.live_changes += result.live_changes

    def relabel(self, labels: Mapping[str, Labels]) -> None:
        """Give the stored markets these labels."""
        markets = self.pending.catalog.markets
        for name, wanted in labels.items():
            if name in markets and wanted != markets[name].labels:
                markets[name] = updated(markets[name], labels=wanted)

    def pending_count(self, what: str) -> int:
        """Return how many closes have been "added" or "revised" since the last commit."""
        return self._uncommitted.counts[what]

    def commit(self, summary: str | None = None) -> None:
        """Commit if anything has changed, and add it to the run's counts."""
        run, counts = self.run, self._uncommitted.counts
        totals = Counter(added=run.new_closes, revised=run.revised_closes) + counts
        so_far = closes_changed(totals["added"], totals["revised"])
        self.pending.commit(run.id, run.today, self.action, summary or so_far)
        run.new_closes, run.revised_closes = totals["added"], totals["revised"]
        run.cells_computed += counts["cells"]
        self.live_changes += self._uncommitted.live_changes
        run.live_warnings = sum(entry.signal == "warning" for entry in self.live_changes)
        run.live_alerts = len(self.live_changes) - run.live_warnings
        run.live_change_ids = [entry.id for entry in self.live_changes]
        self._uncommitted = BlockResult()


def _is_delisted(name: str, result: BlockResult) -> bool:
    return result.markets[name].labels.departed and name not in result.failures


def _recent_range(
    base: Snapshot, index: int, markets: Mapping[str, Market], changes: Mapping[str, Change]
) -> LoadedRange:
    """Return the days that are enough for a block's new closes and recent revisions."""
    extent, settings = base.catalog.extents.get(index), base.catalog.settings
    if extent is None:
        return EVERYTHING
    recent = chunk_start(extent.last - SHORT_DAYS, SHORT_DAYS)
    since = min([recent, *map(first_day_touched, changes.values())])
    back = calendar_days(lookback(settings.windows, settings.readings))
    first = chunk_start(since - back, LONG_DAYS)
    has_volatility = any(market.kind == "volatility" for market in markets.values())
    return LoadedRange(first, recent, first if has_volatility else recent)
