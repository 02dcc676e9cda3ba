"""How far to trust the latest estimates of a store's markets, in the window that alerts watch.

The results equal those of `cube.glks.latest()` on the whole cube. They start from the catalog,
which is quicker than searching the cube for each market's last estimate.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from monitor.cube.caveats import CURRENT_DAYS, Caveat, WindowReturns, caveat_of, read_windows
from monitor.cube.chance import SIGNIFICANT_Q, q_values
from monitor.cube.scaling import scaling_ratio
from monitor.kernels.compiled import Floats, Integers
from store.engine import stored_cube
from store.prices.closes import day_of
from store.repository.arrays.lazy import StoredCube
from store.repository.arrays.zarr_arrays import as_written
from store.repository.backend.location import Location
from store.repository.records.signals import SCALING, SignalValue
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

    def scalings(self, values: Mapping[str, SignalValue], window: int) -> dict[str, float]:
        """Return the measured scaling of the window behind one regime value of each market.

        Volatility is left out, and so is a market that no longer has all of that window's closes.
        """
        found = {name: v.figures[SCALING] for name, v in values.items() if SCALING in v.figures}
        missing = {name: value for name, value in values.items() if name not in found}
        for name, returns in self._windows_behind(missing, window):
            if len(returns.values) == window - 1:
                found[name] = as_written(np.float32(scaling_ratio(returns.values)))
        return found

    def latest_scalings(self, names: Collection[str]) -> dict[str, float]:
        """Return the measured scaling behind the latest estimate of each named price."""
        window = self.snapshot.catalog.settings.alert_window
        return self.scalings(self._latest_values(names), window)

    def _latest_values(self, names: Collection[str]) -> dict[str, SignalValue]:
        """Return the latest estimate of each named market that has one."""
        markets = self.snapshot.catalog.markets
        return {n: latest for n in names if n in markets and (latest := markets[n].latest)}

    def windows(self, names: Collection[str]) -> Iterator[tuple[str, WindowReturns]]:
        """Yield the returns behind the latest estimate of each named price that has one."""
        window = self.snapshot.catalog.settings.alert_window
        return self._windows_behind(self._latest_values(names), window)

    def _windows_behind(
        self, values: Mapping[str, SignalValue], window: int
    ) -> Iterator[tuple[str, WindowReturns]]:
        markets = self.snapshot.catalog.markets
        prices = (name for name in values if markets[name].kind == "price")
        # In the order of their rows, so that each block is read once.
        if not (ordered := sorted(prices, key=lambda name: markets[name].row)):
            return
        stored, rows = self.stored, np.array([markets[name].row for name in ordered])
        last_days = [day_of(values[name].date) for name in ordered]
        ends = stored.days.searchsorted(last_days, side="right") - 1

        def read_closes(markets: Integers, dates: slice) -> Floats:
            closes: Floats = stored.read("close", rows[markets], stored.days[dates], ())
            return closes

        for number, returns in read_windows(read_closes, ends, window):
            yield ordered[number], returns

    @cached_property
    def stored(self) -> StoredCube:
        return stored_cube(self.location, self.snapshot.session, self.snapshot.catalog)
