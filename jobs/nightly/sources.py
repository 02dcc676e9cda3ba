"""Ask each configured source for the closes that tonight may add or revise."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path

from jobs.config import Source
from jobs.nightly.clock import Clock
from monitor.errors import InputError
from monitor.inputs import check_plausible
from store.errors import PriceFileError
from store.prices.closes import Closes, date_of, day_of
from store.prices.rescaling import false_jump, starts_rescaled, with_missing_days
from store.prices.revision import Incoming, seen_through
from store.repository.catalog import Fingerprint, Market
from store.sources.calendars import last_closed_day
from store.sources.files import FileSeries, PriceFile, ReadOptions, read_file
from store.sources.vendors import fetch_fred, fetch_yahoo

log = logging.getLogger(__name__)

OVERLAP = timedelta(days=14)
FETCHES_AT_ONCE = 4

# Gives a market's stored closes from a day on, and a number of earlier ones.
StoredCloses = Callable[[int | None, int], Closes]
# Called in the market's turn. Raises InputError or SourceError if the source is unusable.
PendingIncoming = Callable[[StoredCloses], Incoming]


@contextmanager
def pending_offers(
    sources: Mapping[str, Source], markets: Mapping[str, Market], night: Clock
) -> Iterator[dict[str, PendingIncoming]]:
    """Start the downloads. Files are read in their market's turn, which bounds memory."""
    files = _Files(sources)
    pool = ThreadPoolExecutor(FETCHES_AT_ONCE, "fetch")
    offers: dict[str, PendingIncoming] = {}
    try:
        for name, source in sources.items():
            market = markets.get(name)
            if source.file:
                read = partial(files.read, name, source.file, source.read_options)
                offers[name] = partial(_file_offer, read, source, market, night)
            else:
                start = _overlap_start(source, market, night)
                reply = pool.submit(_download, source, start, night)
                offers[name] = partial(_vendor_offer, reply, start, source, night)
        yield offers
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _vendor_name(source: Source) -> str:
    return f"yahoo {source.yahoo}" if source.yahoo else f"fred {source.fred}"


def _overlap_start(source: Source, market: Market | None, night: Clock) -> date | None:
    """Count back from the last stored close, so that a gap of any length is filled."""
    if market and market.last_close and market.seen and market.seen.source == _vendor_name(source):
        return min(market.last_close, night.today) - OVERLAP
    return None


def _download(source: Source, start: date | None, night: Clock) -> Closes:
    if source.yahoo:
        series = fetch_yahoo(source.yahoo, start=start, now=night.now, calendar=source.calendar)
    else:
        series = fetch_fred(str(source.fred), start=start, now=night.now)
    return Closes.from_series(series)


def _vendor_offer(
    reply: Future[Closes], start: date | None, source: Source, night: Clock, stored: StoredCloses
) -> Incoming:
    closes = reply.result()
    if start and starts_rescaled(stored(day_of(start), 0), closes):
        log.info("%s has rescaled its prices. Fetching all of them again.", _vendor_name(source))
        start, closes = None, _download(source, None, night)
    check_plausible(closes.values, source.kind)
    covers = date_of(closes.days[0]), night.today
    if start is None:
        closes = with_missing_days(stored(None, 0), closes)
    return Incoming(closes, source.kind, Fingerprint(source=_vendor_name(source)), covers)


def final_closes(closes: Closes, calendar: str | None, night: Clock) -> Closes:
    """Leave out a session that is still open. Later dates stay, for the checks to hold back."""
    today = day_of(night.today)
    closed = day_of(last_closed_day(calendar, night.now)) if calendar else today
    return closes[(closes.days <= closed) | ((closes.days > today) & (night.as_of is None))]


def _file_offer(
    read: Callable[[], FileSeries],
    source: Source,
    market: Market | None,
    night: Clock,
    stored: StoredCloses,
) -> Incoming:
    closes = final_closes(Closes.from_series(read().closes), source.calendar, night)
    check_plausible(closes.values, source.kind)
    past = closes.days[closes.days <= day_of(night.today)]
    seen = seen_through(closes, "file", date_of(past[-1])) if len(past) else None
    before, last = market.seen if market else None, night.as_of or date.max
    if before and before.through and seen_through(closes, "file", before.through) == before:
        tail = closes[closes.days > day_of(before.through)]
        return Incoming(tail, source.kind, seen, (before.through + timedelta(days=1), last))
    if len(closes) and (factor := false_jump(stored(closes.days[0], 1), closes)):
        raise InputError(
            f"{source.file}: its prices are {factor:.4g} times the stored ones, and would meet the "
            f"stored days before {date_of(closes.days[0])} in a false jump; give the whole history"
        )
    return Incoming(closes, source.kind, seen, (date.min, last))


class _Files:
    """Reads each market's series, parsing only once a file that several markets share."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._users = Counter(source.file for source in sources.values())
        self._whole = cache(self._read_whole)

    def read(self, name: str, path: Path, options: ReadOptions) -> FileSeries:
        if self._users[path] > 1:
            unpicked = (
                replace(options, symbol=None) if options.symbol else replace(options, column=None)
            )
            if series := self._whole(path, unpicked).get(options.symbol or options.column or name):
                return series
        file = read_file(path, options)
        log_skipped_rows(path, file)
        if len(file.series) == 1:
            return file.series[0]
        for series in file.series:
            if series.name == name:
                return series
        names = ", ".join(series.name for series in file.series[:20])
        raise PriceFileError(f"{path} holds several series; set column to one of {names}")

    @staticmethod
    def _read_whole(path: Path, options: ReadOptions) -> dict[str, FileSeries]:
        try:
            file = read_file(path, options)
        except PriceFileError:  # Perhaps for one bad series, which must not fail the others.
            return {}
        log_skipped_rows(path, file)
        return {series.name: series for series in file.series}


def log_skipped_rows(path: Path, file: PriceFile) -> None:
    if file.skipped:
        first = file.skipped[0]
        log.warning(
            "%s: skipped %d row(s), first on line %d: %s",
            path,
            len(file.skipped),
            first.line,
            first.reason,
        )
