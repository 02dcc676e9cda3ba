"""Write a store of an earlier format again in this release's. Readers open each format as it is."""

from contextlib import suppress

from monitor.cube.schema import FORMAT_VERSION
from store.errors import DamagedChunkError
from store.prices.records import updated
from store.repository.arrays.zarr_arrays import (
    CATALOG,
    absent_arrays,
    count_blocks,
    create_block_array,
    mark_format,
    write_document,
)
from store.repository.backend.repository import DATA_BRANCH, Repository
from store.repository.records.catalog import Catalog, read_catalog
from store.repository.records.ledger import read_ledger, write_ledger
from store.repository.snapshots import Snapshot

UPGRADE = "upgrade"


def migrate(repository: Repository, run: str) -> None:
    """Upgrade a store's data in one commit, and its ledger. Call it under the writer's lock."""
    if repository.format_version == FORMAT_VERSION:
        return
    # The ledger goes first, because converting it may need the catalog in its old format.
    write_ledger(repository, read_ledger(repository))
    night = next(repository.history.ancestry(branch=DATA_BRANCH)).metadata["night"]
    transaction = repository.begin()
    session = transaction.session
    catalog = read_catalog(session, Catalog)
    assert catalog is not None
    _add_caveats(Snapshot(session, catalog))
    for name in absent_arrays(repository.format_version):
        create_block_array(session, name, count_blocks(session), catalog.settings.columns)
    write_document(session, CATALOG, catalog)
    mark_format(session)
    summary = f"to store format {FORMAT_VERSION}"
    metadata = {"run": f"{run}-{UPGRADE}", "night": night, "action": UPGRADE, "summary": summary}
    transaction.commit(f"{UPGRADE} {summary}", metadata)


def _add_caveats(snapshot: Snapshot) -> None:
    """Note in the catalog which markets are thin or pegged, where it does not say."""
    markets, window = snapshot.catalog.markets, snapshot.catalog.settings.alert_window
    lacking = [name for name, market in markets.items() if market.latest and market.caveat is None]
    # Readers can work out a missing caveat, so a damaged chunk need not stop the upgrade.
    with suppress(DamagedChunkError):
        for name, closes in snapshot.closes(lacking):
            markets[name] = updated(markets[name], caveat=markets[name].find_caveat(closes, window))
