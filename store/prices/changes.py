"""The changes that can be made to a market's closes, as plain records."""

from datetime import date

from store.prices.closes import FIRST_DAY, LAST_DAY, StoredCloses
from store.prices.incoming import Incoming
from store.prices.intake import take_in
from store.prices.repairs import Removal, Restoration, remove_closes, restore
from store.prices.revision import M, Revision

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
