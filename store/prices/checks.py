"""Keep suspect closes out of the cube, without losing them.

A close is checked against the accepted closes before it, so nightly runs and a backfill agree.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from store.prices.closes import Closes, date_of, day_of
from store.prices.records import LARGEST_MOVE, Held, MarketKind, Suspicion, updated

# A move beyond `LARGEST_MOVE` is accepted once this many closes in a row are at the new level.
CLOSES_TO_CONFIRM = 5
# A move by this factor counts as a change of unit, such as pence to pounds, however long it lasts.
CHANGE_OF_UNIT = 50.0
# A close that the source did not rescale is off by at least 10%. Once it is within this share of
# the stored close, the source has corrected it.
SAME_SCALE = 0.05


def screen(
    stored: Closes,
    incoming: Closes,
    held: Sequence[Held],
    *,
    since: float,
    released: Mapping[date, float],
    kind: MarketKind,
    today: date,
) -> tuple[Closes, tuple[Held, ...]]:
    """Upsert `incoming` into the latest `stored` closes, and return those accepted and all held.

    A stored close stays when its revision is held back. From day `since` on, stored closes and
    held jumps are judged again, because the close before them may have changed.
    """
    allowed = {day_of(day): value for day, value in released.items()}
    incoming, held = _keep_out(stored, incoming, held)
    valid, doubts = _valid_closes(incoming, allowed, day_of(today))
    repeated = set(incoming.days.tolist()) if held else set()
    # Held closes just before `since` may be the start of a move that the new ones confirm.
    if held and len(earlier := stored.days[stored.days < since]):
        since = earlier[-1] + 1
    jumps = {}
    for close in held:
        if (day := day_of(close.day)) in repeated:
            continue
        if close.suspicion is Suspicion.JUMP and day >= since:
            jumps[day] = close.values[0]
        else:
            doubts.append(close)
    again = Closes(np.array(list(jumps), np.int64), np.array(list(jumps.values()), float))
    accepted = stored.overlaid_with(again.overlaid_with(valid))
    # Only prices are checked for jumps, because realized variance can rise a hundredfold in a day.
    if kind == "price" and _jumps(accepted.values[1:], accepted.values[:-1]).any():
        accepted, jumped = _hold_jumps(accepted, stored, allowed, since)
        doubts += jumped
    return accepted, tuple(sorted(doubts, key=lambda close: (close.day, close.suspicion)))


def _keep_out(
    stored: Closes, incoming: Closes, held: Sequence[Held]
) -> tuple[Closes, Sequence[Held]]:
    """Leave out removed days, and days that the source still gives on an old scale."""
    if not held:
        return incoming, held
    days = np.array([day_of(close.day) for close in held])
    barred, records = [], []
    offered, kept = incoming.on(days), stored.on(days)
    is_off = np.abs(offered / kept - 1) > SAME_SCALE
    if len(others := incoming.valid().without(np.unique(days))):
        # A close that suits the days around it better than the stored one is a correction.
        level = np.interp(days, others.days, others.values)
        is_off &= np.abs(offered - level) > np.abs(kept - level)
    for close, day, value, off in zip(held, days, offered.tolist(), is_off, strict=True):
        removed = close.suspicion is Suspicion.REMOVED and not math.isnan(value)
        if removed or (close.suspicion is Suspicion.UNSCALED and off):
            barred.append(day)
            close = updated(close, values=(value,))
        records.append(close)
    return incoming.without(np.unique(barred)), records


def _valid_closes(
    incoming: Closes, allowed: Mapping[int, float], today: int
) -> tuple[Closes, list[Held]]:
    """Hold the closes that are not positive, are dated in the future, or conflict on one day.

    Return the other closes, and the held ones.
    """
    days, values = incoming.days, incoming.values
    positive = (values > 0) & np.isfinite(values)
    repeats = days[1:] == days[:-1]
    valid = positive & (days <= today)
    valid[1:] &= ~repeats
    valid[:-1] &= ~repeats
    if valid.all():
        return incoming, []
    doubts = []
    for day in np.unique(days[~valid]).tolist():
        rows = np.arange(*np.searchsorted(days, [day, day + 1]))
        if (chosen := rows[values[rows] == allowed.get(day)]).size:
            valid[chosen[0]] = True
            continue
        if len(rows) > 1:
            suspicion = Suspicion.CONFLICT
        else:
            suspicion = Suspicion.FUTURE if positive[rows[0]] else Suspicion.NOT_POSITIVE
        doubts.append(Held(day=date_of(day), values=values[rows].tolist(), suspicion=suspicion))
    return incoming[valid], doubts


def _jumps(value: Any, previous: Any) -> Any:
    return (value > LARGEST_MOVE * previous) | (LARGEST_MOVE * value < previous)


def _hold_jumps(
    candidates: Closes, stored: Closes, allowed: Mapping[int, float], since: float
) -> tuple[Closes, list[Held]]:
    """Hold each close that is far from the last accepted one, until the new level has lasted."""
    values, days = candidates.values.tolist(), candidates.days.tolist()
    fallbacks = stored.on(candidates.days).tolist()
    accepted = np.full(len(values), np.nan)
    held: dict[int, float] = {}  # For each held row, the last accepted close before it.
    move: list[int] = []  # The latest held rows, which all stand at one new level.
    # After an accepted jump, prices may go on at the new level or come back to the old one.
    levels: list[float] = []

    def is_near(value: float) -> bool:
        return not levels or not all(_jumps(value, level) for level in levels)

    def is_trusted(day: int, value: float) -> bool:
        return day < since or value == allowed.get(day)

    for row, (day, value, fallback) in enumerate(zip(days, values, fallbacks, strict=True)):
        # A move is measured from where it began, whichever stored closes have stayed since.
        continues_move = bool(move) and _is_nearer(value, values[move[-1]], held[move[0]])
        if is_trusted(day, value) or (is_near(value) and not continues_move):
            accepted[row], move = value, []
            levels = [value] if is_near(value) else [*levels, value]
            continue
        is_revision = not math.isnan(fallback) and fallback != value
        held[row], move = levels[-1], [*move, row] if continues_move else [row]
        if len(move) == CLOSES_TO_CONFIRM and not _is_unit_change(values[move[0]], held[move[0]]):
            for confirmed in move:
                accepted[confirmed] = values[confirmed]
                del held[confirmed]
            levels, move = [value], []
        elif is_revision and (is_near(fallback) or is_trusted(day, fallback)):
            # The held close is a revision, so the stored one stays.
            accepted[row] = fallback
            levels = [fallback] if is_near(fallback) else [*levels, fallback]
    doubts = [
        Held(day=date_of(days[row]), values=(values[row],), suspicion=Suspicion.JUMP, previous=last)
        for row, last in held.items()
    ]
    return Closes(candidates.days, accepted)[~np.isnan(accepted)], doubts


def _is_nearer(value: float, new_level: float, old_level: float) -> bool:
    """Return whether a close is at the new level rather than the old one."""
    nearer = abs(math.log(value / new_level)) < abs(math.log(value / old_level))
    return nearer and not _jumps(value, new_level)


def _is_unit_change(value: float, previous: float) -> bool:
    return max(value / previous, previous / value) >= CHANGE_OF_UNIT
