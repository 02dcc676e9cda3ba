"""`cube.glks`: summaries and plots of a cube."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.figure import comparison_figure, equal_runs, market_figure
from monitor.cube.scaling import HORIZON, measured_scaling
from monitor.cube.schema import WARNING_VARIABLES
from monitor.cube.slicing import labels_of, market_batches, read_grid, select_view
from monitor.cube.summaries import breadth, latest_estimates, track_record
from monitor.errors import InputError, nearest_name_advice
from monitor.estimator.inference import STATES


@xr.register_dataset_accessor("glks")  # type: ignore[no-untyped-call]
class GlksAccessor:
    """Summaries and plots of a cube, available as `cube.glks` after `import monitor`.

    The methods work on a store's cube, on a result of `rolling`, and on a slice of either. Each
    uses one window and one reading, chosen by its arguments `window` and `reading`. These default
    to the ones that alerts watch. If the dataset does not have those, they default to its longest
    window and the robust reading.

    A method raises `InputError` if the dataset lacks the window, the reading or a variable that the
    method needs.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def latest(self, *, window: int | None = None, reading: str | None = None) -> xr.Dataset:
        """Return each market's last estimate, with its day in the coordinate `date`.

        A market that has never had an estimate is NaN throughout. The result has the cube's
        variables, and three more:

        - `current` says whether the estimate is at most 30 days older than the newest close in this
          dataset.
        - `q_brownian` is `p_brownian`, corrected for the number of current markets in this dataset.
          A market is significant at 0.05 or less. It is NaN for an estimate that is not current,
          and for volatility, which is always rough.
        - `caveat` is "pegged", "thin" or "", judged from the closes in the estimate's window. If a
          slice cuts the window short, it is judged from the closes that the slice has.
        """
        return latest_estimates(select_view(self._cube, window, reading, needs=["hurst"]))

    def spells(self, *, window: int | None = None, reading: str | None = None) -> pd.DataFrame:
        """Return a row for each unbroken period in one regime, including the neutral periods.

        Days without an estimate do not end a spell.

        Returns:
            A table with the columns `market` (if the dataset names its markets), `regime`, `start`,
                `end` and `days`. `start` and `end` are the spell's first and last days within this
                dataset, and `days` is the number of estimates in it.
        """
        view = select_view(self._cube, window, reading, needs=["regime"])
        names = np.atleast_1d(view["market"].values) if "market" in view.coords else [None]
        found = []
        for batch in market_batches(view):
            block = read_grid(view["regime"], batch, slice(None))
            for name, regimes in zip(names[batch], block, strict=True):
                days = np.flatnonzero(~np.isnan(regimes))
                found += [
                    (name, STATES[int(regimes[days[a]])], days[a], days[b - 1], b - a)
                    for a, b in equal_runs(regimes[days])
                ]
        table = pd.DataFrame(found, columns=["market", "regime", "start", "end", "days"])
        for column in ("start", "end"):
            table[column] = view["date"].values[table[column].to_numpy(int)]
        return table if "market" in view.coords else table.drop(columns="market")

    def breadth(self, *, window: int | None = None, reading: str | None = None) -> xr.Dataset:
        """Return the share of each group's markets that is in each regime, by group and date.

        Volatility is left out. Markets without a group are listed under the group "".

        Returns:
            A dataset with three variables. `markets` is the number of markets with an estimate that
                day. `persistent` and `anti_persistent` are shares of that number, and are NaN where
                it is 0.
        """
        return breadth(select_view(self._cube, window, reading, needs=["regime"]))

    def track_record(
        self, *, window: int | None = None, reading: str | None = None
    ) -> pd.DataFrame:
        """Return how H behaved after each state of the regime and of the early warning.

        Volatility is left out.

        Returns:
            A table with a row for each `group`, `signal` and `state`. `hurst` is the mean H on the
                days in that state. `next_hurst` is the mean H in the dataset's shortest window,
                taken one window length later in the market's own closes, so that it shares no
                return with the signal. `days` is the number of market-days that have both values.
        """
        needs = ["close", "hurst", "regime", "window"]
        view = select_view(self._cube, window, reading, needs=needs)
        shortest = min(labels_of(self._cube, "window"))
        return track_record(view, select_view(self._cube, shortest, reading, needs=needs))

    def scaling(self, horizon: int = HORIZON, window: int | None = None) -> xr.Dataset:
        """Measure each market's long moves against square-root-of-time scaling.

        This is measured from the closes, and does not use H. It describes the past window, and is
        not a forecast. To measure an earlier window, slice the dates first.

        Args:
            horizon: The length of a long move, in the market's own closes.
            window: How many of each market's last closes to use. It need not be a window of the
                dataset, but must be at least three times the horizon.

        Returns:
            A dataset by market, with the window's last day in the coordinate `date`. `ratio` is the
                standard deviation of the overlapping `horizon`-day log moves, divided by that of
                the daily moves and by √horizon. It is about 1 for a random walk. `ci_low` and
                `ci_high` give its 95% interval. All three are NaN for volatility, and for a market
                with fewer closes than the window.
        """
        view = select_view(self._cube, None, None, needs=["close", *["window"] * (window is None)])
        closes = view[["close"]].drop_vars(["window", "reading"], errors="ignore")
        return measured_scaling(closes, horizon, int(view["window"]) if window is None else window)

    def plot(
        self,
        market: Hashable | Sequence[Hashable] = None,
        *,
        window: int | None = None,
        reading: str | None = None,
    ) -> Any:
        """Plot a market's closes, H, regimes and warnings, or compare the H of several markets.

        An onset is drawn only if the dataset holds the earlier closes that are needed to date it.

        Args:
            market: One market, or a list of markets to draw on one axis. It may be left out if the
                dataset holds only one.
            window: The window to plot.
            reading: The reading to plot.

        Returns:
            A Plotly figure.

        Raises:
            InputError: If a market is not in the dataset, or if none is named and there are
                several.
        """
        several = pd.api.types.is_list_like(market) and not (
            isinstance(market, tuple) and market in labels_of(self._cube, "market")
        )
        needs = ["close", "hurst", "ci_low", "ci_high", *([] if several else ["regime", "quality"])]
        view = select_view(self._cube, window, reading, needs=needs)
        if several:
            asked: Any = market.values if isinstance(market, xr.DataArray) else market
            if not (names := list(dict.fromkeys(asked))):
                raise InputError("name at least one market to plot")
            return comparison_figure([_market(view[needs], name) for name in names])
        needs += [name for name in WARNING_VARIABLES if name in view]
        return market_figure(_market(view[needs], market))


def _market(view: xr.Dataset, market: Any) -> xr.Dataset:
    names = labels_of(view, "market")
    if market is None and "market" in view.dims and len(names) != 1:
        raise InputError(f"name the market to plot: the dataset has {len(names)}")
    if market is not None and market not in names:
        advice = nearest_name_advice(str(market), list(map(str, names)))
        raise InputError(f"there is no market {market} in the dataset{advice}")
    if "market" in view.dims:
        view = view.isel(market=0 if market is None else names.index(market))
    return view.compute()
