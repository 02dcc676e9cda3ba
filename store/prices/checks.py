"""Keep suspect prices out of the cube, without losing them.

Each close is judged only against accepted closes before it, so nights and backfills agree.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from store.prices.closes import Closes, date_of, day_of
from store.prices.records import Held, MarketKind, Suspicion

# The worst real days, such as October 1987 or Moscow in 2022, stay within a factor of 2.
LARGEST_MOVE = 5.0
SAME_SCALE = 0.05  # Half of the least by which a close can be found unscaled.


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
    sound, doubts = _sound_closes(incoming, allowed, day_of(today))
    repeated = set(incoming.days.tolist()) if held else set()
    jumps = {}
    for close in held:
        if (day := day_of(close.day)) in repeated:
            continue
        if close.suspicion is Suspicion.JUMP and day >= since:
            jumps[day] = close.values[0]
        else:
            doubts.append(close)
    again = Closes(np.array(list(jumps), np.int64), np.array(list(jumps.values()), float))
    accepted = stored.overlaid_with(again.overlaid_with(sound))
    # Realized variance does jump a hundredfold in a day.
    if kind == "price" and _jumps(accepted.values[1:], accepted.values[:-1]).any():
        accepted, jumped = _hold_jumps(accepted, stored, allowed, since)
        doubts += jumped
    return accepted, tuple(sorted(doubts, key=lambda close: (close.day, close.suspicion)))


def _keep_out(
    stored: Closes, incoming: Closes, held: Sequence[Held]
) -> tuple[Closes, Sequence[Held]]:
    """A removed day stays out whatever its close, and an unscaled one until it is on the scale."""
    if not held:
        return incoming, held
    days = np.array([day_of(close.day) for close in held])
    barred, updated = [], []
    offered = incoming.on(days)
    is_off = np.abs(offered / stored.on(days) - 1) > SAME_SCALE
    for close, day, value, off in zip(held, days, offered.tolist(), is_off, strict=True):
        removed = close.suspicion is Suspicion.REMOVED and not math.isnan(value)
        if removed or (close.suspicion is Suspicion.UNSCALED and off):
            barred.append(day)
            close = close.model_copy(update={"values": (value,)})
        updated.append(close)
    return incoming.without(np.unique(barred)), updated


def _sound_closes(
    incoming: Closes, allowed: Mapping[int, float], today: int
) -> tuple[Closes, list[Held]]:
    """Apply the checks that need no other day."""
    days, values = incoming.days, incoming.values
    positive = (values > 0) & np.isfinite(values)
    repeats = days[1:] == days[:-1]
    sound = positive & (days <= today)
    sound[1:] &= ~repeats
    sound[:-1] &= ~repeats
    if sound.all():
        return incoming, []
    doubts = []
    for day in np.unique(days[~sound]).tolist():
        rows = np.arange(*np.searchsorted(days, [day, day + 1]))
        if (chosen := rows[values[rows] == allowed.get(day)]).size:
            sound[chosen[0]] = True
            continue
        if len(rows) > 1:
            suspicion = Suspicion.CONFLICT
        else:
            suspicion = Suspicion.FUTURE if positive[rows[0]] else Suspicion.NOT_POSITIVE
        doubts.append(Held(day=date_of(day), values=values[rows].tolist(), suspicion=suspicion))
    return incoming[sound], doubts


def _jumps(value: Any, previous: Any) -> Any:
    return (value > LARGEST_MOVE * previous) | (LARGEST_MOVE * value < previous)


def _hold_jumps(
    candidates: Closes, stored: Closes, allowed: Mapping[int, float], since: float
) -> tuple[Closes, list[Held]]:
    accepted = np.full(len(candidates), np.nan)
    fallbacks = stored.on(candidates.days).tolist()
    held = []
    # After a released jump, prices may go on at the new level or come back to the old one.
    levels: list[float] = []
    rows = zip(candidates.days.tolist(), candidates.values.tolist(), fallbacks, strict=True)
    for row, (day, candidate, fallback) in enumerate(rows):
        previous = levels[-1] if levels else None
        for value in (candidate,) if math.isnan(fallback) else (candidate, fallback):
            if not levels or not all(_jumps(value, level) for level in levels):
                levels = [value]
            elif day < since or value == allowed.get(day):
                levels = [*levels, value]
            else:
                continue
            accepted[row] = value
            break
        if accepted[row] != candidate:
            held.append(
                Held(
                    day=date_of(day),
                    values=(candidate,),
                    suspicion=Suspicion.JUMP,
                    previous=previous,
                )
            )
    return Closes(candidates.days, accepted)[~np.isnan(accepted)], held
