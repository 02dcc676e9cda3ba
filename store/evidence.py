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
from store.engine import cube_of, stored_cube
from store.prices.closes import day_of
from store.repository.arrays.lazy import StoredCube
from store.repository.backend.location import Location
from store.repository.snapshots import Snapshot


@dataclass(frozen=True)
class Evidence:
    """Answers questions about one snapshot. `location` names the store in error messages."""

    location: Location
    snapshot: Snapshot

    @cached_property
    def newest_close(self) -> date | None:
        markets = self.snapshot.catalog.markets.values()
        return max((market.last_close for market in markets if market.last_close), default=None)

    def is_current(self, day: date) -> bool:
        """Whether an estimate or a warning of that day is recent enough to count."""
        return self.newest_close is not None and self.newest_close - day <= timedelta(CURRENT_DAYS)

    @cached_property
    def p_values(self) -> dict[str, float]:
        """`p_brownian` of each market that has an estimate."""
        markets = self.snapshot.catalog.markets
        latest = {name: market.latest for name, market in markets.items() if market.latest}
        found = {name: c.p_brownian for name, c in latest.items() if c.p_brownian is not None}
        # A catalog of format 1 does not have them.
        if missing := [name for name in latest if name not in found]:
            cube = cube_of(self.location, self.snapshot.session, self.snapshot.catalog)
            cells = cube[["hurst", "p_brownian"]].sel(market=missing).glks.latest()
            found |= zip(missing, _shortest(cells["p_brownian"].values), strict=True)
        return found

    @cached_property
    def q_values(self) -> dict[str, float]:
        """`q_brownian` of each price whose estimate is current.

        It is corrected across the whole store, so that picking out a market cannot make it
        significant.
        """
        tested = [
            name
            for name, market in self.snapshot.catalog.markets.items()
            if market.kind == "price" and market.latest and self.is_current(market.latest.date)
        ]
        q = q_values(np.array([self.p_values[name] for name in tested], np.float32))
        return dict(zip(tested, _shortest(q), strict=True))

    def is_significant(self, name: str) -> bool:
        """Whether a market's H differs from 1/2, after allowing for the number of markets."""
        return self.q_values.get(name, 1) <= SIGNIFICANT_Q

    def caveats(self, names: Collection[str]) -> dict[str, Caveat]:
        """Return "thin", "pegged" or "" for each name."""
        markets = self.snapshot.catalog.markets
        found = {name: markets[name].caveat for name in names if name in markets}
        # Before format 3, the catalog does not have them.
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


def _shortest(values: np.ndarray) -> list[float]:
    """Keep only the digits of a float32, so that 0.5435 does not become 0.5435000061988831."""
    return [float(str(value)) for value in values.astype(np.float32)]
