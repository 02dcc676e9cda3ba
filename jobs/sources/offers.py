"""Turn the closes that a file, a query or a function gives into offers for the checks."""

import hashlib
from collections.abc import Callable
from datetime import date, timedelta
from typing import Annotated

from pydantic import Field

from jobs.errors import finding_of
from jobs.sources.interface import Context, Found, Reply, Request
from monitor.errors import InputError
from store.errors import SourceError
from store.prices.closes import Closes, date_of, day_of
from store.prices.incoming import Incoming, Origin
from store.prices.records import Finding, Fingerprint
from store.repository.records.catalog import Market
from store.sources.gathering import Gathered

# A source that can be asked for recent days is asked for these again, to see its revisions.
OVERLAP = timedelta(days=14)
# A source may adjust for a split this long after it happened.
LATE_ADJUSTMENT = timedelta(days=365)


TIMEOUT_KEY = {"timeout_seconds": Annotated[float, Field(gt=0, le=86_400)]}
DEFAULT_TIMEOUT_SECONDS = 300


def first_day_to_fetch(market: Market | None, source: str, today: date) -> date | None:
    """Return the day from which to ask `source` for a market's closes, or None for all of them.

    It counts back from the last close, so that a gap of any length is filled. After a recent jump
    it goes back further, because a late adjustment for a split shows only before the jump.
    """
    if not (market and market.last_close and market.fingerprint):
        return None
    if market.fingerprint.source != source:
        return None
    jumps = [jump.day for jump in market.jumps if market.last_close - jump.day <= LATE_ADJUSTMENT]
    return min(market.last_close, today, *jumps) - OVERLAP


def offer_recent(closes: Closes, source: str, request: Request, context: Context) -> Incoming:
    """Offer a market's latest closes, from a source that has earlier ones too.

    If they show an adjustment, the night asks again with `Request.histories`.
    """
    closes = context.clock.final_closes(closes, request.calendar)
    covers = _first_date(closes), context.clock.as_of or date.max
    fingerprint = Fingerprint(source=source)
    return Incoming(closes, Origin.FILE, request.kind, fingerprint, covers, is_partial=True)


def offer_history(
    name: str,
    closes: Closes,
    source: str,
    request: Request,
    context: Context,
    *,
    picked_by_name: bool = False,
) -> Incoming:
    """Offer all the closes that a source has for a market.

    If those that it gave last time are unchanged, only the later ones are passed on. That spares
    the night from reading and comparing the market's whole stored history.
    """
    clock, market = context.clock, context.stored.get(name)
    closes = clock.final_closes(closes, request.calendar)
    past = closes.through(day_of(clock.today))
    fingerprint = Fingerprint(
        source=source,
        through=date_of(past.days[-1]) if len(past) else None,
        digest=_digest(past) if len(past) else "",
        picked_by_name=picked_by_name,
    )
    first = _first_date(closes)
    known = market.fingerprint if market and market.kind == request.kind else None
    if known and known.source == source and known.through:
        seen = closes.through(day_of(known.through))
        if _digest(seen) == known.digest:
            closes = closes[closes.days > day_of(known.through)]  # A copy, which frees the rest.
            first = known.through + timedelta(days=1)
    covers = first, clock.as_of or date.max
    return Incoming(closes, Origin.FILE, request.kind, fingerprint, covers)


def _first_date(closes: Closes) -> date:
    return date_of(closes.days[0]) if len(closes) else date.max


def _digest(closes: Closes) -> str:
    return hashlib.sha256(closes.days.tobytes() + closes.values.tobytes()).hexdigest()[:24]


def timeout_of(request: Request) -> float:
    return float(request.keys.get("timeout_seconds", DEFAULT_TIMEOUT_SECONDS))


def read_table(
    load: Callable[[date | None], Gathered],
    source: str,
    request: Request,
    context: Context,
    *,
    takes_since: bool = True,
    shown_as: str | None = None,
) -> Reply:
    """Answer a request with `load(since)`, where None asks for all history.

    `source` names what is read. A market that was last fed by another is read in full.
    Messages use `shown_as` in place of that name, if it is given.
    """
    since = _first_day_needed(source, request, context) if takes_since else None
    try:
        table = load(since)
    except SourceError as error:
        return Reply(failure=finding_of(error))
    except InputError as error:
        detail = f"{shown_as or source} gave prices that cannot be used: {error}"
        return Reply(failure=Finding(code=error.code, detail=detail))

    def offer(name: str, closes: Closes) -> Incoming:
        if since is None:
            return offer_history(name, closes, source, request, context)
        # Another market may have needed more days. This one need not compare them all.
        start = first_day_to_fetch(context.stored.get(name), source, context.clock.today)
        recent = closes[closes.days >= day_of(start or since)]
        return offer_recent(recent, source, request, context)

    markets = {
        name: Found(offer(name, closes), group=table.groups.get(name))
        for name, closes in table.closes.items()
        if name not in request.ignored
    }
    return Reply(markets, remarks=[f"{request.heading}: {remark}" for remark in table.remarks])


def _first_day_needed(source: str, request: Request, context: Context) -> date | None:
    """Return the earliest day that any member needs, or None if one needs all its history."""
    starts = [
        first_day_to_fetch(market, source, context.clock.today)
        for name, market in request.members.items()
        if not market.labels.departed and name not in request.ignored
    ]
    if request.histories or None in starts:
        return None
    return min(filter(None, starts), default=None)
