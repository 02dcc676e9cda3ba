"""Find the spikes and jumps that a revision would add, and that the stored closes do not have."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np

from store.prices.closes import Closes, date_of
from store.prices.identity import plausible_move
from store.prices.records import Held, Jump, Suspicion
from store.prices.rescaling import factors_on

# A correction may move a jump by this many days, as when a feed was stuck on the day of a crash.
_DAYS_MOVED = 5


def hold_spikes(
    old: Closes, new: Closes, released: Mapping[date, float]
) -> tuple[Closes, list[Held]]:
    """Hold each revised close that leaps from both its neighbours, where the stored one does not.

    The stored close stays, on the scale of the days around it. The latest close has only one
    neighbour so far, and is judged as a new close is.
    """
    stored = old.on(new.days)
    rows = np.flatnonzero(np.abs(stored[:-1] - new.values[:-1]) > 0)
    if not len(rows):
        return new, []
    limit, logs = plausible_move(old), np.log(new.values)
    neighbours = logs[[np.abs(rows - 1), rows + 1]]
    leaps = np.abs(logs[rows] - neighbours)
    if not (leaps > limit).all(axis=0).any():
        return new, []
    kept = stored[rows] * factors_on(new.days[rows], old, new)
    is_spike = (leaps > np.abs(np.log(kept) - neighbours) + limit).all(axis=0)
    values, spikes = new.values.copy(), []
    for row, value in zip(rows[is_spike], kept[is_spike].tolist(), strict=True):
        day, offered = date_of(new.days[row]), float(new.values[row])
        if released.get(day) != offered:
            values[row] = value
            spikes.append(
                Held(day=day, values=(offered,), suspicion=Suspicion.SPIKE, previous=value)
            )
    return Closes(new.days, values), spikes


def jumps_made(old: Closes, new: Closes) -> Iterator[tuple[Jump, bool]]:
    """Yield each jump that a revision adds to the closes, and whether it lasts."""
    shared = new[~np.isnan(old.on(new.days))]
    before, after = old.on(shared.days), shared.values
    if (before == after).all():
        return
    stored_moves, moves, limit = (
        np.diff(np.log(before)),
        np.diff(np.log(after)),
        plausible_move(old),
    )
    made = np.abs(moves) > np.abs(stored_moves) + limit
    for k in np.flatnonzero(made):
        near = slice(max(0, k - _DAYS_MOVED), k + _DAYS_MOVED + 1)
        removed = (stored_moves - moves)[near]
        has_only_moved = (np.abs(stored_moves[near]) > limit) & (np.abs(removed - moves[k]) < limit)
        if not has_only_moved.any():
            passes = made[max(0, k - 1) : k + 2].sum() > 1 or k in (0, len(made) - 1)
            day = date_of(shared.days[k + 1])
            yield Jump(day=day, before=after[k], after=after[k + 1]), not passes
