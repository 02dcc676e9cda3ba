"""The changes that can be made to a market's closes: take them in, out, or back."""

from dataclasses import dataclass
from datetime import date

from monitor.errors import InputError
from store.prices.checks import screen
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, StoredCloses, date_of, day_of
from store.prices.incoming import Incoming
from store.prices.intake import take_in
from store.prices.records import LARGEST_MOVE, Held, Prices, Suspicion
from store.prices.revision import M, Revision, check_demoted, revise


@dataclass(frozen=True)
class Removal:
    """The days whose closes are to be set aside, from `first` to `last` inclusive."""

    first: date
    last: date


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


def restore(restoration: Restoration, market: M, stored: StoredCloses) -> Revision[M]:
    """Give a market exactly these closes, without any check."""
    names = Prices.model_fields.keys() - {"first_close", "last_close", "closes", "jumps"}
    fields = {name: getattr(restoration.earlier, name) for name in names}
    return revise(market, stored(None, 0), restoration.closes, fields)


Change = Incoming | Removal | Restoration


def apply_change(change: Change, market: M, stored: StoredCloses, today: date) -> Revision[M]:
    """Return what a change does to a market, or raise an InputError that says why it cannot."""
    match change:
        case Incoming():
            return take_in(change, market, stored, today)
        case Removal():
            return remove_closes(change, market, stored, today)
        case Restoration():
            return restore(change, market, stored)


def first_day_touched(change: Change) -> int:
    """Return the earliest day that a change is known to touch."""
    if not isinstance(change, Incoming):
        return FIRST_DAY
    return int(change.closes.days[0]) if len(change.closes) else LAST_DAY
