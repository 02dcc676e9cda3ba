"""The next data commit, while it is being put together."""

from datetime import date
from functools import cached_property

import icechunk
import numpy as np
import zarr

from monitor.cube.schema import CELL_VARIABLES, FORMAT_VERSION, VARIABLES
from store.prices.closes import day_of
from store.repository.arrays import (
    CATALOG,
    CHUNK_DAYS,
    CHUNK_MARKETS,
    DAYS,
    FIRST_DATE,
    FIRST_DAY,
    MARKETS_TRADING,
    Array,
    create_variable,
    open_array,
    read_document,
    read_vector,
    write_document,
    write_vector,
)
from store.repository.catalog import Catalog, Settings
from store.repository.storage import Repository, Transaction


class PendingCommit:
    """Readers see none of it until `commit`. Only the holder of the writer's lock may commit."""

    def __init__(self, repository: Repository, settings: Settings) -> None:
        self._repository = repository
        self.committed = read_document(self._session, CATALOG, Catalog)
        self.catalog = Catalog(
            settings=settings, markets=self.committed.markets if self.committed else {}
        )
        self._changed = False
        if self.committed is None:
            self._create_arrays()
            return
        self.markets_trading = read_vector(self._session, MARKETS_TRADING)
        if self.committed.settings.windows != settings.windows:
            self._change_windows(self.committed.settings.windows)

    @cached_property
    def _transaction(self) -> Transaction:
        return self._repository.begin()

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return {name: open_array(self._session, name) for name in VARIABLES}

    @property
    def _session(self) -> icechunk.Session:
        return self._transaction.session

    def _create_arrays(self) -> None:
        attributes = {"format_version": FORMAT_VERSION, "first_date": FIRST_DATE.isoformat()}
        zarr.create_group(self._session.store, attributes=attributes)
        windows = self.catalog.settings.windows
        self.markets_trading = np.zeros(DAYS, np.int32)
        self.arrays = {
            name: create_variable(self._session, name, CHUNK_MARKETS, windows) for name in VARIABLES
        }

    def _change_windows(self, old_windows: tuple[int, ...]) -> None:
        """Make new arrays, and copy into them the cells of the windows that stay."""
        windows = self.catalog.settings.windows
        kept = [window for window in windows if window in old_windows]
        sources, targets = ([axis.index(w) for w in kept] for axis in (old_windows, windows))
        before, rows = self._repository.latest(), self.arrays["close"].shape[0]
        for name, variable in CELL_VARIABLES.items():
            old = open_array(before, name)
            new = self.arrays[name] = create_variable(self._session, name, rows, windows)
            for block in range(rows // CHUNK_MARKETS):
                if kept and (chunks := self.stored_chunks(block)):
                    region = (
                        slice(block * CHUNK_MARKETS, (block + 1) * CHUNK_MARKETS),
                        slice(chunks.start * CHUNK_DAYS, chunks.stop * CHUNK_DAYS),
                    )
                    cells = np.asarray(old[region])
                    shape = (*cells.shape[:2], *new.shape[2:])
                    moved = np.full(shape, variable.fill, variable.dtype)
                    moved[:, :, targets] = cells[:, :, sources]
                    new[region] = moved

    def stored_chunks(self, block: int) -> range:
        """Return the chunks along the date axis in which a block of markets has anything."""
        chunks = [
            (day_of(day) - FIRST_DAY) // CHUNK_DAYS
            for market in self.catalog.markets.values()
            if market.row // CHUNK_MARKETS == block
            for day in (market.first_close, market.last_close)
            if day
        ]
        return range(min(chunks), max(chunks) + 1) if chunks else range(0)

    def prepare_to_write(self, block: int) -> None:
        self._changed = True
        rows = (block + 1) * CHUNK_MARKETS
        for array in self.arrays.values():
            if array.shape[0] < rows:
                array.resize((rows, *array.shape[1:]))

    def commit(self, run: str, today: date) -> None:
        """Commit if anything has changed."""
        unchanged = self.catalog == self.committed if self.committed else not self.catalog.markets
        if unchanged and not self._changed:
            return
        write_vector(self._session, MARKETS_TRADING, self.markets_trading)
        write_document(self._session, CATALOG, self.catalog)
        # A replay with an early date must not pass for the cube as it stood back then.
        night = max([today, *(m.last_close for m in self.catalog.markets.values() if m.last_close)])
        self._transaction.commit(f"run {run}", {"run": run, "night": night.isoformat()})
        self.committed = Catalog(settings=self.catalog.settings, markets=self.catalog.markets)
        self._changed = False
        for spent in ("_transaction", "arrays"):  # The next batch, if any, opens them anew.
            vars(self).pop(spent, None)
