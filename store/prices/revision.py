"""The result of a change to one market's closes, whether it came from a source or a person."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, TypeVar

import numpy as np

from monitor.distortions import SMALLEST_SPLIT
from monitor.kernels.compiled import Integers
from store.errors import RefusedError
from store.prices.closes import Closes, date_of, day_of
from store.prices.identity import (
    ALWAYS_PLAUSIBLE,
    PLAUSIBLE_DEVIATIONS,
    TYPICAL_DAYS,
    plausible_move,
)
from store.prices.records import RECENT, Finding, Jump, Prices, updated
from store.prices.spacing import SHORTEST_WEEK

M = TypeVar("M", bound=Prices)

# If a change would make more stored closes than this suspect, the change itself must be wrong.
MOST_DEMOTED = 20
# A 3-for-2 split on a day when the price rose. From `SMALLEST_SPLIT` on, every move is a jump.
SMALLEST_JUMP = 1.4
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
    market: M,
    old: Closes,
    new: Closes,
    fields: Mapping[str, Any],
    remarks: Sequence[str] = (),
    findings: Sequence[Finding] = (),
) -> Revision[M]:
    """Replace a market's latest closes, `old`, by `new`, and set these fields of its record.

    Either `old` is all of its closes, or the first of them stays as it is.
    """
    changed = new.differing_from(old)
    added = changed.without(old.days)
    revised, lost = changed.without(added.days), old.without(new.days)
    changes = {"findings": _standing(market.findings, old, new, findings), **fields}
    if len(old) or len(new):
        first, last = (date_of(new.days[0]), date_of(new.days[-1])) if len(new) else (None, None)
        is_whole = len(old) == market.closes
        earlier = (
            [] if is_whole else [jump for jump in market.jumps if jump.day <= (first or date.min)]
        )
        # A market with weights has no jumps: they are reported for the leg, to be settled there.
        is_computed = fields.get("weighting", market.weighting) is not None
        can_jump = fields.get("kind", market.kind) == "price" and not is_computed
        changes |= {
            "first_close": first if is_whole else market.first_close,
            "last_close": last,
            "closes": market.closes + len(new) - len(old),
            "jumps": (*earlier, *_jumps(market, old, new)) if can_jump else (),
        }
    return Revision(updated(market, **changes), old, new, added, revised, lost, (*remarks,))


def _standing(
    earlier: Sequence[Finding], old: Closes, new: Closes, found: Sequence[Finding]
) -> tuple[Finding, ...]:
    """Return the latest finding of each code. One ends when the move on its day is revised."""

    def stands(finding: Finding) -> bool:
        if finding.day is None:  # Only closes that are not daily are found without a day.
            return len(new) < 2 or bool(new.days[-1] - new.days[-2] >= SHORTEST_WEEK)
        move = old.through(day_of(finding.day))[-2:]
        return not len(move.differing_from(new))

    return tuple({f.code: f for f in (*filter(stands, earlier), *found)}.values())


def _jumps(market: Prices, old: Closes, new: Closes) -> Iterator[Jump]:
    """Yield the moves that are as large as a split, if they are larger than the market's habit."""
    factors = new.values[1:] / new.values[:-1]
    sizes = np.maximum(factors, 1 / factors)
    known = {jump.day: jump for jump in market.jumps}
    for at in np.flatnonzero(sizes >= SMALLEST_JUMP).tolist():
        move, day = new[at : at + 2], date_of(new.days[at + 1])
        (before, after), (was_before, was_after) = move.values, old.on(move.days)
        was_stored = abs(np.log(was_after / was_before / factors[at])) < ALWAYS_PLAUSIBLE
        is_new = day not in known and not was_stored
        is_unusual = is_new and np.log(sizes[at]) > _largest_usual_move(new[: at + 1])
        if not (day in known or is_unusual or sizes[at] >= SMALLEST_SPLIT):
            continue
        news_from = market.first_close or date_of(new.days[-1]) - RECENT
        is_news = known[day].is_news if day in known else bool(is_unusual) and day > news_from
        later = new.values[at + 2 : at + 2 + CLOSES_TO_REVERSE]
        is_back = bool((np.abs(np.log(later / before)) < np.abs(np.log(later / after))).any())
        yield Jump(day=day, before=before, after=after, reversed=is_back, is_news=is_news)


def _largest_usual_move(closes: Closes) -> float:
    """Return 8 daily standard deviations.

    An implausible move counts as one that is only just so, or one split would hide the next.
    """
    moves = np.abs(np.diff(np.log(closes.values[-TYPICAL_DAYS:]))).clip(max=plausible_move(closes))
    return PLAUSIBLE_DEVIATIONS * float(np.linalg.norm(moves)) / math.sqrt(len(moves) or 1)


def check_demoted(stored: Closes, accepted: Closes) -> None:
    """Refuse a change that would make many stored closes suspect."""
    if len(lost := stored.without(accepted.days)) > MOST_DEMOTED:
        raise RefusedError(
            f"these prices would make {len(lost)} stored closes from {date_of(lost.days[0])} on "
            "look like jumps, as if they were in another unit"
        )
