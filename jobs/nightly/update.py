"""Send each block's changes to a worker, and write what comes back. The driver only moves bytes."""

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from jobs.nightly.block_task import (
    BlockJob,
    BlockResult,
    Change,
    Retry,
    describe_failure,
    update_block,
)
from jobs.nightly.cluster import Workers
from jobs.terminal import progress_bar
from jobs.text import closes_changed
from monitor.cube.cells import lookback
from monitor.errors import InputError
from store.errors import SourceError
from store.prices.closes import LAST_DAY
from store.repository.block import EVERYTHING, Reach, calendar_days
from store.repository.catalog import Labels, LogEntry, Market
from store.repository.chunks import CHUNK_MARKETS, LONG_DAYS, SHORT_DAYS, chunk_start
from store.repository.ledger import Run
from store.repository.pending import PendingCommit
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)

# A backfill commits once it has this many cells, as after 160 markets of ten years.
CELLS_PER_COMMIT = 2_000_000
FETCHES_AT_ONCE = 4


class Fetched(NamedTuple):
    change: Change
    since: int = LAST_DAY  # The earliest day that it is known to touch.


@dataclass(frozen=True)
class Order:
    """One market's change. It is fetched in its block's turn, which bounds memory."""

    fetch: Callable[[], Fetched]
    fetch_history: Callable[[], Fetched] | None = None  # Only a vendor has more to give.
    record: Market | None = None  # For a market that is not stored, what is known of it.


@dataclass
class Update:
    """One run's changes to a store. `run` counts whatever has been committed."""

    pending: PendingCommit
    workers: Workers
    run: Run
    action: str = "run"
    all_or_nothing: bool = False
    remarks: list[str] = field(default_factory=list)
    live_changes: list[LogEntry] = field(default_factory=list)
    moved: list[str] = field(default_factory=list)
    _uncommitted: BlockResult = field(default_factory=BlockResult)

    def apply(self, orders: Mapping[str, Order], labels: Callable[[str], Labels]) -> None:
        """Apply `orders` and the pending settings. The caller commits what is left."""
        base, catalog = self.pending.base, self.pending.catalog
        resettled = base.catalog.settings != catalog.settings
        markets = catalog.markets | self._newcomers(orders)
        blocks: defaultdict[int, dict[str, Market]] = defaultdict(dict)
        for name in markets if resettled else orders:
            blocks[markets[name].row // CHUNK_MARKETS][name] = markets[name]
        with (
            ThreadPoolExecutor(FETCHES_AT_ONCE, "fetch") as downloads,
            progress_bar("Updating markets", sum(map(len, blocks.values()))) as advance,
        ):
            runner = _BlockRunner(self, base, orders, downloads)
            for index, result in self.workers.each(sorted(blocks.items()), runner.run):
                self._merge(index, result, labels)
                advance(len(blocks[index]))
                # Markets under old and new settings must never share a commit. Each commit
                # rewrites the catalog, so they get rarer as it grows.
                due = max(CELLS_PER_COMMIT, self.run.cells_computed // 8)
                if self._uncommitted.counts["cells"] >= due and not (
                    resettled or self.all_or_nothing
                ):
                    self.commit()
                    log.info("Committed %d of %d markets.", len(catalog.markets), len(markets))

    def _newcomers(self, orders: Mapping[str, Order]) -> dict[str, Market]:
        """Give them free rows in name order, the order in which the cube is read."""
        stored = self.pending.catalog.markets
        taken = {market.row for market in stored.values()}
        free = (row for row in itertools.count() if row not in taken)
        return {
            name: (
                orders[name].record or Market(row=0, kind="price", key=f"{self.run.id}/{row}")
            ).model_copy(update={"row": row})
            for name, row in zip(sorted(orders.keys() - stored.keys()), free, strict=False)
        }

    def _merge(self, index: int, result: BlockResult, labels: Callable[[str], Labels]) -> None:
        if self.all_or_nothing and result.failures:
            raise InputError("; ".join(f"{n}: {why}" for n, why in result.failures.items()))
        markets = self.pending.catalog.markets
        for name, market in result.markets.items():
            if name in markets:
                markets[name] = market
            elif market.closes or market.held:  # A new market that fails takes no row.
                markets[name] = market.model_copy(update={"labels": labels(name)})
        if result.write:
            self.pending.write(index, result.write)
        self.pending.changed |= result.changed
        self.run.failed_markets |= result.failures
        self.moved += result.moved
        self.remarks += result.remarks
        self._uncommitted.counts += result.counts
        self._uncommitted.live_changes += result.live_changes

    def relabel(self, names: Collection[str], labels: Callable[[str], Labels]) -> None:
        markets = self.pending.catalog.markets
        for name in names:
            if name in markets and (wanted := labels(name)) != markets[name].labels:
                markets[name] = markets[name].model_copy(update={"labels": wanted})
                self.pending.changed = True

    def pending_count(self, what: str) -> int:
        """Return how many closes have been "added" or "revised" since the last commit."""
        return self._uncommitted.counts[what]

    def commit(self, summary: str | None = None) -> None:
        run, counts = self.run, self._uncommitted.counts
        totals = Counter(added=run.new_closes, revised=run.revised_closes) + counts
        so_far = closes_changed(totals["added"], totals["revised"])
        self.pending.commit(run.id, run.today, self.action, summary or so_far)
        run.new_closes, run.revised_closes = totals["added"], totals["revised"]
        run.cells_computed += counts["cells"]
        self.live_changes += self._uncommitted.live_changes
        run.live_warnings = sum(entry.signal == "warning" for entry in self.live_changes)
        run.live_alerts = len(self.live_changes) - run.live_warnings
        self._uncommitted = BlockResult()


@dataclass(frozen=True)
class _BlockRunner:
    """Sees one block through, in a thread of the driver, from the snapshot that the run found."""

    update: Update
    base: Snapshot
    orders: Mapping[str, Order]
    downloads: ThreadPoolExecutor

    def run(self, block: tuple[int, dict[str, Market]]) -> tuple[int, BlockResult]:
        index, markets = block
        update, failures = self.update, dict[str, str]()
        old, new = self.base.catalog.settings, update.pending.catalog.settings
        fetched = self._fetch(
            {n: self.orders[n].fetch for n in markets if n in self.orders}, failures
        )
        reach = EVERYTHING if old != new else self._usual_reach(index, fetched.values())
        is_light = old == new and all(market.closes for market in markets.values())
        attempt = 0
        while True:
            job = BlockJob(
                self.base.block(index, reach),
                markets,
                {name: change for name, (change, _) in fetched.items() if name not in failures},
                old,
                new,
                update.run.id,
                update.run.today,
                update.workers.threads,
            )
            result = update.workers.call(update_block, job, is_light=is_light)
            if not isinstance(result, Retry):
                result.failures |= failures
                return index, result
            histories = {name: self.orders[name].fetch_history for name in result.histories}
            fetched |= self._fetch({n: fetch for n, fetch in histories.items() if fetch}, failures)
            needed = EVERYTHING if attempt > 1 or histories else result.reach
            reach, attempt = Reach(*map(min, reach, needed)), attempt + 1

    def _fetch(
        self, fetches: Mapping[str, Callable[[], Fetched]], failures: dict[str, str]
    ) -> dict[str, Fetched]:
        def unless_stopping(fetch: Callable[[], Fetched]) -> Fetched:
            if self.update.workers.stopping.is_set():
                raise SourceError("the run has failed")
            return fetch()

        started = {
            name: self.downloads.submit(unless_stopping, fetch).result
            if self.orders[name].fetch_history
            else fetch
            for name, fetch in fetches.items()
        }
        fetched = {}
        for name, finish in started.items():
            try:
                fetched[name] = finish()
            except SourceError as error:
                failures[name] = str(error)
            except InputError as error:
                failures[name] = describe_failure(name, error)
        return fetched

    def _usual_reach(self, index: int, fetched: Collection[Fetched]) -> Reach:
        """Enough for new closes and recent revisions. A task that needs more asks for it."""
        extent, settings = self.base.catalog.extents.get(index), self.base.catalog.settings
        if extent is None:
            return EVERYTHING
        recent = chunk_start(extent.last - SHORT_DAYS, SHORT_DAYS)
        since = min([recent, *(day for _, day in fetched)])
        back = calendar_days(lookback(settings.windows, settings.readings))
        return Reach(chunk_start(since - back, LONG_DAYS), recent)
