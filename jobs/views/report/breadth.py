"""The share of each group's markets in a regime over time, as shapes for the page to draw.

This is `cube.glks.breadth()` with one point for every 16 days, at which each market has its last
regime of that period. Markets that miss a day, as on a holiday, then do not make the line jump.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jobs.views.report.blocks import blocks_of, compress, days_of, decompress
from jobs.views.report.cache import ChartCache
from monitor.cube.chance import chance_in_regime
from monitor.cube.schema import NO_STATE
from monitor.kernels.compiled import Floats, Integers
from store.prices.closes import FIRST_DAY, date_of
from store.repository.catalog import Catalog

PERIOD_DAYS = 16  # It divides the length of a chunk, so no period is part old and part recent.
FEWEST_MARKETS = 5  # A chart starts once its group has this many estimates, if it ever does.
WIDTH, HEIGHT = 1000, 100  # The page stretches the drawing to fit.

_TOPS = (0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # The shares at which the vertical axis may end.
_MOST_YEARS_LABELLED = 6


@dataclass(frozen=True)
class Breadth:
    """One group's counts of markets, on the last day of each period."""

    days: Integers
    markets: Integers
    anti_persistent: Integers
    persistent: Integers


@dataclass(frozen=True)
class BreadthChart:
    """Places are percentages of the chart's width or height, and areas are SVG paths."""

    first: date
    last: date
    top: float
    anti_persistent: str
    in_regime: str  # Drawn behind the other, so that what shows of it is the persistent share.
    chance: float
    chance_height: float
    years: dict[int, float]


def breadth_charts(
    cube: xr.Dataset, catalog: Catalog, cached: ChartCache
) -> dict[str, BreadthChart]:
    """Return a chart for each group that has had an estimate of a price."""
    settings = catalog.settings
    return {
        group: _draw(
            own, chance_in_regime(settings.alert_window, settings.alert_reading, settings.rule)
        )
        for group, own in count_regimes(cube, catalog, cached).items()
    }


def count_regimes(cube: xr.Dataset, catalog: Catalog, cached: ChartCache) -> dict[str, Breadth]:
    window, reading = catalog.settings.alert_window, catalog.settings.alert_reading
    names = [name for name, own in catalog.markets.items() if own.kind == "price" and own.latest]
    days = days_of(cube)
    first, last = _period_of(days[[0, -1]])
    counts: dict[str, Any] = defaultdict(lambda: np.zeros((3, last + 1 - first), np.int64))
    for block in blocks_of(cube[["regime"]].sel(window=window, reading=reading), catalog, names):
        rows = [catalog.markets[name].row for name in block.names]
        periods = range(first, max(first, min(last + 1, _period_of(block.first_recent_day))))
        key = f"breadth {rows} {periods} {window} {reading}"
        packed = cached.get(block.index, key, partial(_packed_regimes, block.old, periods))
        old = np.frombuffer(decompress(packed), np.int8).reshape(len(rows), len(periods))
        recent = _last_regimes(block.recent, range(periods.stop, last + 1))
        for name, regimes in zip(block.names, np.hstack([old, recent]), strict=True):
            counts[catalog.markets[name].labels.group] += (
                regimes != NO_STATE,
                regimes == -1,
                regimes == 1,
            )
    ends = np.minimum(FIRST_DAY + PERIOD_DAYS * np.arange(first + 1, last + 2) - 1, days[-1])
    return {group: Breadth(ends, *own) for group, own in counts.items()}


def _period_of(day: Any) -> Any:
    return (day - FIRST_DAY) // PERIOD_DAYS


def _packed_regimes(part: xr.Dataset, periods: range) -> str:
    return compress(_last_regimes(part, periods).tobytes())


def _last_regimes(part: xr.Dataset, periods: range) -> Any:
    """Return each market's last regime in each period, or NO_STATE if it had no estimate."""
    daily = np.full((part.sizes["market"], len(periods) * PERIOD_DAYS), NO_STATE, np.int8)
    offsets = days_of(part) - FIRST_DAY - periods.start * PERIOD_DAYS
    daily[:, offsets] = np.nan_to_num(part["regime"].values, nan=NO_STATE)
    last = daily[:, ::PERIOD_DAYS]
    for day in range(1, PERIOD_DAYS):
        later = daily[:, day::PERIOD_DAYS]
        last = np.where(later == NO_STATE, last, later)
    return last


def _draw(breadth: Breadth, chance: float) -> BreadthChart:
    start = np.argmax(breadth.markets >= min(FEWEST_MARKETS, breadth.markets.max()))
    end = np.flatnonzero(breadth.markets)[-1] + 1
    days, markets = breadth.days[start:end], breadth.markets[start:end].clip(1)
    below = breadth.anti_persistent[start:end] / markets
    both = (breadth.anti_persistent + breadth.persistent)[start:end] / markets
    top = next(top for top in _TOPS if top >= max(chance, both.max()))
    across = (days - days[0]) / max(1, days[-1] - days[0])
    first, last = date_of(days[0]), date_of(days[-1])
    return BreadthChart(
        first,
        last,
        top,
        _area(across, below / top),
        _area(across, both / top),
        chance,
        100 * chance / top,
        _year_labels(first, last),
    )


def _area(across: Floats, up: Floats) -> str:
    """Return the outline of the area under some points, whose coordinates are between 0 and 1."""
    points = [f"{WIDTH * x:.0f},{HEIGHT * (1 - y):.1f}" for x, y in zip(across, up, strict=True)]
    return f"M0,{HEIGHT} {' '.join(points)} H{WIDTH} V{HEIGHT}Z"


def _year_labels(first: date, last: date) -> dict[int, float]:
    years = range(first.year + 1, last.year + 1)
    step = next((n for n in (1, 2, 5, 10, 20) if len(years) <= n * _MOST_YEARS_LABELLED), 50)
    return {
        year: 100 * (date(year, 1, 1) - first) / (last - first)
        for year in years
        if year % step == 0
    }
