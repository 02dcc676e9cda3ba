"""Take offers into the store: check, compute what they outdate, follow regimes, and commit."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from jobs.alerts.log import AlertContext, follow_regimes
from jobs.config import Config
from jobs.nightly.cluster import Cluster, result_of
from jobs.nightly.sources import PendingIncoming
from jobs.terminal import progress_bar
from monitor.cube.cells import Cells, Span, lookback
from monitor.cube.invalidation import outdated_spans
from monitor.cube.parallel import Part
from monitor.cube.schema import LEVEL, READINGS
from monitor.errors import InputError
from monitor.inputs import DEFAULT_SCALES
from store.errors import SourceError
from store.prices.revision import Incoming, Revision, revise
from store.repository.arrays import CHUNK_MARKETS, FIRST_DAY
from store.repository.block import Block
from store.repository.catalog import Market, Settings
from store.repository.ledger import Run
from store.repository.pending import PendingCommit
from store.repository.storage import Repository

log = logging.getLogger(__name__)

# A backfill commits once it has this many cells, as after 160 markets of ten years.
CELLS_PER_COMMIT = 2_000_000


def update_store(
    repository: Repository,
    config: Config,
    offers: Mapping[str, PendingIncoming],
    run: Run,
    *,
    all_or_nothing: bool = False,
) -> None:
    """Apply `offers` and the config's settings, and count in `run` whatever gets committed."""
    draft = PendingCommit(repository, config.settings)
    old = draft.committed.settings if draft.committed else config.settings
    # Markets under old and new settings must never share a commit.
    in_batches = old == config.settings and not all_or_nothing
    stored = draft.catalog.markets
    names = sorted(stored, key=lambda name: stored[name].row)
    names += [name for name in offers if name not in stored]
    with (
        Cluster(config.compute, len(names)) as cluster,
        progress_bar("Updating markets", len(names)) as advance,
    ):
        updater = _Updater(draft, old, cluster, run, list(config.alerts.targets), all_or_nothing)
        for batch in _one_ahead(updater.begin_batches(names, offers)):
            updater.finish_batch(batch, advance)
            if in_batches and updater.uncommitted["cells"] >= CELLS_PER_COMMIT:
                updater.commit()
                log.info("Committed %d of %d markets.", batch.markets_so_far, len(names))
    updater.commit()


@dataclass(frozen=True)
class _Work:
    """One market whose closes are in its block, and whose cells are on their way."""

    name: str
    before: Market
    revision: Revision
    parts: list[Part]
    regimes_since: int | None


@dataclass
class _Batch:
    block: Block
    works: list[_Work] = field(default_factory=list)
    markets_so_far: int = 0


def _one_ahead(batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """Submit the next batch before this one is written, so that the workers never wait."""
    current = next(batches, None)
    while current is not None:
        following = next(batches, None)
        yield current
        current = following


@dataclass(frozen=True)
class _Updater:
    draft: PendingCommit
    old_settings: Settings
    cluster: Cluster
    run: Run
    targets: list[str]
    all_or_nothing: bool
    uncommitted: Counter[str] = field(default_factory=Counter)

    @property
    def settings(self) -> Settings:
        return self.draft.catalog.settings

    def begin_batches(
        self, names: list[str], offers: Mapping[str, PendingIncoming]
    ) -> Iterator[_Batch]:
        """Submit the work of each block of markets. A new market that fails takes no row."""
        markets = dict(self.draft.catalog.markets)
        batch = _Batch(Block(self.draft, 0))
        for name in names:
            market = markets.get(name) or Market(row=len(markets), kind="price")
            if market.row // CHUNK_MARKETS != batch.block.index:
                yield self._submitted(batch)
                batch = _Batch(Block(self.draft, market.row // CHUNK_MARKETS))
            revision = self._revise(batch.block, name, market, offers.get(name))
            if name in markets or revision.market.closes or revision.market.held:
                markets[name] = revision.market
                batch.works.append(self._begin(batch.block, name, market, revision))
            batch.markets_so_far = market.row + 1
        yield self._submitted(batch)

    def _submitted(self, batch: _Batch) -> _Batch:
        if any(work.parts for work in batch.works):
            self.cluster.cell_map.flush()
        return batch

    def _revise(
        self, block: Block, name: str, market: Market, pending: PendingIncoming | None
    ) -> Revision:
        reach = lookback(self.settings.windows) if self.settings == self.old_settings else None
        apply = partial(revise, block, market, today=self.run.today, lookback=reach)
        try:
            return apply(pending(partial(block.closes, market)) if pending else Incoming())
        except (InputError, SourceError) as error:
            if self.all_or_nothing:
                raise InputError(f"{name}: {error}") from None
            self.run.failed_markets[name] = str(error)
            return apply(Incoming())  # New settings still apply to its stored closes.

    def _begin(self, block: Block, name: str, before: Market, revision: Revision) -> _Work:
        market, closes, changed_days = revision.market, revision.new, revision.changed_days
        new, old = self.settings, self.old_settings
        same_method = (before.kind, old.method_version) == (market.kind, new.method_version)
        new_windows = set(new.windows) - set(old.windows if same_method else ())
        block.change_closes(
            market.row, added=revision.added, revised=revision.revised, lost=revision.lost
        )
        scale = DEFAULT_SCALES[market.kind]
        whole = Span(np.log(closes.values), closes.days, len(closes), scale, new.windows, LEVEL)
        spans = outdated_spans(whole, changed_days, new_windows)
        parts = [part for span in spans for part in self.cluster.cell_map.add(span)]
        since = int(changed_days[0]) if len(changed_days) else None
        if len(closes) and (new_windows or old != new):
            since = FIRST_DAY
        return _Work(name, before, revision, parts, since)

    def finish_batch(self, batch: _Batch, advance: Callable[[float], None]) -> None:
        results = lru_cache(1)(result_of)  # Parts that share a task come one after another.
        for work in batch.works:
            revision = work.revision
            for span, task, place in work.parts:
                self._store(batch.block, revision.market, span, results(task.future)[place])
                advance(1 / len(work.parts))
            advance(not work.parts)
            self.draft.catalog.markets[work.name] = self._follow(batch.block, work)
            self.uncommitted["added"] += len(revision.added)
            self.uncommitted["revised"] += len(revision.revised) + len(revision.lost)
        batch.block.save()

    def _store(self, block: Block, market: Market, span: Span, cells: Cells) -> None:
        window = self.settings.windows.index(span.windows[0])
        reading = READINGS.index(span.readings[0])
        columns = (
            slice(window, window + len(span.windows)),
            slice(reading, reading + len(span.readings)),
        )
        computed = {name: values for name, values in cells.items() if name != "regime"}
        block.write(market.row, span.days[-span.count :], computed, columns)
        self.uncommitted["cells"] += cells["hurst"].size

    def _follow(self, block: Block, work: _Work) -> Market:
        market = work.revision.market
        if work.regimes_since is None:
            return market
        changed = self.old_settings.rule != self.settings.rule or work.before.kind != market.kind
        watch = AlertContext(
            work.name, self.settings, self.targets, work.before.last_close, changed
        )
        return follow_regimes(block, market, work.regimes_since, watch)

    def commit(self) -> None:
        self.draft.commit(self.run.id, self.run.today)
        self.run.new_closes += self.uncommitted["added"]
        self.run.revised_closes += self.uncommitted["revised"]
        self.run.cells_computed += self.uncommitted["cells"]
        self.uncommitted.clear()
