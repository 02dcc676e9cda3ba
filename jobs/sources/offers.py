"""Turn what a source has joined into offers for the store, and say how much to ask it for."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Annotated, Any

from pydantic import Field

from jobs.clock import Clock
from jobs.errors import finding_of
from jobs.sources.interface import Context, Found, Interval, Reply, Request
from monitor.errors import InputError
from monitor.realized import DAYS_COMPARED
from store.errors import SourceError
from store.prices.closes import Closes, date_of, day_of
from store.prices.incoming import Incoming, Origin
from store.prices.records import Finding, Fingerprint, MarketKind, updated
from store.prices.spacing import sparse_period
from store.repository.records.catalog import Market
from store.sources.files import ReadOptions
from store.sources.joining import Known, join
from store.sources.rows import Part
from store.sources.series import JoinedSeries

# A source that can be asked for recent days is asked for these again, to see its revisions.
OVERLAP = timedelta(days=14)
# A day of bars is judged against the 20 days before it, so this many more are read as well.
LEAD_IN = timedelta(days=45)
# A source may adjust for a split this long after it happened.
LATE_ADJUSTMENT = timedelta(days=365)

# The config keys that a query and a function share.
TABLE_KEYS = {
    "timeout_seconds": Annotated[float, Field(gt=0, le=86_400)],
    "timezone": str,
    "realized": Interval,
}
DEFAULT_TIMEOUT_SECONDS = 300


def first_day_to_fetch(
    market: Market | None, source: str, request: Request, context: Context
) -> date | None:
    """Return the day from which to ask `source` for a market's closes, or None for all of them.

    It counts back from the last close, so that a gap of any length is filled. After a recent jump
    it goes back further, because a late adjustment for a split shows only before the jump.
    """
    if request.histories or context.is_full or not (market and market.last_close):
        return None
    known, today, last = market.fingerprint, context.clock.today, market.last_close
    if market.refusal or not (known and known.read_in_full):
        return None
    is_due = abs(today - known.read_in_full).days >= context.full_read_days
    if is_due or (known.source, known.timezone) != (source, request.keys.get("timezone")):
        return None
    doubts = [jump.day for jump in market.open_jumps] + [f.day for f in market.findings if f.day]
    return min(last, today, *(day for day in doubts if last - day <= LATE_ADJUSTMENT)) - OVERLAP


def options_for(request: Request) -> ReadOptions:
    """Return the options by which a request's rows are read and joined."""
    return ReadOptions(**request.file_options, kind=request.kind, paths_allowed=False)


def known_markets(names: Iterable[str], request: Request, context: Context) -> dict[str, Known]:
    """Return those of the markets that have stored closes, for `join`."""
    known, stored = Known(request.kind), context.stored
    ends = {name: stored[name].last_close for name in names if name in stored}
    return {
        name: replace(known, next_day=day_of(end) + 1) if "realized" in request.keys else known
        for name, end in ends.items()
        if end
    }


def recent_part(
    series: JoinedSeries, since: date, market: Market | None, request: Request
) -> JoinedSeries | None:
    """Return a fragment's closes from `since` on, or None if all of its source must be read.

    That is so for bars if too few days come before those, as after a halt, and the market has more.
    """
    start = int(series.days.searchsorted(day_of(since)))
    has_more = market and market.first_close and day_of(market.first_close) < series.days[0]
    # The fragment may have only a part of its first day, so that one does not count.
    lacks_days = start <= DAYS_COMPARED and start < len(series.days)
    if "realized" in request.keys and has_more and lacks_days:
        return None
    return series.keep(slice(start, None))


@dataclass(frozen=True)
class Terms:
    """What decides how a market's closes are offered. It is small enough to send to a worker."""

    fingerprint: Fingerprint
    kind: MarketKind
    calendar: str | None
    clock: Clock
    seen: tuple[date, str] | None
    """The last day that this source gave before, and the digest of its closes up to then."""

    def offer(
        self,
        series: JoinedSeries,
        *,
        is_partial: bool = False,
        origin: Origin = Origin.FILE,
        finding: Finding | None = None,
    ) -> Incoming:
        """Offer the market's closes, which are all that its source has unless `is_partial`.

        If all those that it gave last time are unchanged, only the later ones are passed on. That
        spares the night from reading and comparing the market's whole stored history.
        """
        closes = self.clock.final_closes(Closes(series.days, series.values), self.calendar)
        first = date_of(closes.days[0]) if len(closes) else date.max
        past, fingerprint = closes.through(day_of(self.clock.today)), self.fingerprint
        if len(past) and not is_partial:
            fingerprint = updated(fingerprint, through=date_of(past.days[-1]), digest=_digest(past))
            # An earlier release stored weekly rows without a word, so they are judged again.
            seen = None if sparse_period(past.days[-10:]) else self.seen
            if seen and _digest(closes.through(day_of(seen[0]))) == seen[1]:
                first = seen[0] + timedelta(days=1)
                closes = closes[closes.days >= day_of(first)]  # A copy, which frees the rest.
        covers, findings = (first, self.clock.as_of or date.max), (finding,) if finding else ()
        return Incoming(closes, origin, self.kind, fingerprint, covers, findings=findings)


def terms_for(name: str, source: str, request: Request, context: Context, **notes: Any) -> Terms:
    """Return a market's terms. `notes` are further fields of its fingerprint."""
    market, seen = context.stored.get(name), None
    if market and (known := market.fingerprint) and known.through and not context.is_full:
        has_all_stored_days = known.through >= (market.last_close or date.min)
        if has_all_stored_days and (known.source, market.kind) == (source, request.kind):
            seen = known.through, known.digest
    fingerprint = Fingerprint(source=source, timezone=request.keys.get("timezone"), **notes)
    clock = request.own_clock(context.clock)
    return Terms(fingerprint, request.kind, request.calendar, clock, seen)


def _digest(closes: Closes) -> str:
    return hashlib.sha256(closes.days.tobytes() + closes.values.tobytes()).hexdigest()[:24]


def timeout_of(request: Request) -> float:
    return float(request.keys.get("timeout_seconds", DEFAULT_TIMEOUT_SECONDS))


def answer_with(
    part: Part,
    source: str,
    request: Request,
    context: Context,
    *,
    since: date | None = None,
    takes_since: bool = False,
    origin: Origin = Origin.FILE,
) -> Reply:
    """Answer a request with a source's rows from the day `since` on, or with all of them.

    `source` names what was read. A market that was last fed by another is checked as a stranger.
    """
    known = known_markets(part.rows.names, request, context)
    joined = join([("", part)], options_for(request), known)
    remarks = [f"{request.heading}: {remark}" for remark in (*part.warnings, *joined.warnings[""])]
    reply, is_partial = Reply(remarks=remarks), since is not None
    for name, refusal in joined.refused.items():
        reply.markets[name] = Found(failure=finding_of(refusal.error), is_partial=is_partial)
    for name, series in joined.series.items():
        market = context.stored.get(name)
        read_in_full = context.clock.today if takes_since else None
        if is_partial:
            read_in_full = (
                market.fingerprint.read_in_full if market and market.fingerprint else None
            )
            # Another market may have needed more days. This one need not compare them all.
            start = first_day_to_fetch(market, source, request, context) or date.min
            if (recent := recent_part(series, start, market, request)) is None:
                reply.markets[name] = Found(group=part.groups.get(name), is_partial=True)
                continue
            series = recent
        terms = terms_for(name, source, request, context, read_in_full=read_in_full)
        incoming = terms.offer(series, is_partial=is_partial, origin=origin)
        reply.markets[name] = Found(incoming, group=part.groups.get(name), is_partial=is_partial)
    return reply


def read_table(
    load: Callable[[date | None], Part],
    source: str,
    request: Request,
    context: Context,
    *,
    takes_since: bool = True,
    shown_as: str | None = None,
) -> Reply:
    """Answer a request with `load(since)`, where None asks for all history.

    Messages use `shown_as` in place of the name `source`, if it is given.
    """
    starts = [first_day_to_fetch(m, source, request, context) for m in request.watched.values()]
    since = min(filter(None, starts), default=None) if takes_since and all(starts) else None
    try:
        part = load(since - LEAD_IN if since and "realized" in request.keys else since)
    except SourceError as error:
        return Reply(failure=finding_of(error))
    except InputError as error:
        detail = f"{shown_as or source} gave prices that cannot be used: {error}"
        return Reply(failure=Finding(code=error.code, detail=detail))
    return answer_with(part, source, request, context, since=since, takes_since=takes_since)
