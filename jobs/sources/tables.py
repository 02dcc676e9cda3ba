"""What a query and a function share: each gives a table of a universe's closes from a day on."""

from collections.abc import Callable
from datetime import date
from typing import Annotated

from pydantic import Field

from jobs.sources.interface import Context, Found, Reply, Request
from jobs.sources.offers import first_day_to_fetch, offer_history, offer_recent
from monitor.errors import InputError
from store.errors import SourceError
from store.prices.closes import Closes, day_of
from store.prices.incoming import Incoming
from store.sources.tables import Table

TIMEOUT_KEY = {"timeout_seconds": Annotated[float, Field(gt=0, le=86_400)]}
DEFAULT_TIMEOUT_SECONDS = 300


def timeout_of(request: Request) -> float:
    return float(request.keys.get("timeout_seconds", DEFAULT_TIMEOUT_SECONDS))


def read_table(
    load: Callable[[date | None], Table],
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
        return Reply(failure=str(error))
    except InputError as error:
        return Reply(failure=f"{shown_as or source} gave prices that cannot be used: {error}")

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
