"""From a file's bytes to the closes of the markets that use it. It runs on a worker."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from jobs.nightly.block_task import SeriesMovedError
from jobs.nightly.clock import Clock
from store.errors import PriceFileError
from store.prices.closes import Closes, StoredCloses, date_of, day_of
from store.prices.intake import Incoming, Route, take_in
from store.prices.records import Fingerprint, MarketKind
from store.prices.revision import Revision
from store.repository.catalog import Market
from store.sources.files import FileSeries, PriceFile, ReadOptions, parse_file


@dataclass(frozen=True)
class Reader:
    """How one market, or each of a universe, reads a file."""

    source: str
    options: Mapping[str, str]
    kind: MarketKind
    calendar: str | None
    fingerprint: Fingerprint | None = None

    @property
    def known(self) -> Fingerprint:
        """What it has seen of this very source."""
        same = self.fingerprint and self.fingerprint.source == self.source
        return self.fingerprint if self.fingerprint and same else Fingerprint(source=self.source)


@dataclass(frozen=True)
class FileJob:
    path: str
    content: bytes
    clock: Clock
    readers: Mapping[str, Reader]
    newcomer: Reader | None = None  # For a universe, which takes every series under its own name.


@dataclass
class FileResult:
    incoming: dict[str, Incoming] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def take_file(job: FileJob, market: Market, stored: StoredCloses, today: date) -> Revision[Market]:
    """The change of a market that has a file to itself."""
    (name,), result = job.readers, read_markets(job)
    if {*result.incoming, *result.failures} != {name}:
        raise SeriesMovedError
    if result.failures:
        raise PriceFileError(result.failures[name])
    return take_in(
        replace(result.incoming[name], remarks=(*result.remarks,)), market, stored, today
    )


def survey_files(jobs: Iterable[FileJob]) -> list[FileResult | str]:
    """Read files ahead of their blocks. A lone series gives only its name, to bound memory."""
    results: list[FileResult | str] = []
    for job in jobs:
        result = read_markets(job)
        lone = job.newcomer and len(result.incoming) == 1 and not result.failures
        results.append(next(iter(result.incoming)) if lone else result)
    return results


def read_markets(job: FileJob) -> FileResult:
    """Parse the file, once for all who agree."""
    parser = _Parser(job)
    if job.newcomer:
        parser.read_universe(job.newcomer)
    else:
        for name, reader in job.readers.items():
            parser.read_market(name, reader)
    return parser.result


@dataclass(frozen=True)
class _Parsed:
    file: PriceFile

    @cached_property
    def by_name(self) -> dict[str, FileSeries]:
        return {series.name: series for series in self.file.series}


class _Parser:
    def __init__(self, job: FileJob) -> None:
        self.job, self.result = job, FileResult()
        self._parsed: dict[ReadOptions, _Parsed | PriceFileError] = {}

    def read_universe(self, newcomer: Reader) -> None:
        """A file that cannot be read fails its markets. They have not left the universe."""
        try:
            parsed = self._parse(newcomer.options, newcomer.kind)
        except PriceFileError as error:
            self.result.failures = dict.fromkeys(self.job.readers or [self.job.path], str(error))
            return
        self.result.failures = dict(parsed.file.refused)
        for series in parsed.file.series:
            self._take(series.name, self.job.readers.get(series.name, newcomer), parsed, series)

    def read_market(self, name: str, reader: Reader) -> None:
        try:
            self._take(name, reader, *self._find(name, reader))
        except PriceFileError as error:
            self.result.failures[name] = str(error)

    def _find(self, name: str, reader: Reader) -> tuple[_Parsed, FileSeries]:
        options = reader.options
        picked_by = next((key for key in ("symbol", "column") if key in options), None)
        if picked_by and len(self.job.readers) > 1:
            whole = self._try_parse(
                {k: v for k, v in options.items() if k != picked_by}, reader.kind
            )
            if isinstance(whole, _Parsed) and (series := whole.file.pick(options[picked_by])):
                return whole, series
        parsed = self._parse(options, reader.kind)
        file, by_name = parsed.file, parsed.by_name
        if name in by_name:
            return parsed, by_name[name]
        if name in file.refused or name in file.blank:
            raise PriceFileError(file.refused.get(name) or f"{self.job.path}: {name} has no values")
        if len(file.series) + len(file.refused) > 1:
            listed = ", ".join([*by_name, *file.refused][:20])
            raise PriceFileError(
                f"{self.job.path} has no series {name}, and holds several; set column to one of "
                f"{listed}"
            )
        (only,) = file.series
        if not picked_by and only.named and self._is_anothers(only.name, reader):
            raise PriceFileError(f"{self.job.path} has no series {name}, only {only.name}")
        return parsed, only

    def _is_anothers(self, series: str, reader: Reader) -> bool:
        """The only series left in a file must not pass for one that has gone from it."""
        others = self.job.readers
        claimed = {*others, *(value for r in others.values() for value in r.options.values())}
        return reader.known.picked_by_name or series.casefold() in map(str.casefold, claimed)

    def _try_parse(self, options: Mapping[str, Any], kind: str) -> _Parsed | PriceFileError:
        key, job = ReadOptions(**options, kind=kind, paths_allowed=False), self.job
        if key not in self._parsed:
            try:
                file = parse_file(job.content, job.path, key)
            except PriceFileError as error:
                self._parsed[key] = error
                return error
            self._parsed[key] = _Parsed(file)
            self.result.remarks += remarks_on(job.path, file)
        return self._parsed[key]

    def _parse(self, options: Mapping[str, Any], kind: str) -> _Parsed:
        parsed = self._try_parse(options, kind)
        if isinstance(parsed, PriceFileError):
            raise parsed
        return parsed

    def _take(self, name: str, reader: Reader, parsed: _Parsed, series: FileSeries) -> None:
        clock, known = self.job.clock, reader.known
        closes = clock.final_closes(Closes.from_series(series.closes), reader.calendar)
        past = closes.days[closes.days <= day_of(clock.today)]
        through = date_of(past[-1]) if len(past) else None
        fingerprint = Fingerprint(
            source=reader.source,
            through=through,
            digest=_digest(closes, through) if through else "",
            series_in_file=len(parsed.file.series) + len(parsed.file.refused),
            picked_by_name=series.named and series.name == name,
        )
        first = date_of(closes.days[0]) if len(closes) else date.max
        if known.through and known.digest and _digest(closes, known.through) == known.digest:
            closes = closes[closes.days > day_of(known.through)]
            first = known.through + timedelta(days=1)
        # Held closes that have scrolled out of the file's start are not covered, and so stay.
        covers = first, clock.as_of or date.max
        self.result.incoming[name] = Incoming(closes, Route.FILE, reader.kind, fingerprint, covers)


def _digest(closes: Closes, through: date) -> str:
    early = closes[: closes.days.searchsorted(day_of(through), "right")]
    return hashlib.sha256(early.days.tobytes() + early.values.tobytes()).hexdigest()[:24]


def remarks_on(path: object, file: PriceFile) -> list[str]:
    remarks = list(file.warnings)
    if file.skipped:
        first = file.skipped[0]
        remarks.append(
            f"{path}: skipped {len(file.skipped)} row(s), first on line {first.line}: "
            f"{first.reason}"
        )
    return remarks
