"""The share of each group's markets in a regime over time, as shapes for the page to draw.

This is `cube.glks.breadth()` with one point for every 16 days, at which each market has its last
regime of that period. Markets that miss a day, as on a holiday, then do not make the line jump.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from jobs.web.blocks import ChartedBlock, blocks_of, compress, decompress
from jobs.web.cache import ChartCache
from monitor.cube.chance import chance_in_regime
from monitor.cube.schema import NO_STATE
from monitor.kernels.compiled import Floats, Integers
from store.prices.closes import FIRST_DAY, date_of
from store.repository.arrays.lazy import StoredCube
from store.repository.records.catalog import Catalog, Settings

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
    stored: StoredCube, catalog: Catalog, cached: ChartCache
) -> dict[str, BreadthChart]:
    """Return a chart for each group that has had an estimate of a price."""
    settings = catalog.settings
    return {
        group: _draw(
            own, chance_in_regime(settings.alert_window, settings.alert_reading, settings.rule)
        )
        for group, own in count_regimes(stored, catalog, cached).items()
    }


def count_regimes(stored: StoredCube, catalog: Catalog, cached: ChartCache) -> dict[str, Breadth]:
    names = [name for name, own in catalog.markets.items() if own.kind == "price" and own.latest]
    periods = range(_period_of(stored.days[0]), _period_of(stored.days[-1]) + 1)
    counts: dict[str, Any] = defaultdict(lambda: np.zeros((3, len(periods)), np.int64))
    for block in blocks_of(stored, catalog, names):
        found = _regimes_of_block(block, periods, catalog.settings, cached)
        for name, regimes in zip(block.names, found, strict=True):
            group = catalog.markets[name].labels.group
            counts[group] += regimes != NO_STATE, regimes == -1, regimes == 1
    last_days = FIRST_DAY + PERIOD_DAYS * (np.array(periods) + 1) - 1
    last_days[-1] = stored.days[-1]
    return {group: Breadth(last_days, *own) for group, own in counts.items()}


def _period_of(day: int) -> int:
    return int(day - FIRST_DAY) // PERIOD_DAYS


def _regimes_of_block(
    block: ChartedBlock, periods: range, settings: Settings, cached: ChartCache
) -> Any:
    """Return the watched regimes by market and period, taking the old periods from the cache."""
    window = settings.windows.index(settings.alert_window)
    reading = settings.readings.index(settings.alert_reading)
    split = max(0, _period_of(block.first_recent_day) - periods.start)
    old_periods, recent_periods = periods[:split], periods[split:]

    def read(days: Integers, own_periods: range) -> Any:
        regimes = block.read("regime", days, slice(window, window + 1), slice(reading, reading + 1))
        return _last_of_each_period(regimes[..., 0, 0], days, own_periods)

    key = f"breadth {block.rows} {old_periods} {window} {reading}"
    packed = cached.get(
        block.index, key, lambda: compress(read(block.old_days, old_periods).tobytes())
    )
    old = np.frombuffer(decompress(packed), np.int8).reshape(len(block.rows), len(old_periods))
    return np.hstack([old, read(block.recent_days, recent_periods)])


def _last_of_each_period(regimes: Any, days: Integers, periods: range) -> Any:
    """Return each market's last regime in each period, or NO_STATE if it had no estimate."""
    daily = np.full((len(regimes), len(periods) * PERIOD_DAYS), NO_STATE, np.int8)
    daily[:, days - FIRST_DAY - periods.start * PERIOD_DAYS] = regimes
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
