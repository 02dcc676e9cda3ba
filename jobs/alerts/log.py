"""Carry a market's regimes forward, and bring its alerts into line with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from monitor.cube.cells import Cells
from monitor.cube.regimes import assign_regimes, regime_changes
from monitor.cube.schema import NO_STATE, READINGS
from monitor.estimator.inference import STATES
from monitor.kernels.compiled import Integers
from store.prices.closes import date_of
from store.repository.block import Block
from store.repository.catalog import Alert, Cell, Market, Settings


@dataclass(frozen=True)
class AlertContext:
    """What decides how one market's changes of regime are logged."""

    name: str
    settings: Settings
    targets: Sequence[str]
    evaluated_through: date | None
    # An alert that other settings no longer raise was not wrong, so it needs no correction.
    settings_changed: bool


def follow_regimes(block: Block, market: Market, since: int, watch: AlertContext) -> Market:
    """Store the regimes from day `since` on, and return the market with its alerts and latest."""
    settings = watch.settings
    days, cells, start = _with_context(block, market, since, settings.rule.confirm_days)
    before = cells["regime"].copy()
    assign_regimes(cells, settings.rule, start)
    changed = (cells["regime"] != before).any(axis=(1, 2))
    block.write(market.row, days[changed], {"regime": cells["regime"][changed]})

    column = settings.windows.index(settings.alert_window), READINGS.index(settings.alert_reading)
    regimes = cells["regime"][:, *column]

    def headline(position: int) -> dict[str, Any]:
        names = ["hurst", "ci_low", "ci_high", "quality"]
        values = block.read(market.row, days[position : position + 1], names)
        # Through text, so that a float32 0.5435 does not become 0.5435000061988831.
        numbers = {name: float(str(values[name][0, *column])) for name in names}
        return numbers | {"date": date_of(days[position]), "regime": STATES[regimes[position]]}

    found = [
        Alert(
            market=watch.name,
            window=settings.alert_window,
            reading=settings.alert_reading,
            previous=STATES[previous],
            **headline(position),
        )
        for position, previous, _ in regime_changes(regimes)
        if position >= start
    ]
    estimated = np.flatnonzero(regimes != NO_STATE)
    quality = block.read(market.row, days[-1:], ["quality"])["quality"]
    return market.model_copy(
        update={
            "alerts": _reconcile(market.alerts, found, date_of(since), watch),
            "latest": Cell(**headline(estimated[-1])) if len(estimated) else None,
            "last_quality": int(quality[0, *column]),
        }
    )


def _with_context(
    block: Block, market: Market, since: int, confirm_days: int
) -> tuple[Integers, Cells, int]:
    """Read from far enough before `since` that every window and reading can resume."""
    earlier = confirm_days
    while True:
        days = block.closes(market, since, earlier).days
        start = int(np.searchsorted(days, since))
        cells = block.read(market.row, days, ["hurst", "se", "regime"])
        if start < earlier or (~np.isnan(cells["hurst"][:start])).sum(axis=0).min() >= confirm_days:
            return days, cells, start
        earlier *= 16


def _reconcile(
    logged: Sequence[Alert], found: Sequence[Alert], since: date, watch: AlertContext
) -> tuple[Alert, ...]:
    """Replace the log from `since` on. A live alert stays live, and is withdrawn if it is gone."""
    watched = watch.settings.alert_window, watch.settings.alert_reading
    standing = {alert.id: alert for alert in found}
    for alert in found:
        if watch.evaluated_through and alert.date > watch.evaluated_through:
            live = {"historical": False, "targets": tuple(watch.targets)}
            standing[alert.id] = alert.model_copy(update=live)
    for old in logged:
        if (old.window, old.reading) != watched:
            if not old.historical:
                standing[old.id] = old
        elif old.date < since:
            standing[old.id] = old
        elif old.historical:
            continue
        elif old.id in standing:
            live = {"historical": False, "targets": old.targets}
            standing[old.id] = standing[old.id].model_copy(update=live)
        elif old.withdrawn or not watch.settings_changed:
            standing[old.id] = old.model_copy(update={"withdrawn": True})
    return tuple(sorted(standing.values(), key=lambda alert: (alert.date, alert.id)))
