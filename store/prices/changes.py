"""The changes that can be made to a market's closes: take them in, out or back, or split them."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from monitor.errors import InputError
from store.prices.checks import screen
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, StoredCloses, date_of, day_of
from store.prices.identity import ALWAYS_PLAUSIBLE
from store.prices.incoming import Incoming
from store.prices.intake import take_in
from store.prices.records import LARGEST_MOVE, Held, Prices, Suspicion
from store.prices.rescaling import Stored, move_records
from store.prices.revision import M, Revision, check_demoted, revise
from store.prices.splits import divided_before
from store.prices.weighted import Recomputation, check_not_computed, recompute


@dataclass(frozen=True)
class Removal:
    """The days whose closes are to be set aside, from `first` to `last` inclusive."""

    first: date
    last: date


@dataclass(frozen=True)
class Split:
    """A split that took effect on `day`, of `ratio` new shares for each old one."""

    day: date
    ratio: float


@dataclass(frozen=True)
class Restoration:
    """The closes that are to replace a market's own, and the record that went with them."""

    earlier: Prices
    closes: Closes


def remove_closes(removal: Removal, market: M, stored: StoredCloses, today: date) -> Revision[M]:
    """Remove the stored and held closes of a range of days.

    Later closes that were held because they jumped from the removed ones are checked again.
    """
    first, last = removal.first, removal.last
    old = stored(None, 0)
    gone = old[(old.days >= day_of(first)) & (old.days <= day_of(last))]
    held = {close.day: close for close in market.held}
    values = {
        day: close.values[0]
        for day, close in held.items()
        if first <= day <= last and close.suspicion is not Suspicion.REMOVED
    } | dict(zip(map(date_of, gone.days), gone.values.tolist(), strict=True))
    if not values:
        raise InputError("it has no close on those days")
    for day, value in values.items():
        held[day] = Held(day=day, values=(value,), suspicion=Suspicion.REMOVED)
    kept = old.without(gone.days)
    released = {day: value for day, value in market.released.items() if day not in values}
    before, after = kept[kept.days < day_of(first)], kept[kept.days > day_of(last)]
    # Accept the first close after the gap. Over a long gap a price may really move that far, and
    # this close has already passed the checks.
    if len(before) and len(after):
        move = after.values[0] / before.values[-1]
        if max(move, 1 / move) > LARGEST_MOVE:
            released[date_of(after.days[0])] = float(after.values[0])
    new, doubts = screen(
        kept,
        Closes(),
        list(held.values()),
        since=day_of(first),
        released=released,
        kind=market.kind,
        today=today,
    )
    check_demoted(kept, new)
    corrected = {day: given for day, given in market.corrected.items() if day not in values}
    return revise(market, old, new, {"held": doubts, "released": released, "corrected": corrected})


def declare_split(split: Split, market: M, stored: StoredCloses, today: date) -> Revision[M]:
    """Divide the closes before a split by its ratio, and judge the later ones again.

    It replaces a split that was declared for the same day.
    """
    old, day, ratio = stored(None, 0), split.day, split.ratio / market.splits.get(split.day, 1)
    _check_split(Split(day, ratio), market, old)
    moved = move_records(
        Stored(old, market.held, market.released, market.corrected),
        lambda days: np.where(days < day_of(day), 1 / ratio, 1),
        offered=Closes(),
    )
    new, held = screen(
        divided_before(old, day, ratio),
        Closes(),
        moved.held,
        since=day_of(day),
        released=moved.released,
        kind=market.kind,
        today=today,
    )
    fields = {"held": held, "released": moved.released, "corrected": moved.corrected}
    return revise(market, old, new, fields | {"splits": market.splits | {day: split.ratio}})


def _check_split(split: Split, market: Prices, old: Closes) -> None:
    day, earlier = split.day, old.through(day_of(split.day) - 1)
    held = (c.values[0] for c in market.held if c.day == day and c.suspicion is Suspicion.JUMP)
    closes = [*old.all_on(day), *held]
    if market.kind != "price":
        raise InputError("only a price can split", code="not-a-price")
    if split.ratio == 1:
        raise InputError(f"this split on {day} is declared already", code="split-declared")
    if not (closes and len(earlier)):
        raise InputError(f"a split needs a close on {day}, and one before it", code="no-such-close")
    before, after = earlier.values[-1], closes[0]
    if abs(math.log(after * split.ratio / before)) > max(
        abs(math.log(after / before)), ALWAYS_PLAUSIBLE
    ):
        raise InputError(
            f"its close went from {before:.6g} to {after:.6g} on {day}, and this split would make "
            "that move larger; give the first day at the new price, and new shares before old",
            code="split-does-not-fit",
        )


def restore(restoration: Restoration, market: M, stored: StoredCloses) -> Revision[M]:
    """Give a market exactly these closes, without any check."""
    names = Prices.model_fields.keys() - {"first_close", "last_close", "closes", "jumps"}
    fields = {name: getattr(restoration.earlier, name) for name in names}
    return revise(market, stored(None, 0), restoration.closes, fields)


Change = Incoming | Removal | Split | Restoration | Recomputation


def apply_change(change: Change, market: M, stored: StoredCloses, today: date) -> Revision[M]:
    """Return what a change does to a market, or raise an InputError that says why it cannot."""
    if not isinstance(change, Restoration | Recomputation):
        check_not_computed(market)
    match change:
        case Recomputation():
            return recompute(change, market, stored)
        case Incoming():
            return take_in(change, market, stored, today)
        case Removal():
            return remove_closes(change, market, stored, today)
        case Split():
            return declare_split(change, market, stored, today)
        case Restoration():
            return restore(change, market, stored)


def first_day_touched(change: Change) -> int:
    """Return the earliest day that a change is known to touch."""
    if isinstance(change, Recomputation):
        return change.since
    if not isinstance(change, Incoming):
        return FIRST_DAY
    return int(change.closes.days[0]) if len(change.closes) else LAST_DAY
