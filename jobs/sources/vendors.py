"""Closes from a vendor on the network: one symbol for a market, or a list for a universe."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated

from pydantic import Field

from jobs.sources.interface import Context, Found, Reply, Request, Source
from jobs.sources.key_types import Name
from jobs.sources.offers import first_day_to_fetch
from store.errors import SourceError, UnknownSymbolError
from store.prices.closes import Closes, date_of
from store.prices.incoming import Incoming, Route
from store.prices.records import Fingerprint
from store.sources.vendors import VENDORS

FETCHES_AT_ONCE = 4


def read_vendor(vendor: str, requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    """Fetch every market of `requests` from one vendor."""
    downloads = ThreadPoolExecutor(FETCHES_AT_ONCE, "fetch")
    try:
        started = [
            {
                name: downloads.submit(_fetch, vendor, name, symbol, request, context)
                for name, symbol in _symbols(vendor, request).items()
            }
            for request in requests
        ]
        for fetches in started:
            yield Reply({name: fetch.result() for name, fetch in fetches.items()})
    finally:
        downloads.shutdown(cancel_futures=True)


def _symbols(vendor: str, request: Request) -> dict[str, str]:
    """Return the symbol of each market to fetch. A universe names its markets by their symbols."""
    if not request.is_universe:
        return {request.name: request.keys[vendor]}
    wanted = request.histories or set(request.keys[vendor]) - request.ignored
    return {symbol: symbol for symbol in request.keys[vendor] if symbol in wanted}


def _fetch(vendor: str, name: str, symbol: str, request: Request, context: Context) -> Found:
    clock, source = context.clock, f"{vendor} {symbol}"
    start = None
    if not request.histories:
        start = first_day_to_fetch(context.stored.get(name), source, clock.today)
    try:
        series = VENDORS[vendor](symbol, start=start, now=clock.now, calendar=request.calendar)
    except SourceError as error:
        return Found(failure=str(error), is_unknown=isinstance(error, UnknownSymbolError))
    closes = Closes.from_series(series)
    incoming = Incoming(
        closes,
        Route.VENDOR,
        request.kind,
        Fingerprint(source=source),
        covers=(date_of(closes.days[0]), clock.today),
        is_partial=start is not None,
    )
    return Found(incoming)


def _vendor_source(vendor: str) -> Source:
    return Source(
        vendor,
        partial(read_vendor, vendor),
        market_keys={vendor: Name},
        universe_keys={vendor: Annotated[list[Name], Field(min_length=1)]},
    )


YAHOO = _vendor_source("yahoo")
FRED = _vendor_source("fred")
