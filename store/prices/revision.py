"""What newly offered closes change in a stored market."""

import hashlib
import math
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from monitor.errors import InputError
from monitor.kernels.compiled import Integers
from store.prices.checks import screen
from store.prices.closes import Closes, date_of, day_of
from store.repository.arrays import DAYS, FIRST_DATE, FIRST_DAY
from store.repository.block import Block
from store.repository.catalog import Fingerprint, Market, MarketKind

# More stored closes than this turning suspect at once means that the offer is what is wrong.
MOST_DEMOTED = 20


@dataclass(frozen=True)
class Incoming:
    """Closes for one market, not yet checked. An empty offer changes no price."""

    closes: Closes = field(default_factory=Closes)
    kind: MarketKind | None = None
    seen: Fingerprint | None = None
    # The source was read again for these days, so a held close that it no longer has is dropped.
    covers: tuple[date, date] | None = None
    released: dict[date, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Revision:
    """A market after an offer, with its latest closes as they were and as they will be."""

    market: Market
    old: Closes
    new: Closes
    added: Closes
    revised: Closes
    lost: Closes

    @property
    def changed_days(self) -> Integers:
        return np.sort(np.concatenate([self.added.days, self.revised.days, self.lost.days]))


def revise(
    block: Block, market: Market, offer: Incoming, *, today: date, lookback: int | None
) -> Revision:
    """Check an offer against the closes from `lookback` before it on, or against all for None."""
    offered, kind = offer.closes, offer.kind or market.kind
    if len(offered) and (offered.days[0] < FIRST_DAY or day_of(today) >= FIRST_DAY + DAYS):
        raise InputError(f"a store holds the years {FIRST_DATE.year} to 2259 only")
    held = market.held
    if offer.covers:
        held = tuple(close for close in held if not offer.covers[0] <= close.day <= offer.covers[1])
    since = FIRST_DAY if kind != market.kind else offered.days[0] if len(offered) else math.inf
    if lookback is None:
        old = block.closes(market, None)
    else:
        old = block.closes(market, int(since), lookback) if since < math.inf else Closes()
    released = market.released | offer.released
    new, held = screen(old, offered, held, since=since, released=released, kind=kind, today=today)
    if len(lost := old.without(new.days)) > MOST_DEMOTED:
        raise InputError(
            f"these prices would make {len(lost)} stored closes from {date_of(lost.days[0])} on "
            "look like jumps. Are they in another unit?"
        )
    changes: dict[str, object] = {"kind": kind, "held": held, "released": released}
    if len(new):
        starts_here = len(old) == market.closes
        changes |= {
            "first_close": date_of(new.days[0]) if starts_here else market.first_close,
            "last_close": date_of(new.days[-1]),
            "closes": market.closes + len(new) - len(old),
        }
    changed = new.differing_from(old)
    added = changed.without(old.days)
    # What was seen only saves work, so by itself it is no reason for a commit.
    if offer.seen and (len(changed) or market.model_copy(update=changes) != market):
        changes["seen"] = offer.seen
    revised = changed.without(added.days)
    return Revision(market.model_copy(update=changes), old, new, added, revised, lost)


def seen_through(closes: Closes, source: str, through: date) -> Fingerprint:
    """Digest a file's rows up to a day, so that a later night can skip them if unchanged."""
    early = closes[: np.searchsorted(closes.days, day_of(through), "right")]
    digest = hashlib.sha256(early.days.tobytes() + early.values.tobytes()).hexdigest()[:32]
    return Fingerprint(source=source, through=through, digest=digest)
