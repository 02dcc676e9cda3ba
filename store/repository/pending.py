"""The next data commit, while it is being put together."""

from datetime import date
from functools import cached_property

import numpy as np
import zarr

from monitor.cube.schema import FORMAT_VERSION
from store.prices.closes import FIRST_DAY, date_of
from store.prices.records import updated
from store.repository.arrays.chunks import DAYS
from store.repository.arrays.zarr_arrays import (
    BLOCK_ARRAYS,
    CATALOG,
    MARKETS_TRADING,
    count_blocks,
    create_block_array,
    grow_to,
    read_markets_trading,
    write_document,
    write_vector,
)
from store.repository.backend.repository import Repository, Transaction
from store.repository.backend.sessions import is_empty, set_chunks
from store.repository.block import BlockWrite
from store.repository.records.catalog import Catalog, Settings
from store.repository.snapshots import Snapshot


class PendingCommit:
    """Changes that no reader sees until `commit`, which needs the writer's lock.

    Write blocks with `write`. Change `catalog` directly. If the settings have other windows or
    readings than the stored ones, every block must be written.
    """

    def __init__(self, repository: Repository, base: Snapshot, settings: Settings) -> None:
        self._repository = repository
        self.base = base
        self.catalog = _copy(base.catalog, settings)

    @property
    def changed(self) -> bool:
        """Whether the next night would decide differently without this commit.

        A source's digest and a file's stamp only save work, so they wait for a commit that is made
        anyway.
        """
        now, before = self.catalog, self.base.catalog
        headings = {*now.sources, *before.sources}
        return (
            self._is_begun
            or now.settings != before.settings
            or _without_digests(now) != _without_digests(before)
            or any(now.source(each).differs_from(before.source(each)) for each in headings)
        )

    @property
    def _is_begun(self) -> bool:
        return "_transaction" in vars(self)

    @cached_property
    def _transaction(self) -> Transaction:
        """The transaction, begun on first use, with any arrays that are missing created."""
        transaction = self._repository.begin(parent=self.base.session.snapshot_id)
        session, columns = transaction.session, self.catalog.settings.columns
        self._is_first = is_empty(session)
        if self._is_first:
            first_date = date_of(FIRST_DAY).isoformat()
            attributes = {"format_version": FORMAT_VERSION, "first_date": first_date}
            zarr.create_group(session.store, attributes=attributes)
            self._blocks, self._trading = 1, np.zeros(DAYS, np.int32)
        else:
            self._blocks = count_blocks(session)
            self._trading = read_markets_trading(session)
        if self._is_first or columns != self.base.catalog.settings.columns:
            for name in BLOCK_ARRAYS:
                create_block_array(session, name, self._blocks, columns)
        return transaction

    def write(self, index: int, block: BlockWrite) -> None:
        """Write the changed chunks of the block with this index."""
        session = self._transaction.session
        if index >= self._blocks:
            self._blocks = 2 * index  # Unused rows take no space, while each resize takes time.
            grow_to(session, self._blocks)
        by_key = {chunk_id.key(index): chunk for chunk_id, chunk in block.chunks.items()}
        set_chunks(session.store, by_key)
        self._trading[block.trading_days - FIRST_DAY] += block.trading_change
        self.catalog.extents[index] = block.extent

    def draft(self) -> Snapshot:
        """Return the store as it would be if this were committed now."""
        session = self._transaction.session if self._is_begun else self.base.session
        return Snapshot(session, self.catalog)

    def commit(self, run: str, today: date, action: str, summary: str) -> None:
        """Commit if anything has changed. `base` is then the new commit."""
        if not self.changed:
            return
        transaction = self._transaction
        write_vector(transaction.session, MARKETS_TRADING, self._trading)
        write_document(transaction.session, CATALOG, self.catalog)
        # A replay with an early --as-of still holds later closes, so it gets the later date.
        night = max(today, self.catalog.newest_close or today)
        metadata = {
            "run": run,
            "night": night.isoformat(),
            "action": action,
            "summary": summary,
            "first": self._is_first,
        }
        snapshot = transaction.write_snapshot(f"{action} {run}", metadata)
        # Opened first: a failure after the branch has moved would look like a failed commit.
        session = self._repository.session_at(snapshot)
        transaction.move_branch(snapshot)
        self.base = Snapshot(session, _copy(self.catalog, self.catalog.settings))
        del self._transaction  # The next batch, if any, begins another.


def _copy(catalog: Catalog, settings: Settings) -> Catalog:
    markets, extents = dict(catalog.markets), dict(catalog.extents)
    return updated(catalog, settings=settings, markets=markets, extents=extents)


def _without_digests(catalog: Catalog) -> dict[str, object]:
    """Return each market's fields. Of its fingerprint, only the day of the last full read stays."""
    return {
        name: vars(market) | {"fingerprint": market.fingerprint and market.fingerprint.read_in_full}
        for name, market in catalog.markets.items()
    }
