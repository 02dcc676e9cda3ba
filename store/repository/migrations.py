"""Bring a store of an earlier format up to this release's. Readers open each format as it is."""

from collections.abc import Callable
from contextlib import suppress

import icechunk
import zarr

from monitor.cube.schema import FORMAT_VERSION
from store.errors import DamagedChunkError
from store.prices.records import Suspicion
from store.repository.arrays.zarr_arrays import (
    CATALOG,
    absent_arrays,
    count_blocks,
    create_block_array,
    read_document,
    write_document,
)
from store.repository.backend.repository import DATA_BRANCH, Repository
from store.repository.records.catalog import Catalog
from store.repository.snapshots import Snapshot

UPGRADE = "upgrade"


def _add_warnings_and_short_chunks(session: icechunk.Session, catalog: Catalog) -> None:
    """Create format 2's arrays. A block gets its short chunks when it is next written."""
    for name in absent_arrays(1) - absent_arrays(2):
        create_block_array(session, name, count_blocks(session), catalog.settings.columns)


def _add_caveats(session: icechunk.Session, catalog: Catalog) -> None:
    """Note which markets are thin or pegged. The other new fields of format 3 have defaults."""
    estimated = [name for name, market in catalog.markets.items() if market.latest]
    # Readers can work out a missing caveat, so a damaged chunk need not stop the upgrade.
    with suppress(DamagedChunkError):
        for name, closes in Snapshot(session, catalog).closes(estimated):
            market = catalog.markets[name]
            caveat = market.find_caveat(closes, catalog.settings.alert_window)
            catalog.markets[name] = market.model_copy(update={"caveat": caveat})


def _judge_held_jumps_again(session: icechunk.Session, catalog: Catalog) -> None:
    """Make the next run compare such markets in full, so that it stores the moves that lasted."""
    for name, market in catalog.markets.items():
        if market.fingerprint and any(held.suspicion is Suspicion.JUMP for held in market.held):
            unread = market.fingerprint.unread()
            catalog.markets[name] = market.model_copy(update={"fingerprint": unread})


# By format, the steps that turn a store of that format, and its catalog, into the next.
MIGRATIONS: dict[int, list[Callable[[icechunk.Session, Catalog], None]]] = {
    1: [_add_warnings_and_short_chunks],
    2: [_add_caveats, _judge_held_jumps_again],
}


def migrate(repository: Repository, run: str) -> None:
    """Apply all the upgrades that a store needs, in one commit. Call it under the writer's lock."""
    if repository.format_version == FORMAT_VERSION:
        return
    night = next(repository.history.ancestry(branch=DATA_BRANCH)).metadata["night"]
    transaction = repository.begin()
    catalog = read_document(transaction.session, CATALOG, Catalog)
    assert catalog is not None
    for version in range(repository.format_version, FORMAT_VERSION):
        for step in MIGRATIONS[version]:
            step(transaction.session, catalog)
    write_document(transaction.session, CATALOG, catalog)
    root = zarr.open_group(
        transaction.session.store, mode="r+", zarr_format=3, use_consolidated=False
    )
    root.attrs["format_version"] = FORMAT_VERSION
    summary = f"to store format {FORMAT_VERSION}"
    metadata = {"run": f"{run}-{UPGRADE}", "night": night, "action": UPGRADE, "summary": summary}
    transaction.commit(f"{UPGRADE} {summary}", metadata)
