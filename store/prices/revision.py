"""A change to one market's closes, whoever asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, TypeVar

import numpy as np

from monitor.errors import InputError
from monitor.jumps import jump_positions
from monitor.kernels.compiled import Integers
from store.prices.closes import Closes, date_of
from store.prices.records import Jump, Prices

M = TypeVar("M", bound=Prices)

# More stored closes than this turning suspect at once means that the change is what is wrong.
MOST_DEMOTED = 20


@dataclass(frozen=True)
class Revision(Generic[M]):
    """A market after a change, with its latest closes as they were and as they will be."""

    market: M
    old: Closes
    new: Closes
    added: Closes
    revised: Closes
    lost: Closes
    remarks: tuple[str, ...] = ()

    @property
    def changed_days(self) -> Integers:
        if not (len(self.revised) or len(self.lost)):
            return self.added.days
        return np.sort(np.concatenate([self.added.days, self.revised.days, self.lost.days]))


def revise(
    market: M, old: Closes, new: Closes, fields: Mapping[str, Any], remarks: Sequence[str] = ()
) -> Revision[M]:
    """Replace the latest closes, `old`, which are all of them or begin with one that stays."""
    changes = dict(fields)
    if len(old) or len(new):
        first, last = (date_of(new.days[0]), date_of(new.days[-1])) if len(new) else (None, None)
        is_whole = len(old) == market.closes
        earlier = (
            [] if is_whole else [jump for jump in market.jumps if jump.day <= (first or date.min)]
        )
        changes |= {
            "first_close": first if is_whole else market.first_close,
            "last_close": last,
            "closes": market.closes + len(new) - len(old),
            "jumps": (*earlier, *_jumps(new)) if fields.get("kind", market.kind) == "price" else (),
        }
    changed = new.differing_from(old)
    added = changed.without(old.days)
    revised, lost = changed.without(added.days), old.without(new.days)
    return Revision(market.model_copy(update=changes), old, new, added, revised, lost, (*remarks,))


def _jumps(closes: Closes) -> list[Jump]:
    return [
        Jump(day=date_of(closes.days[k]), before=closes.values[k - 1], after=closes.values[k])
        for k in jump_positions(closes.values)
    ]


def check_demoted(stored: Closes, accepted: Closes) -> None:
    if len(lost := stored.without(accepted.days)) > MOST_DEMOTED:
        raise InputError(
            f"these prices would make {len(lost)} stored closes from {date_of(lost.days[0])} on "
            "look like jumps. Are they in another unit?"
        )
