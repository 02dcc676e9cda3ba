"""How far to trust the latest estimates of a store's markets, in the window that alerts watch.

The results equal those of `cube.glks.latest()` on the whole cube. They start from the catalog,
which is quicker than searching the cube for each market's last estimate.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from monitor.cube.caveats import CURRENT_DAYS, Caveat, WindowReturns, caveat_of, read_windows
from monitor.cube.chance import SIGNIFICANT_Q, q_values
from monitor.kernels.compiled import Floats, Integers
from store.engine import stored_cube
from store.prices.closes import day_of
from store.repository.arrays.lazy import StoredCube
from store.repository.arrays.zarr_arrays import as_written
from store.repository.backend.location import Location
from store.repository.snapshots import Snapshot


@dataclass(frozen=True)
class Evidence:
    """Answers questions about one snapshot. `location` names the store in error messages."""

    location: Location
    snapshot: Snapshot

    @cached_property
    def newest_close(self) -> date | None:
        return self.snapshot.catalog.newest_close

    def is_current(self, day: date) -> bool:
        """Whether an estimate or a warning of that day is recent enough to count."""
        return self.newest_close is not None and self.newest_close - day <= timedelta(CURRENT_DAYS)

    @cached_property
    def q_values(self) -> dict[str, float]:
        """`q_brownian` of each price whose estimate is current.

        It is corrected across the whole store, so that picking out a market cannot make it
        significant.
        """
        tested = {
            name: market.latest.figures["p_brownian"]
            for name, market in self.snapshot.catalog.markets.items()
            if market.kind == "price" and market.latest and self.is_current(market.latest.date)
        }
        q = q_values(np.array(list(tested.values()), np.float32))
        return dict(zip(tested, map(as_written, q), strict=True))

    def is_significant(self, name: str) -> bool:
        """Whether a market's H differs from 1/2, after allowing for the number of markets."""
        return self.q_values.get(name, 1) <= SIGNIFICANT_Q

    def caveats(self, names: Collection[str]) -> dict[str, Caveat]:
        """Return "thin", "pegged" or "" for each name."""
        markets = self.snapshot.catalog.markets
        found = {name: markets[name].caveat for name in names if name in markets}
        missing = [name for name, caveat in found.items() if caveat is None]
        found |= {name: caveat_of(returns.values) for name, returns in self.windows(missing)}
        return {name: found.get(name) or "" for name in names}

    def windows(self, names: Collection[str]) -> Iterator[tuple[str, WindowReturns]]:
        """Yield the returns behind the latest estimate of each named price that has one."""
        catalog = self.snapshot.catalog
        last_days = {
            name: market.latest.date
            for name in names
            if (market := catalog.markets.get(name)) and market.kind == "price" and market.latest
        }
        if not last_days:
            return
        # In the order of their rows, so that each block is read once.
        last_days = dict(sorted(last_days.items(), key=lambda item: catalog.markets[item[0]].row))
        stored, ordered = self.stored, list(last_days)
        rows = np.array([catalog.markets[name].row for name in ordered])
        ends = stored.days.searchsorted([day_of(day) for day in last_days.values()])

        def read_closes(markets: Integers, dates: slice) -> Floats:
            closes: Floats = stored.read("close", rows[markets], stored.days[dates], ())
            return closes

        for number, returns in read_windows(read_closes, ends, catalog.settings.alert_window):
            yield ordered[number], returns

    @cached_property
    def stored(self) -> StoredCube:
        return stored_cube(self.location, self.snapshot.session, self.snapshot.catalog)
