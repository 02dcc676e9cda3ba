"""`cube.glks`: shortcuts for notebooks."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.chance import q_values
from monitor.cube.figure import comparison_figure, equal_runs, market_figure
from monitor.cube.schema import WARNING_VARIABLES
from monitor.errors import InputError
from monitor.estimator.inference import STATES
from monitor.names import nearest_name_advice

_FIRST_LOOK_BACK = 16  # Days. Enough for all but the markets that have stopped.
_MOST_CELLS = 2_000_000  # Of one variable, read at a time.


@xr.register_dataset_accessor("glks")  # type: ignore[no-untyped-call]
class GlksAccessor:
    """Views of one window and reading of a cube, of a slice of it, or of a `rolling` result.

    `window` and `reading` default to those that alerts watch. Where the dataset does not have
    those, they default to its longest window and the robust reading.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def latest(self, *, window: int | None = None, reading: str | None = None) -> xr.Dataset:
        """Return each market's last estimate, with its day in the coordinate `date`.

        A market that has never had an estimate is NaN throughout. `q_brownian` corrects
        `p_brownian` for the number of markets in this dataset, and a market is clear of chance
        at 0.05 or less. Volatility is always rough, so those markets have none and do not count.
        """
        view = _view(self._cube, window, reading, needs=["hurst"])
        places = _last_estimates(view)
        if "market" in view.dims:
            last = _pick(view, places)
        elif places[0] >= 0:
            last = view.isel(date=places[0]).compute()
        else:
            last = _pick(view.isel(date=slice(0)).expand_dims("market"), places).squeeze("market")
        return last.assign(q_brownian=_q_brownian(last)) if "p_brownian" in last else last

    def spells(self, *, window: int | None = None, reading: str | None = None) -> pd.DataFrame:
        """Return a row for each unbroken spell of one regime, the neutral ones included.

        `start` and `end` are its first and last days within this dataset, and `days` counts its
        estimates. Days without an estimate do not end a spell.
        """
        view = _view(self._cube, window, reading, needs=["regime"])
        names = np.atleast_1d(view["market"].values) if "market" in view.coords else [None]
        size = max(1, _MOST_CELLS // max(1, view.sizes["date"]))
        found = []
        for top in range(0, len(names), size):
            block = _grid(view["regime"], slice(top, top + size), slice(None))
            for name, regimes in zip(names[top : top + size], block, strict=True):
                days = np.flatnonzero(~np.isnan(regimes))
                found += [
                    (name, STATES[int(regimes[days[a]])], days[a], days[b - 1], b - a)
                    for a, b in equal_runs(regimes[days])
                ]
        table = pd.DataFrame(found, columns=["market", "regime", "start", "end", "days"])
        for column in ("start", "end"):
            table[column] = view["date"].values[table[column].to_numpy(int)]
        return table if "market" in view.coords else table.drop(columns="market")

    def plot(
        self,
        market: Hashable | Sequence[Hashable] = None,
        *,
        window: int | None = None,
        reading: str | None = None,
    ) -> Any:
        """Return a Plotly figure of a market's closes, H, regimes, warnings and their onsets.

        `market` may be left out if the dataset holds only one. A list of markets gives their H on
        one axis. An onset is drawn only if the dataset holds the earlier closes that it needs.
        """
        several = pd.api.types.is_list_like(market) and not (
            isinstance(market, tuple) and market in _labels(self._cube, "market")
        )
        needs = ["close", "hurst", "ci_low", "ci_high", *([] if several else ["regime", "quality"])]
        view = _view(self._cube, window, reading, needs=needs)
        if several:
            asked: Any = market.values if isinstance(market, xr.DataArray) else market
            if not (names := list(dict.fromkeys(asked))):
                raise InputError("name at least one market to plot")
            return comparison_figure([_market(view[needs], name) for name in names])
        needs += [name for name in WARNING_VARIABLES if name in view]
        return market_figure(_market(view[needs], market))


def _market(view: xr.Dataset, market: Any) -> xr.Dataset:
    names = _labels(view, "market")
    if market is None and "market" in view.dims and len(names) != 1:
        raise InputError(f"name the market to plot: the dataset has {len(names)}")
    if market is not None and market not in names:
        advice = nearest_name_advice(str(market), list(map(str, names)))
        raise InputError(f"there is no market {market} in the dataset{advice}")
    if "market" in view.dims:
        view = view.isel(market=0 if market is None else names.index(market))
    return view.compute()


def _q_brownian(last: xr.Dataset) -> xr.Variable:
    kind = last["kind"].values if "kind" in last.coords else last.attrs.get("kind")
    p = last["p_brownian"]
    q = q_values(np.where(kind == "volatility", np.nan, p.values))
    long_name = "Benjamini-Hochberg value of p_brownian across these markets"
    return xr.Variable(p.dims, q.astype(p.dtype), {"long_name": long_name})


def _labels(cube: xr.Dataset, name: str) -> list[Any]:
    return np.atleast_1d(cube[name].values).tolist() if name in cube.coords else []


def _view(
    cube: xr.Dataset, window: int | None, reading: str | None, *, needs: list[str]
) -> xr.Dataset:
    """Select one window and reading, with dates ascending, and read nothing yet."""
    if missing := [name for name in ("date", *needs) if name not in cube.variables]:
        raise InputError(f"this needs a cube with {', '.join(missing)}, which the dataset lacks")
    longest = max(_labels(cube, "window"), default=None)
    for name, asked, fallback in (("window", window, longest), ("reading", reading, "robust")):
        labels = _labels(cube, name)
        if asked is not None and asked not in labels:
            there = ", ".join(map(str, labels)) or "none"
            raise InputError(f"there is no {name} {asked!r} in the dataset, which has {there}")
        if name in cube.dims:
            if not labels:
                raise InputError(f"the dataset has no {name} left")
            liked = (asked, cube.attrs.get(f"alert_{name}"), fallback, labels[0])
            cube = cube.isel({name: next(labels.index(one) for one in liked if one in labels)})
    if "date" not in cube.dims:
        if cube["date"].ndim:
            raise InputError("this needs a cube with a date dimension, not a result of latest()")
        cube = cube.expand_dims("date")
    return cube if cube.indexes["date"].is_monotonic_increasing else cube.sortby("date")


def _grid(variable: xr.DataArray, markets: Any, dates: slice) -> Any:
    """Read markets by dates. Adding the market dimension first would read everything."""
    part = variable.isel(market=markets, date=dates, missing_dims="ignore").compute()
    return np.atleast_2d(part.transpose(..., "date").values)


def _last_estimates(view: xr.Dataset) -> Any:
    """Return each market's position on the date axis, or -1, reading backwards in steps."""
    places = np.full(view.sizes.get("market", 1), -1)
    end, step = view.sizes["date"], _FIRST_LOOK_BACK
    while end and len(pending := np.flatnonzero(places < 0)):
        start = max(0, end - min(step, max(1, _MOST_CELLS // len(pending))))
        estimated = ~np.isnan(_grid(view["hurst"], pending, slice(start, end)))
        places[pending] = np.where(estimated, np.arange(start, end), -1).max(axis=1)
        end, step = start, 8 * step
    return places


def _pick(view: xr.Dataset, places: Any) -> xr.Dataset:
    """Read one day of each market. Markets that end near each other are read together."""
    cells = view.drop_vars([name for name in view.variables if "date" not in view[name].dims])
    cells = cells.drop_indexes("date").reset_coords()
    groups = places // max(1, min(512, _MOST_CELLS // max(1, len(places))))
    parts = []
    for group in np.unique(groups[places >= 0]):
        rows = np.flatnonzero(groups == group)
        days, columns = np.unique(places[rows], return_inverse=True)
        part = cells.isel(market=rows, date=days).compute()
        part = part.isel(market=xr.Variable("market", range(len(rows))), date=("market", columns))
        parts.append(part.assign_coords(market=rows))
    if not parts:
        nothing = xr.Variable("market", np.array([], int))
        none = cells.isel(market=slice(0), date=slice(0)).compute()
        parts = [none.isel(market=nothing, date=nothing).assign_coords(market=nothing)]
    picked = xr.concat(parts, "market").reindex(market=range(len(places))).drop_vars("market")
    return view.drop_dims("date").assign(picked.data_vars).set_coords("date").compute()
