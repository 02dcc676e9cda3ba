"""What stood on past days, in the window and reading that alerts watch."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from jobs.views.slices import Period
from jobs.views.store_view import StoreView
from jobs.web.blocks import MarketBlock, blocks_of
from monitor.cube.caveats import CURRENT_DAYS
from monitor.cube.schema import NO_STATE, ROUGHNESS_CHANGES
from monitor.estimator.inference import STATES
from monitor.kernels.compiled import Integers
from store.prices.closes import date_of
from store.repository.arrays.zarr_arrays import as_written

_FIGURES = ("hurst", "ci_low", "ci_high")
_SIGNALS: dict[str, Mapping[int, str]] = {"warning": STATES, "roughness_change": ROUGHNESS_CHANGES}


def regime_spells(view: StoreView) -> dict[str, list[list[int]]]:
    """Return the spells of each market that has closes.

    A spell is a run of estimates with one regime and quality, in which no estimate goes out of
    date before the next. It is a list of its first day, last day, regime and quality. From these
    the page works out the regimes on any day, and the share of a group that is in one.
    """
    spells = {}
    for block in blocks_of(view, view.catalog.markets):
        regimes, qualities = block.read_watched("regime"), block.read_watched("quality")
        for name, regime, quality in zip(block.names, regimes, qualities, strict=True):
            known = regime != NO_STATE
            spells[name] = _spells(block.days[known], regime[known], quality[known])
    return spells


def _spells(days: Integers, regimes: Any, qualities: Any) -> list[list[int]]:
    if not len(days):
        return []
    breaks = (np.diff(regimes) != 0) | (np.diff(qualities) != 0) | (np.diff(days) > CURRENT_DAYS)
    firsts, lasts = np.append(True, breaks), np.append(breaks, True)
    columns = [days[firsts], days[lasts], regimes[firsts], qualities[firsts]]
    spells: list[list[int]] = np.column_stack(columns).tolist()
    return spells


def estimates_on(view: StoreView, day: date) -> Iterator[dict[str, Any]]:
    """Yield each market's last estimate and signals up to a day, if they were current then."""
    first = max(day, date.min + timedelta(CURRENT_DAYS)) - timedelta(CURRENT_DAYS)
    if not (names := [name for name, market in view.catalog.markets.items() if market.closes]):
        return
    assert view.evidence
    days = view.evidence.stored.days
    # The days are few, so all markets fit in memory, and one read is twice as fast as many.
    block = MarketBlock(view, names, days[Period(first, day).within(days)])
    figures = {name: block.read_watched(name) for name in _FIGURES}
    signals = {name: block.read_watched(name) for name in _SIGNALS}
    for row, market in enumerate(block.names):
        record: dict[str, Any] = dict.fromkeys(["date", *_FIGURES, *_SIGNALS])
        if len(estimated := np.flatnonzero(~np.isnan(figures["hurst"][row]))):
            record["date"] = date_of(block.days[estimated[-1]])
            record |= {name: as_written(figures[name][row, estimated[-1]]) for name in _FIGURES}
        for name, states in signals.items():
            if len(known := states[row][states[row] != NO_STATE]):
                record[name] = _SIGNALS[name][known[-1]]
        yield {"market": market} | record
