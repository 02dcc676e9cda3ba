"""Turn each configured source into an order for the closes that tonight may add or revise."""

import logging
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from jobs.alerts.health import UNIVERSE_PREFIX
from jobs.config import Series, Source, Universe
from jobs.nightly.clock import Clock
from jobs.nightly.cluster import Workers
from jobs.nightly.file_task import FileJob, FileResult, Reader, survey_files, take_file
from jobs.nightly.update import Fetched, Order
from store.errors import PriceFileError
from store.prices.closes import LAST_DAY, Closes, date_of
from store.prices.intake import Incoming, Route, take_in
from store.prices.records import Fingerprint
from store.repository.catalog import Labels, Market
from store.sources.files import read_content, stem_of
from store.sources.folders import find_files
from store.sources.vendors import VENDORS

log = logging.getLogger(__name__)

OVERLAP = timedelta(days=14)
LATE_ADJUSTMENT = timedelta(days=365)
FILES_PER_SURVEY = 32


@dataclass
class Plan:
    orders: dict[str, Order] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    found: dict[str, Labels] = field(default_factory=dict)  # Where each universe has its markets.
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _File:
    """A file and who reads it, before its bytes are loaded."""

    path: Path
    readers: Mapping[str, Reader]
    newcomer: Reader | None = None
    found: Labels | None = None

    def job(self, clock: Clock) -> FileJob:
        return FileJob(str(self.path), read_content(self.path), clock, self.readers, self.newcomer)


@dataclass(frozen=True)
class _Claim:
    """A universe's say on one name: an order, or why there is none."""

    found: Labels
    outcome: Order | str
    presumed_in: _File | None = None  # If it rests on what that file held last time.


@dataclass(frozen=True)
class Planner:
    markets: Mapping[str, Source]
    universes: Mapping[str, Universe]
    folder: Path  # The config's, from which files are named, so that a project can move.
    stored: Mapping[str, Market]
    clock: Clock
    workers: Workers

    def plan(self, moved: Collection[str] = ()) -> Plan:
        """After `moved`, the markets whose file changed its series, plan the universes alone."""
        plan = Plan()
        claims: defaultdict[str, list[_Claim]] = defaultdict(list)
        unread: dict[Path, str] = {}
        ahead = [] if moved else self._plan_markets(plan)
        for name, universe in self.universes.items():
            for market, claim in self._claims(name, universe, moved, ahead, plan):
                claims[market].append(claim)
        while ahead:
            for file, result in self._survey(ahead):
                for market, outcome in self._outcomes(file, result, plan):
                    if market == str(file.path):  # A new file that is unreadable claims no name.
                        unread[file.path] = str(outcome)
                    elif file.found:
                        claims[market].append(_Claim(file.found, outcome))
                    else:
                        _enter(plan, market, outcome)
            # A series may have moved to another file, so a contested claim must be read.
            ahead = []
            for rivals in (rivals for rivals in claims.values() if len(rivals) > 1):
                ahead += [claim.presumed_in for claim in rivals if claim.presumed_in]
                rivals[:] = [claim for claim in rivals if not claim.presumed_in]
        self._settle(claims, plan)
        for path, reason in unread.items():
            is_taken = (name := stem_of(path)) in claims or name in self.markets
            plan.failures[self._label(path) if is_taken else name] = reason
        return plan

    def _plan_markets(self, plan: Plan) -> list[_File]:
        """Returns the files that several markets share, which are read ahead of their blocks."""
        readers: defaultdict[Path, dict[str, Reader]] = defaultdict(dict)
        for name, source in self.markets.items():
            if source.retired:
                continue
            if source.file:
                readers[source.file][name] = self._reader(source, self._label(source.file), name)
            elif source.vendor:
                plan.orders[name] = self._vendor_order(name, getattr(source, source.vendor), source)
        files = [_File(path, sharing) for path, sharing in readers.items()]
        for file in files:
            if len(file.readers) == 1:
                plan.orders[next(iter(file.readers))] = self._file_order(file)
        return [file for file in files if len(file.readers) > 1]

    def _claims(
        self, name: str, universe: Universe, moved: Collection[str], ahead: list[_File], plan: Plan
    ) -> Iterator[tuple[str, _Claim]]:
        """Yield those that are known without reading, and put the other files in `ahead`."""
        members = {n: m for n, m in self.stored.items() if m.labels.universe == name}
        if universe.retired:
            plan.found |= {market: record.labels for market, record in members.items()}
            return
        if universe.vendor:
            for symbol in dict.fromkeys(getattr(universe, universe.vendor)):
                yield (
                    symbol,
                    _Claim(Labels(universe=name), self._vendor_order(symbol, symbol, universe)),
                )
            return
        known = defaultdict(list)
        for market, record in members.items():
            if not record.labels.departed:
                known[record.labels.file].append(market)
        try:
            paths = find_files(Path(str(universe.files)), self.folder)
        except PriceFileError as error:  # An unmounted disk has delisted nothing.
            plan.failures[UNIVERSE_PREFIX + name] = str(error)
            plan.found |= {market: record.labels for market, record in members.items()}
            return
        for path in paths:
            label = self._label(path)
            readers = {market: self._reader(universe, label, market) for market in known[label]}
            found = Labels(universe=name, file=label)
            file = _File(path, readers, self._reader(universe, label), found)
            lone = [n for n, reader in readers.items() if reader.known.series_in_file == 1]
            if len(lone) == len(readers) == 1 and lone[0] not in moved:
                yield lone[0], _Claim(found, self._file_order(file), file)
            else:
                ahead.append(file)

    def _survey(self, files: Sequence[_File]) -> Iterator[tuple[_File, FileResult | str]]:
        """A file of several known markets is worth a task. New ones are most likely small."""
        small = [file for file in files if len(file.readers) <= 1]
        bundles = [[file] for file in files if len(file.readers) > 1]
        bundles += [small[k : k + FILES_PER_SURVEY] for k in range(0, len(small), FILES_PER_SURVEY)]

        def read(bundle: list[_File]) -> list[tuple[_File, FileResult | str]]:
            loaded, jobs, unread = [], [], list[tuple[_File, FileResult | str]]()
            for file in bundle:
                try:
                    jobs.append(file.job(self.clock))
                    loaded.append(file)
                except PriceFileError as error:
                    failures = dict.fromkeys(file.readers or [str(file.path)], str(error))
                    unread.append((file, FileResult(failures=failures)))
            return [*zip(loaded, self.workers.call(survey_files, jobs), strict=True), *unread]

        for results in self.workers.each(bundles, read):
            yield from results

    def _outcomes(
        self, file: _File, result: FileResult | str, plan: Plan
    ) -> Iterator[tuple[str, Order | str]]:
        if isinstance(result, str):
            reader = self._with_fingerprint(file.readers.get(result) or file.newcomer, result)
            yield result, self._file_order(replace(file, readers={result: reader}))
            return
        plan.remarks += result.remarks
        yield from result.failures.items()
        for name, incoming in result.incoming.items():
            yield name, Order(partial(fetched, incoming))

    def _settle(self, claims: Mapping[str, list[_Claim]], plan: Plan) -> None:
        """A market's own section wins. A name that is claimed twice is taken from neither."""
        for name, (claim, *rivals) in ((n, made) for n, made in claims.items() if made):
            own = self.markets.get(name)
            if own and own.has_source:
                continue
            plan.found[name], outcome = claim.found, claim.outcome
            if rivals:
                places = (
                    c.found.file or UNIVERSE_PREFIX + c.found.universe for c in (claim, *rivals)
                )
                outcome = (
                    f"its name is claimed by {' and by '.join(sorted(places))}; keep one of them"
                )
                if name in self.stored and self.stored[name].labels.universe:
                    plan.found[name] = self.stored[name].labels
            if not (own and own.retired):
                _enter(plan, name, outcome)
        for name, market in self.stored.items():
            if market.labels.universe in self.universes and name not in plan.found:
                plan.found[name] = market.labels.model_copy(update={"departed": True})

    def _label(self, path: Path) -> str:
        return str(path).removeprefix(f"{self.folder}{os.sep}").replace(os.sep, "/")

    def _reader(self, series: Series, label: str, name: str | None = None) -> Reader:
        options = series.file_options
        source = " ".join(["file", label, *(f"{key}={value}" for key, value in options.items())])
        return self._with_fingerprint(Reader(source, options, series.kind, series.calendar), name)

    def _with_fingerprint(self, reader: Reader | None, name: str | None) -> Reader:
        assert reader is not None
        market = self.stored.get(name or "")
        return replace(reader, fingerprint=market.fingerprint) if market else reader

    def _file_order(self, file: _File) -> Order:
        return Order(lambda: Fetched(partial(take_file, file.job(self.clock))))

    def _vendor_order(self, name: str, symbol: str, series: Series) -> Order:
        market, clock = self.stored.get(name), self.clock
        vendor = str(series.vendor)
        fingerprint = Fingerprint(source=f"{vendor} {symbol}")

        def fetch(start: date | None) -> Fetched:
            reply = VENDORS[vendor](symbol, start=start, now=clock.now, calendar=series.calendar)
            closes, route = (
                Closes.from_series(reply),
                Route.VENDOR_RECENT if start else Route.VENDOR,
            )
            covers = date_of(closes.days[0]), clock.today
            return fetched(Incoming(closes, route, series.kind, fingerprint, covers))

        def fetch_history() -> Fetched:
            log.info("%s has revised its prices. Fetching all of them again.", fingerprint.source)
            return fetch(None)

        known = market and market.fingerprint == fingerprint
        start = _overlap_start(market, clock.today) if market and known else None
        return Order(partial(fetch, start), fetch_history)


def _overlap_start(market: Market, today: date) -> date | None:
    """Count back from the last close, so that a gap of any length is filled.

    Vendors can be late to adjust for a split, which shows only on the days before its jump.
    """
    if market.last_close is None:
        return None
    jumps = [jump.day for jump in market.jumps if market.last_close - jump.day <= LATE_ADJUSTMENT]
    return min(market.last_close, today, *jumps) - OVERLAP


def fetched(incoming: Incoming) -> Fetched:
    days = incoming.closes.days
    return Fetched(partial(take_in, incoming), int(days[0]) if len(days) else LAST_DAY)


def _enter(plan: Plan, name: str, outcome: Order | str) -> None:
    if isinstance(outcome, str):
        plan.failures[name] = outcome
    else:
        plan.orders[name] = outcome
