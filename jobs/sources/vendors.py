"""Closes from a vendor on the network: one symbol for a market, or a list for a universe."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from typing import Annotated, NamedTuple

from pydantic import Field

from jobs.errors import finding_of
from jobs.sources.interface import Context, Found, Name, Reply, Request, Source
from jobs.sources.offers import answer_with, first_day_to_fetch
from store.errors import RateLimitError, SourceError
from store.prices.incoming import Origin
from store.sources.gathering import gather_series
from store.sources.vendors import VENDORS, Throttle

FETCHES_AT_ONCE = 4


class _Wanted(NamedTuple):
    """One market to fetch."""

    request: Request
    name: str
    symbol: str
    waiting_since: datetime


def read_vendor(vendor: str, requests: Sequence[Request], context: Context) -> list[Reply]:
    """Fetch every market of `requests` from one vendor, first those that have waited longest."""
    queue = [
        _Wanted(request, name, symbol, request.waiting.get(name, context.clock.started))
        for request in requests
        for name, symbol in _symbols(vendor, request).items()
    ]
    queue.sort(key=lambda wanted: wanted.waiting_since)
    throttle = context.throttles.setdefault(vendor, Throttle())
    replies = {request.heading: Reply() for request in requests}
    downloads = ThreadPoolExecutor(FETCHES_AT_ONCE, "fetch")
    try:
        fetches = [downloads.submit(_fetch, vendor, wanted, throttle, context) for wanted in queue]
        for wanted, fetch in zip(queue, fetches, strict=True):
            reply = replies[wanted.request.heading]
            try:
                reply.markets[wanted.name] = fetch.result()
            except SourceError as error:
                reply.markets[wanted.name] = Found(failure=finding_of(error))
                if isinstance(error, RateLimitError):
                    reply.waiting[wanted.name] = wanted.waiting_since
    finally:
        downloads.shutdown(cancel_futures=True)
    return list(replies.values())


def _symbols(vendor: str, request: Request) -> dict[str, str]:
    """Return the symbol of each market to fetch. A universe names its markets by their symbols."""
    if not request.is_universe:
        return {request.name: request.keys[vendor]}
    wanted = request.histories or set(request.keys[vendor]) - request.ignored
    return {symbol: symbol for symbol in request.keys[vendor] if symbol in wanted}


def _fetch(vendor: str, wanted: _Wanted, throttle: Throttle, context: Context) -> Found:
    clock, request, source = context.clock, wanted.request, f"{vendor} {wanted.symbol}"
    # A market that has waited gets its whole history at once. If it needed a second request for
    # that, the other markets could use up the vendor's quota first, night after night.
    market = None if wanted.name in request.waiting else context.stored.get(wanted.name)
    start = first_day_to_fetch(market, source, request, context)
    series = VENDORS[vendor](
        wanted.symbol, start=start, now=clock.now, calendar=request.calendar, throttle=throttle
    )
    part = gather_series(wanted.name, series)
    reply = answer_with(
        part, source, request, context, since=start, takes_since=True, origin=Origin.VENDOR
    )
    return reply.markets[wanted.name]


def _vendor_source(vendor: str) -> Source:
    return Source(
        vendor,
        partial(read_vendor, vendor),
        market_keys={vendor: Name},
        universe_keys={vendor: Annotated[list[Name], Field(min_length=1)]},
        finds_members=False,
    )


YAHOO = _vendor_source("yahoo")
FRED = _vendor_source("fred")
