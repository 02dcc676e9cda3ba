"""Closes for a market whose section names a file. Markets that share a file share its parsing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

from jobs.errors import finding_of
from jobs.sources.files import (
    File,
    Read,
    cut_row_finding,
    first_day_after,
    new_remarks,
    options_digest,
    parse_files,
    remarks_on,
    source_name,
)
from jobs.sources.interface import (
    FILE_OPTIONS,
    Context,
    Found,
    PathInConfig,
    Reply,
    Request,
    Source,
)
from jobs.sources.offers import Terms, known_markets, options_for, terms_for
from store.errors import PriceFileError
from store.prices.incoming import Incoming
from store.prices.records import Finding, updated
from store.repository.records.sources import NEVER_READ
from store.sources.files import PriceFile, ReadOptions, parse_file, printable
from store.sources.files.options import quoted
from store.sources.folders import describe_file
from store.sources.joining import Known, join


@dataclass(frozen=True)
class Wanted:
    """The series that one market wants from a file."""

    options: ReadOptions
    known: Known | None
    terms: Terms
    was_picked_by_name: bool
    """Whether the file used to have a series with the market's name."""


@dataclass
class Picked:
    """The closes that a file has for each market, or why it has none."""

    offers: dict[str, Incoming] = field(default_factory=dict)
    failures: dict[str, Finding] = field(default_factory=dict)
    unread_from: dict[str, date | None] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def read_market_files(requests: Sequence[Request], context: Context) -> list[Reply]:
    """Read each file that has news for one of its markets."""
    files = {request.name: _file_of(request, context) for request in requests}
    replies = {r.name: Reply({r.name: Found()}, files=dict(r.files)) for r in requests}
    by_path: defaultdict[Path, list[Request]] = defaultdict(list)
    for request in requests:
        by_path[request.keys["file"]].append(request)
    due = [
        sharers
        for sharers in by_path.values()
        if context.is_full or any(files[r.name].has_news(context.clock) for r in sharers)
    ]
    parsers = []
    for sharers in due:
        file = files[sharers[0].name]
        wanted = {request.name: _wanted_by(request, file, context) for request in sharers}
        path = printable(file.found.path)
        label = file.label if file.before.ends_in_newline else None
        parsers.append((file, partial(pick_series, path=path, wanted=wanted, may_be_cut=label)))
    for sharers, read in zip(due, parse_files(parsers, context), strict=True):
        for request in sharers:
            replies[request.name] = _reply(request.name, files[request.name], read)
    return list(replies.values())


def _file_of(request: Request, context: Context) -> File:
    found = describe_file(request.keys["file"], context.folder)
    return File.of(found, options_digest(request), request.files.get(found.label, NEVER_READ))


def _wanted_by(request: Request, file: File, context: Context) -> Wanted:
    name, source = request.name, source_name(file.label, request)
    known = request.members[name].fingerprint if name in request.members else None
    by_name = known is not None and known.source == source and known.picked_by_name
    stored = known_markets([name], request, context).get(name)
    return Wanted(options_for(request), stored, terms_for(name, source, request, context), by_name)


def _reply(name: str, file: File, read: Read[Picked]) -> Reply:
    label, picked = file.label, read.result
    if isinstance(picked, PriceFileError):
        return Reply(
            {name: Found(failure=finding_of(picked), file=label)}, files={label: read.record}
        )
    remarks, said = new_remarks(read.file, read.record, picked.remarks)
    found = Found(picked.offers.get(name), picked.failures.get(name), file=label)
    # Each market that shares the file has its own way of reading it, and so its own stamp.
    stamp = read.record.stamp and file.stamp
    record = updated(
        read.record, stamp=stamp, remarks=said, unread_from=picked.unread_from.get(name)
    )
    return Reply({name: found}, files={label: record}, remarks=remarks)


def pick_series(
    content: bytes, path: str, wanted: Mapping[str, Wanted], may_be_cut: str | None
) -> Picked:
    """Find each market's series in a file's bytes, and offer it. This runs on a worker.

    `may_be_cut` is the file's label if it used to end in a newline.
    """
    picker, picked = _Picker(content, path, wanted), Picked()
    for name, wish in wanted.items():
        try:
            file, own = picker.series_of(name)
        except PriceFileError as error:
            picked.failures[name] = finding_of(error)
            continue
        alone = file.with_only(file.rows.names.index(own), own)
        joined = join([(path, alone)], wish.options, {own: wish.known} if wish.known else {})
        picked.remarks += joined.warnings[path]
        if own in joined.refused:
            picked.failures[name] = finding_of(joined.refused[own].error)
            continue
        series, terms, row = joined.series[own], wish.terms, file.open_row
        if file.named and own == name:
            terms = replace(terms, fingerprint=updated(terms.fingerprint, picked_by_name=True))
        cut = cut_row_finding(may_be_cut, row) if may_be_cut and row and row.name == own else None
        picked.offers[name] = terms.offer(series, finding=cut)
        last_final = terms.clock.last_final_day(terms.calendar)
        picked.unread_from[name] = first_day_after(series.days, last_final)
    for parsed in picker.parsed.values():
        if isinstance(parsed, PriceFile):
            picked.remarks += remarks_on(path, parsed)
    return picked


@dataclass
class _Picker:
    """Parses a file once for each set of options that its markets use."""

    content: bytes
    path: str
    wanted: Mapping[str, Wanted]
    parsed: dict[ReadOptions, PriceFile | PriceFileError] = field(default_factory=dict)

    def series_of(self, name: str) -> tuple[PriceFile, str]:
        """Return the file as a market reads it, and the name that its series has there."""
        options = self.wanted[name].options
        choice = options.symbol or options.column
        if choice and len(self.wanted) > 1:
            # Without the option that chooses a series, one parse serves all the markets.
            column = options.column if options.symbol else None
            whole = self._parse(replace(options, symbol=None, column=column))
            if isinstance(whole, PriceFile) and (meant := whole.choices.series_meant(choice)):
                self._refuse_if_unusable(whole, meant)
                return whole, meant
        file = self._parse(options)
        if isinstance(file, PriceFileError):
            raise file
        self._refuse_if_unusable(file, name)
        if name in file.rows.names:
            return file, name
        only, *others = names = [*file.rows.names, *file.refused]
        if others:
            raise PriceFileError(
                f"{self.path} has no series {name}, and holds several; set column to one of "
                f"{', '.join(names[:20])}",
                code="no-such-series",
            )
        if not choice and file.named and self._belongs_to_another(only, name):
            raise PriceFileError(
                f"{self.path} has no series {name}, only {only}", code="no-such-series"
            )
        return file, only

    def _refuse_if_unusable(self, file: PriceFile, series: str) -> None:
        if series in file.refused:
            raise file.refused[series]
        if series in file.blank:
            raise PriceFileError(f"{self.path}: {quoted(series)} has no values", code="no-values")

    def _belongs_to_another(self, series: str, name: str) -> bool:
        """Whether the one series left in a file would be mistaken for one that has gone from it."""
        options = [wanted.options for wanted in self.wanted.values()]
        chosen = (value for each in options for value in (each.symbol, each.column) if value)
        taken = {other.casefold() for other in (*self.wanted.keys() - {name}, *chosen)}
        return self.wanted[name].was_picked_by_name or series.casefold() in taken

    def _parse(self, options: ReadOptions) -> PriceFile | PriceFileError:
        if options not in self.parsed:
            try:
                self.parsed[options] = parse_file(self.content, self.path, options)
            except PriceFileError as error:
                self.parsed[options] = error
        return self.parsed[options]


FILE = Source("file", read_market_files, market_keys={"file": PathInConfig, **FILE_OPTIONS})
