"""The result of a change to one market's closes, whether it came from a source or a person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, TypeVar

import numpy as np

from monitor.distortions import jump_positions
from monitor.kernels.compiled import Integers
from store.errors import RefusedError
from store.prices.closes import Closes, date_of
from store.prices.records import Jump, Prices

M = TypeVar("M", bound=Prices)

# If a change would make more stored closes than this suspect, the change itself must be wrong.
MOST_DEMOTED = 20
# A jump counts as reversed if the price comes back within this many closes.
CLOSES_TO_REVERSE = 20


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
    """Replace a market's latest closes, `old`, by `new`, and set these fields of its record.

    Either `old` is all of its closes, or the first of them stays as it is.
    """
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
    jumps = []
    for position in jump_positions(closes.values):
        before, after = closes.values[position - 1 : position + 1]
        later = closes.values[position + 1 : position + 1 + CLOSES_TO_REVERSE]
        is_back = bool((np.abs(np.log(later / before)) < np.abs(np.log(later / after))).any())
        day = date_of(closes.days[position])
        jumps.append(Jump(day=day, before=before, after=after, reversed=is_back))
    return jumps


def check_demoted(stored: Closes, accepted: Closes) -> None:
    """Refuse a change that would make many stored closes suspect."""
    if len(lost := stored.without(accepted.days)) > MOST_DEMOTED:
        raise RefusedError(
            f"these prices would make {len(lost)} stored closes from {date_of(lost.days[0])} on "
            "look like jumps, as if they were in another unit"
        )
