"""Carry a market's regimes and warnings forward, and bring their logs into line with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

import numpy as np

from monitor.cube.regimes import assign_regimes, regime_changes
from monitor.cube.schema import NO_STATE, WARNING_VARIABLES, Cells, Quality
from monitor.cube.warnings import assign_warnings, find_onsets
from monitor.estimator.inference import STATES, State
from monitor.frozen import frozen_closes
from monitor.kernels.compiled import Integers
from store.prices.closes import Closes, date_of, day_of
from store.repository.block import Block
from store.repository.catalog import (
    Alert,
    Baseline,
    Cell,
    LogEntry,
    Market,
    Onset,
    Settings,
    WarningCell,
    WarningChange,
)

E = TypeVar("E", bound=LogEntry)

_SIDES = {word: side for side, word in STATES.items()}
_HEADLINE = ("hurst", "ci_low", "ci_high", "p_brownian")


@dataclass(frozen=True)
class LogContext:
    """What decides whether one market's changes are news."""

    name: str
    before: Market
    old_settings: Settings
    settings: Settings
    run: str

    @property
    def evaluated_through(self) -> date | None:
        """None for a first backfill, which releasing what a bad first close held back is too."""
        return None if self.before.starts_badly else self.before.last_close

    def redefines(self, market: Market, *keys: str) -> bool:
        """A change that other settings raise, or no longer raise, is neither news nor an error."""
        old, new = vars(self.old_settings), vars(self.settings)
        differs = any(old[key] != new[key] for key in ("method_version", *keys))
        return differs or self.before.kind != market.kind or not self.evaluated_through


def follow_signals(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> Market:
    """Store the regimes and warnings from day `since` on. `closes` hold that day's look-back."""
    fields = _follow_regimes(block, market, closes, since, context)
    fields |= _follow_warnings(block, market, closes, since, context)
    fields["last_unfrozen"] = None
    if fields["last_quality"] == Quality.FROZEN_CLOSE:
        fields["last_unfrozen"] = date_of(closes.days[~frozen_closes(np.log(closes.values))][-1])
    return market.model_copy(update=fields)


def _follow_regimes(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> dict[str, Any]:
    settings, before = context.settings, context.before
    column = (
        settings.windows.index(settings.alert_window),
        settings.readings.index(settings.alert_reading),
    )
    latest = _if_before(market.latest, since)

    def can_resume(cells: Cells, start: int) -> bool:
        estimated = ~np.isnan(cells["hurst"])
        if estimated.all():
            return True
        needed = np.array(estimated[start:].any(axis=0))
        needed[column] |= latest is not market.latest
        needed &= cells["quality"][0] != Quality.TOO_LITTLE_HISTORY
        return bool((estimated[:start].sum(axis=0)[needed] >= settings.rule.confirm_days).all())

    names = (*_HEADLINE, "se", "regime", "quality")
    earlier = settings.rule.confirm_days
    days, cells, start = _with_context(block, market, closes, since, earlier, names, can_resume)
    assign_regimes(cells, settings.rule, start)
    block.write(market.row, days[start:], {"regime": cells["regime"][start:]})
    regimes, quality = cells["regime"][:, *column], cells["quality"][:, *column]

    def headline(position: int) -> dict[str, Any]:
        numbers = {name: _shortest(cells[name][position, *column]) for name in _HEADLINE}
        labels = {"date": date_of(days[position]), "regime": STATES[regimes[position]]}
        return numbers | labels | {"quality": int(quality[position])}

    watched: dict[str, Any] = {"window": settings.alert_window, "reading": settings.alert_reading}
    found = [
        Alert(market=context.name, previous=STATES[previous], **watched, **headline(position))
        for position, previous, _ in _changes(regimes)
        if position >= start
    ]
    if len(estimated := (regimes != NO_STATE).nonzero()[0]):
        latest = Cell(**headline(estimated[-1]))
    redefined = context.redefines(market, "rule", "alert_window", "alert_reading")
    last_quality = int(quality[-1]) if len(days) else None
    had_estimate = latest or (not redefined and (before.latest or before.lost_estimate))
    signal = f"{settings.alert_window}|{settings.alert_reading}"
    log = _Log(signal, date_of(since), context.evaluated_through, before.regime, redefined)
    alerts = log.reconcile(market.alerts, _with_onsets(found, closes))
    return {
        "alerts": alerts,
        "regime_baseline": log.baseline(alerts, context) or market.regime_baseline,
        "latest": latest,
        "last_quality": last_quality,
        "lost_estimate": bool(had_estimate) and not (latest and latest.date == market.last_close),
    }


def _follow_warnings(
    block: Block, market: Market, closes: Closes, since: int, context: LogContext
) -> dict[str, Any]:
    latest = _if_before(market.latest_warning, since)

    def can_resume(cells: Cells, start: int) -> bool:
        return latest is market.latest_warning or (cells["warning"][:start] != NO_STATE).any()

    names = tuple(WARNING_VARIABLES)
    days, cells, start = _with_context(block, market, closes, since, 1, names, can_resume)
    above, below, warnings = (cells[name] for name in names)
    if market.kind != "price":  # It may have been one until now.
        above[:] = below[:] = np.nan
    known = warnings[:start][warnings[:start] != NO_STATE]
    previous = int(known[-1]) if len(known) else _SIDES[latest.warning] if latest else 0
    warn_at = context.settings.warn_at
    warnings[start:] = assign_warnings(above[start:], below[start:], warn_at, previous)
    block.write(market.row, days[start:], {name: values[start:] for name, values in cells.items()})

    def headline(position: int) -> dict[str, Any]:
        return {
            "date": date_of(days[position]),
            "warning": STATES[warnings[position]],
            "prob_persistent": _shortest(above[position]),
            "prob_anti_persistent": _shortest(below[position]),
        }

    found = [
        WarningChange(market=context.name, previous=STATES[old], **headline(start + position - 1))
        for position, old, _ in _changes(np.append(np.int8(previous), warnings[start:]))
        if position
    ]
    if len(scored := (warnings != NO_STATE).nonzero()[0]):
        latest = WarningCell(**headline(scored[-1]))
    before, redefined = context.before, context.redefines(market, "warn_at")
    log = _Log("warning", date_of(since), context.evaluated_through, before.warning, redefined)
    changes = log.reconcile(market.warnings, _with_onsets(found, closes))
    return {
        "warnings": changes,
        "warning_baseline": log.baseline(changes, context) or market.warning_baseline,
        "latest_warning": latest,
    }


def _changes(states: Any) -> list[tuple[int, int, int]]:
    return regime_changes(states) if states.any() else []


def _if_before(cell: Any, since: int) -> Any:
    return cell if cell and day_of(cell.date) < since else None


def _shortest(value: np.float32) -> float:
    """Through text, so that a float32 0.5435 does not become 0.5435000061988831."""
    return float(str(value))


def _with_context(
    block: Block,
    market: Market,
    closes: Closes,
    since: int,
    earlier: int,
    names: Sequence[str],
    can_resume: Callable[[Cells, int], bool],
) -> tuple[Integers, Cells, int]:
    """Read from far enough before `since` to resume. Returns the days, cells and its position."""
    while True:
        start = int(closes.days.searchsorted(since))
        if start < earlier and len(closes) < market.closes:
            closes = block.closes(market, since, earlier)
            continue
        days, start = closes.days[max(0, start - earlier) :], min(start, earlier)
        cells = block.read(market.row, days, names)
        if start < earlier or can_resume(cells, start):
            return days, cells, start
        earlier *= 4


def _with_onsets(found: list[E], closes: Closes) -> list[E]:
    entries = [k for k, entry in enumerate(found) if entry.state != "neutral"]
    if not entries:
        return found
    positions = closes.days.searchsorted([day_of(found[k].date) for k in entries]).tolist()
    sides = [_SIDES[found[k].state] for k in entries]
    onsets = find_onsets(np.log(closes.values), list(zip(positions, sides, strict=True)))
    for k, points in zip(entries, onsets, strict=True):
        if points:
            earliest, likely, latest = (date_of(closes.days[point]) for point in points)
            onset = Onset(earliest=earliest, likely=likely, latest=latest)
            found[k] = found[k].model_copy(update={"onset": onset})
    return found


@dataclass(frozen=True)
class _Log:
    """The log of one signal, which is being replaced from `since` on."""

    signal: str
    since: date
    evaluated_through: date | None
    stood: State
    redefined: bool

    def reconcile(self, logged: tuple[E, ...], found: Sequence[E]) -> tuple[E, ...]:
        """A live entry stays live, and is withdrawn if it is gone."""
        replaced = [e for e in logged if e.signal == self.signal and e.date >= self.since]
        if not (found or replaced or self.redefined):
            return logged
        live = {entry.id: entry for entry in replaced if not entry.historical}
        entries = {
            entry.id: entry
            for entry in logged
            if (entry.date < self.since if entry.signal == self.signal else not entry.historical)
        }
        gone = [old for id_, old in live.items() if id_ not in {entry.id for entry in found}]
        for old in gone:
            if old.withdrawn or not self.redefined:
                entries[old.id] = old.model_copy(update={"withdrawn": True})
        # A late or revised close can complete a change, or move one, on a day already evaluated.
        is_late = (
            bool(found)
            and not self.redefined
            and (
                found[-1].state != self.stood
                or any(old.state == found[-1].state and not old.withdrawn for old in gone)
            )
        )
        for entry in found:
            is_new = self.evaluated_through is not None and entry.date > self.evaluated_through
            if entry.id in live or is_new or (is_late and entry is found[-1]):
                entry = entry.model_copy(update={"historical": False})
            entries[entry.id] = entry
        return tuple(sorted(entries.values(), key=lambda entry: (entry.date, entry.id)))

    def baseline(self, entries: Sequence[LogEntry], context: LogContext) -> Baseline | None:
        """Changes after the days already evaluated are news, even under new settings."""
        if not self.redefined:
            return None
        last = self.evaluated_through or date.max
        silent = [
            e for e in entries if e.signal == self.signal and not e.withdrawn and e.date <= last
        ]
        state = silent[-1].state if silent else "neutral"
        superseded = self.stood if context.before.closes else None
        through = silent[-1].date if silent else None
        return Baseline(run=context.run, state=state, through=through, superseded=superseded)
