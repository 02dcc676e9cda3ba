"""Read the cube a block of markets at a time, so that each chunk is fetched once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jobs.views.store_view import StoreView
from monitor.cube.schema import CELL_VARIABLES
from monitor.kernels.compiled import Integers
from store.repository.arrays.chunks import CHUNK_MARKETS


@dataclass(frozen=True)
class MarketBlock:
    """Some markets that have closes, and the days on which to read them."""

    view: StoreView
    names: list[str]
    days: Integers

    def read(self, variable: str, *columns: slice) -> Any:
        """Return stored values by market and day. `columns` may pick windows and readings."""
        assert self.view.evidence
        rows = np.array([self.view.catalog.markets[name].row for name in self.names])
        return self.view.evidence.stored.read(variable, rows, self.days, columns)

    def read_watched(self, variable: str) -> Any:
        """Return stored values by market and day, in the window and reading that alerts watch."""
        if variable not in CELL_VARIABLES:
            return self.read(variable)
        settings = self.view.catalog.settings
        window = settings.windows.index(settings.alert_window)
        reading = settings.readings.index(settings.alert_reading)
        cells = self.read(variable, slice(window, window + 1), slice(reading, reading + 1))
        return cells[..., 0, 0]


def blocks_of(view: StoreView, names: Iterable[str]) -> Iterator[MarketBlock]:
    """Yield the blocks of those markets that have closes, with all their days."""
    members = defaultdict(list)
    for name in names:
        if (market := view.catalog.markets[name]).closes:
            members[market.row // CHUNK_MARKETS].append(name)
    for index, own in members.items():
        assert view.evidence
        days, extent = view.evidence.stored.days, view.catalog.extents[index]
        yield MarketBlock(view, own, days[(days >= extent.first) & (days <= extent.last)])
