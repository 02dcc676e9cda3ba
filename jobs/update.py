"""Take offers into the store: check, compute what they outdate, follow regimes, and commit."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jobs.cluster import Cluster, result_of
from jobs.config import Config
from jobs.sources import PendingOffer
from jobs.terminal import progress_bar
from jobs.watch import Watch, follow_regimes
from monitor.cells import Stretch, lookback
from monitor.errors import InputError
from monitor.inputs import DEFAULT_SCALES
from monitor.invalidation import outdated_stretches
from monitor.parallel import map_stretch
from monitor.schema import LEVEL, READINGS
from store.block import Block
from store.draft import Draft
from store.errors import SourceError
from store.layout import CHUNK_MARKETS, FIRST_DAY
from store.ledger import Run
from store.records import Market, Settings
from store.repository import Repository
from store.revision import Offer, Revision, revise

log = logging.getLogger(__name__)

# A backfill commits after about this many cells, or 130 markets of ten years.
CELLS_PER_COMMIT = 2_000_000


@dataclass(frozen=True)
class _Work:
    """One market whose closes are in its block, and whose cells are on their way."""

    name: str
    before: Market
    revision: Revision
    tasks: list[tuple[Stretch, Any]]
    regimes_since: int | None


@dataclass
class _Batch:
    block: Block
    works: list[_Work] = field(default_factory=list)


def update_store(
    repository: Repository,
    config: Config,
    offers: Mapping[str, PendingOffer],
    run: Run,
    *,
    all_or_nothing: bool = False,
) -> None:
    """Apply `offers` and the config's settings, and count in `run` whatever gets committed."""
    draft = Draft(repository, config.settings)
    old = draft.committed.settings if draft.committed else config.settings
    # Markets under old and new settings must never share a commit.
    in_batches = old == config.settings and not all_or_nothing
    names = _in_row_order(draft.catalog.markets, offers)
    uncommitted = _Counts()
    with (
        Cluster(config.compute) as cluster,
        progress_bar("Updating markets", len(names)) as advance,
    ):
        updater = _Updater(draft, old, cluster, run, list(config.alerts.targets), len(names))
        for batch in _one_ahead(updater.begin_batches(names, offers, all_or_nothing)):
            for work in batch.works:
                draft.catalog.markets[work.name] = updater.finish(batch.block, work, advance)
                uncommitted.add(work)
            batch.block.save()
            if in_batches and uncommitted.cells >= CELLS_PER_COMMIT:
                draft.commit(run.id, run.today)
                uncommitted.move_to(run)
                log.info(
                    "Committed through %s (%d of %d markets).",
                    work.name,
                    names.index(work.name) + 1,
                    len(names),
                )
    draft.commit(run.id, run.today)
    uncommitted.move_to(run)


def _in_row_order(markets: Mapping[str, Market], offers: Mapping[str, PendingOffer]) -> list[str]:
    stored = sorted(markets, key=lambda name: markets[name].row)
    return stored + [name for name in offers if name not in markets]


def _one_ahead(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """Submit the next batch before this one is written, so that the workers never wait."""
    current = next(batches, None)
    while current is not None:
        following = next(batches, None)
        yield current
        current = following


@dataclass
class _Counts:
    added: int = 0
    revised: int = 0
    cells: int = 0

    def add(self, work: _Work) -> None:
        self.added += len(work.revision.added)
        self.revised += len(work.revision.revised) + len(work.revision.lost)
        self.cells += sum(s.count * len(s.windows) * len(s.readings) for s, _ in work.tasks)

    def move_to(self, run: Run) -> None:
        run.new_closes += self.added
        run.revised_closes += self.revised
        run.cells_computed += self.cells
        self.added = self.revised = self.cells = 0


@dataclass(frozen=True)
class _Updater:
    draft: Draft
    old_settings: Settings
    cluster: Cluster
    run: Run
    targets: list[str]
    market_count: int

    @property
    def settings(self) -> Settings:
        return self.draft.catalog.settings

    def begin_batches(
        self, names: list[str], offers: Mapping[str, PendingOffer], strict: bool
    ) -> Iterator[_Batch]:
        """Submit the work of each block of markets. A new market that fails takes no row."""
        markets = dict(self.draft.catalog.markets)
        batch = _Batch(Block(self.draft, 0))
        for name in names:
            market = markets.get(name) or Market(row=len(markets), kind="price")
            if market.row // CHUNK_MARKETS != batch.block.index:
                yield batch
                batch = _Batch(Block(self.draft, market.row // CHUNK_MARKETS))
            try:
                revision = self._revise(batch.block, market, offers.get(name))
            except (InputError, SourceError) as error:
                if strict:
                    raise InputError(f"{name}: {error}") from None
                self.run.failed_markets[name] = str(error)
                revision = self._revise(batch.block, market, None)
            if name in markets or revision.market.closes or revision.market.held:
                markets[name] = revision.market
                batch.works.append(self._begin(batch.block, name, market, revision))
        yield batch

    def _revise(self, block: Block, market: Market, pending: PendingOffer | None) -> Revision:
        offer = pending(partial(block.closes, market)) if pending else Offer()
        reach = lookback(self.settings.windows) if self.settings == self.old_settings else None
        return revise(block, market, offer, today=self.run.today, lookback=reach)

    def _begin(self, block: Block, name: str, before: Market, revision: Revision) -> _Work:
        market, closes, changed_days = revision.market, revision.new, revision.changed_days
        windows, old = self.settings.windows, self.old_settings
        same_method = (before.kind, old.method_version) == (
            market.kind,
            self.settings.method_version,
        )
        new_windows = set(windows) - set(old.windows if same_method else ())
        block.replace_closes(market.row, revision.old, closes)
        scale = DEFAULT_SCALES[market.kind]
        whole = Stretch(np.log(closes.values), closes.days, len(closes), scale, windows, LEVEL)
        tasks = []
        for stretch in outdated_stretches(whole, changed_days, new_windows):
            # With few markets, each is cut up so that every worker has something to do.
            parts = max(1, 2 * self.cluster.threads // self.market_count)
            tasks += map_stretch(self.cluster.client, stretch, parts)
        since = int(changed_days[0]) if len(changed_days) else None
        if len(closes) and (new_windows or old != self.settings):
            since = FIRST_DAY
        return _Work(name, before, revision, tasks, since)

    def finish(self, block: Block, work: _Work, advance: Callable[[float], None]) -> Market:
        market = work.revision.market
        for stretch, future in work.tasks:
            cells = result_of(future)
            del cells["regime"]
            window = self.settings.windows.index(stretch.windows[0])
            reading = READINGS.index(stretch.readings[0])
            columns = (
                slice(window, window + len(stretch.windows)),
                slice(reading, reading + len(stretch.readings)),
            )
            block.write(market.row, stretch.days[-stretch.count :], cells, columns)
            advance(1 / len(work.tasks))
        advance(not work.tasks)
        if work.regimes_since is None:
            return market
        changed = self.old_settings.rule != self.settings.rule or work.before.kind != market.kind
        watch = Watch(work.name, self.settings, self.targets, work.before.last_close, changed)
        return follow_regimes(block, market, work.regimes_since, watch)
