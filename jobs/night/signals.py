"""Carry a market's regimes and early warnings forward over new cells, and log their changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jobs.night.signal_log import Entry, LogUpdate
from monitor.cube.regimes import assign_regimes, regime_changes
from monitor.cube.schema import NO_STATE, WARNING_VARIABLES, Cells, Quality
from monitor.cube.warnings import assign_warnings, find_onsets
from monitor.distortions import frozen_closes
from monitor.estimator.inference import STATES
from monitor.kernels.compiled import Integers
from store.prices.closes import Closes, date_of, day_of
from store.repository.block import Block
from store.repository.records.catalog import (
    Alert,
    Cell,
    Market,
    Onset,
    Settings,
    WarningCell,
    WarningChange,
)

_AnyCell = TypeVar("_AnyCell", Cell, WarningCell)

# A market without an estimate that gains more closes than this at once is getting its history.
# Up to a year may be a young market's catch-up after runs were missed, and that is news.
MOST_CLOSES_AS_NEWS = 252

_SIDES = {word: side for side, word in STATES.items()}
_LOGGED_NUMBERS = ("hurst", "ci_low", "ci_high", "p_brownian")


@dataclass(frozen=True)
class LogContext:
    """The market and the settings before this run, which decide whether a change is news."""

    name: str
    before: Market
    old_settings: Settings
    settings: Settings
    run: str

    def is_first_backfill(self, market: Market) -> bool:
        """Return whether the market has just got its history, so that none of it is news.

        That includes history that a bad first close held back, and the rest of a file that was
        first seen in part. A young market that gains a few closes each night is not backfilled.
        """
        before = self.before
        if not before.closes or before.starts_badly:
            return True
        had_estimate = before.latest is not None or before.lost_estimate
        return not had_estimate and market.closes - before.closes > MOST_CLOSES_AS_NEWS

    def redefines(self, market: Market, *keys: str) -> bool:
        """Return whether the method, the market's kind or a setting named by `keys` has changed."""
        old, new = vars(self.old_settings), vars(self.settings)
        settings_differ = any(old[key] != new[key] for key in ("method_version", *keys))
        return settings_differ or self.before.kind != market.kind


def follow_signals(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> Market:
    """Store the regimes and warnings from day `since` on, and return the market with its logs.

    `closes` must begin early enough to hold the longest window that ends on that day.
    """
    fields = _follow_regimes(block, market, closes, since, context)
    fields |= _follow_warnings(block, market, closes, since, context)
    fields["last_unfrozen"] = None
    if fields["last_quality"] == Quality.FROZEN_CLOSE:
        unfrozen_days = closes.days[~frozen_closes(np.log(closes.values))]
        fields["last_unfrozen"] = date_of(unfrozen_days[-1])
    followed = market.model_copy(update=fields)
    if (
        followed.latest
        and day_of(followed.latest.date) < since
        and followed.latest == market.latest
    ):
        return followed  # No close of the latest estimate's window has changed.
    caveat = followed.find_caveat(closes, context.settings.alert_window)
    if caveat == followed.caveat:
        return followed
    return followed.model_copy(update={"caveat": caveat})


def _follow_regimes(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> dict[str, Any]:
    """Store the regimes of all columns, and return the market's fields for the watched one."""
    settings, before = context.settings, context.before
    days, watched, start = _store_regimes(block, market, closes, since, settings)

    def cell_at(position: int) -> dict[str, Any]:
        return {
            "date": date_of(days[position]),
            "regime": STATES[watched["regime"][position]],
            "quality": int(watched["quality"][position]),
            **{name: _as_written(watched[name][position]) for name in _LOGGED_NUMBERS},
        }

    column: dict[str, Any] = {"window": settings.alert_window, "reading": settings.alert_reading}
    found = [
        Alert(market=context.name, previous=STATES[previous], **column, **cell_at(position))
        for position, previous, _ in _changes(watched["regime"])
        if position >= start
    ]
    is_backfill = context.is_first_backfill(market)
    update = LogUpdate(
        signal=f"{settings.alert_window}|{settings.alert_reading}",
        since=date_of(since),
        evaluated_through=None if is_backfill else before.last_close,
        state_before=before.regime,
        redefined=is_backfill or context.redefines(market, "rule", "alert_window", "alert_reading"),
    )
    alerts = update.apply(market.alerts, _with_onsets(found, closes))
    baseline = market.regime_baseline
    if update.redefined:
        baseline = update.baseline(alerts, context.run, had_closes=before.closes > 0)

    estimated = np.flatnonzero(watched["regime"] != NO_STATE)
    latest = Cell(**cell_at(estimated[-1])) if len(estimated) else _if_before(market.latest, since)
    had_estimate = latest or (not update.redefined and (before.latest or before.lost_estimate))
    has_estimate_now = latest and latest.date == market.last_close
    return {
        "alerts": alerts,
        "regime_baseline": baseline,
        "latest": latest,
        "last_quality": int(watched["quality"][-1]) if len(days) else None,
        "lost_estimate": bool(had_estimate) and not has_estimate_now,
    }


def _store_regimes(
    block: Block, market: Market, closes: Closes, since: int, settings: Settings
) -> tuple[Integers, Cells, int]:
    """Return the days that were read, the watched column's cells, and the position of `since`."""
    column = (
        settings.windows.index(settings.alert_window),
        settings.readings.index(settings.alert_reading),
    )
    confirm_days = settings.rule.confirm_days
    latest_is_outdated = _if_before(market.latest, since) is not market.latest

    def is_enough(cells: Cells, start: int) -> bool:
        """Each column that goes on needs `confirm_days` earlier estimates, if it can have them."""
        estimated = ~np.isnan(cells["hurst"])
        if estimated.all():
            return True
        goes_on = np.array(estimated[start:].any(axis=0))
        goes_on[column] |= latest_is_outdated
        goes_on &= cells["quality"][0] != Quality.TOO_LITTLE_HISTORY
        return bool((estimated[:start].sum(axis=0)[goes_on] >= confirm_days).all())

    names = (*_LOGGED_NUMBERS, "se", "regime", "quality")
    days, cells, start = _read_back(block, market, closes, since, confirm_days, names, is_enough)
    assign_regimes(cells, settings.rule, start)
    block.write(market.row, days[start:], {"regime": cells["regime"][start:]})
    return days, {name: values[:, *column] for name, values in cells.items()}, start


def _follow_warnings(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> dict[str, Any]:
    """Store the early warnings, and return the market's fields for them."""
    latest = _if_before(market.latest_warning, since)

    def is_enough(cells: Cells, start: int) -> bool:
        """The warning that stood before `since` must be known, from the catalog or a cell."""
        return latest is market.latest_warning or (cells["warning"][:start] != NO_STATE).any()

    names = tuple(WARNING_VARIABLES)
    days, cells, start = _read_back(block, market, closes, since, 1, names, is_enough)
    above, below, warnings = (cells[name] for name in names)
    if market.kind != "price":  # Only prices have warnings, and the kind may just have changed.
        above[:] = below[:] = np.nan
    previous = _SIDES[latest.warning] if latest else 0
    if len(earlier := warnings[:start][warnings[:start] != NO_STATE]):
        previous = int(earlier[-1])
    warn_at = context.settings.warn_at
    warnings[start:] = assign_warnings(above[start:], below[start:], warn_at, previous)
    block.write(market.row, days[start:], {name: values[start:] for name, values in cells.items()})

    def cell_at(position: int) -> dict[str, Any]:
        return {
            "date": date_of(days[position]),
            "warning": STATES[warnings[position]],
            "prob_persistent": _as_written(above[position]),
            "prob_anti_persistent": _as_written(below[position]),
        }

    # The earlier warning is put in front, so position 1 is the day `since`.
    found = [
        WarningChange(market=context.name, previous=STATES[old], **cell_at(start + position - 1))
        for position, old, _ in _changes(np.append(np.int8(previous), warnings[start:]))
        if position > 0
    ]
    before = context.before
    is_backfill = context.is_first_backfill(market)
    # Warnings begin long before estimates do. A target that has heard of one must hear of its end.
    if before.closes and any(not change.historical for change in before.standing_warnings()):
        is_backfill = False
    update = LogUpdate(
        signal="warning",
        since=date_of(since),
        evaluated_through=None if is_backfill else before.last_close,
        state_before=before.warning,
        redefined=is_backfill or context.redefines(market, "warn_at"),
    )
    changes = update.apply(market.warnings, _with_onsets(found, closes))
    baseline = market.warning_baseline
    if update.redefined:
        baseline = update.baseline(changes, context.run, had_closes=before.closes > 0)
    if len(scored := np.flatnonzero(warnings != NO_STATE)):
        latest = WarningCell(**cell_at(scored[-1]))
    return {"warnings": changes, "warning_baseline": baseline, "latest_warning": latest}


def _read_back(
    block: Block,
    market: Market,
    closes: Closes,
    since: int,
    earlier: int,
    names: Sequence[str],
    is_enough: Callable[[Cells, int], bool],
) -> tuple[Integers, Cells, int]:
    """Read the cells from `earlier` closes before `since` on, and further back until `is_enough`.

    Returns the days, their cells, and the position of `since` among them.
    """
    while True:
        start = int(closes.days.searchsorted(since))
        if start < earlier and len(closes) < market.closes:
            closes = block.closes(market, since, earlier)
            continue
        days, start = closes.days[max(0, start - earlier) :], min(start, earlier)
        cells = block.read(market.row, days, names)
        is_whole_history = start < earlier
        if is_whole_history or is_enough(cells, start):
            return days, cells, start
        earlier *= 4


def _with_onsets(found: list[Entry], closes: Closes) -> list[Entry]:
    """Add to each entry into a regime or a warning the dates on which the shift may have begun."""
    entering = [index for index, entry in enumerate(found) if entry.state != "neutral"]
    if not entering:
        return found
    positions = closes.days.searchsorted([day_of(found[index].date) for index in entering])
    sides = [_SIDES[found[index].state] for index in entering]
    onsets = find_onsets(np.log(closes.values), list(zip(positions.tolist(), sides, strict=True)))
    for index, points in zip(entering, onsets, strict=True):
        if points:
            earliest, likely, latest = (date_of(closes.days[point]) for point in points)
            onset = Onset(earliest=earliest, likely=likely, latest=latest)
            found[index] = found[index].model_copy(update={"onset": onset})
    return found


def _changes(states: NDArray[np.int8]) -> list[tuple[int, int, int]]:
    """Return `regime_changes`, quickly for a market that is neutral throughout, as most are."""
    return regime_changes(states) if states.any() else []


def _if_before(cell: _AnyCell | None, since: int) -> _AnyCell | None:
    return cell if cell and day_of(cell.date) < since else None


def _as_written(value: np.float32) -> float:
    """Convert through text, so that a float32 0.5435 does not become 0.5435000061988831."""
    return float(str(value))
