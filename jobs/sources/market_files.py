"""Closes for a market whose section names a file. Markets that share a file share its parsing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from jobs.errors import finding_of
from jobs.sources.files import (
    NEVER_READ,
    File,
    Read,
    file_options,
    first_unread_day,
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
from jobs.sources.offers import offer_history
from store.errors import PriceFileError
from store.prices.closes import Closes
from store.prices.records import Finding, MarketKind
from store.sources.files import FileSeries, PriceFile, ReadOptions, parse_file, printable
from store.sources.folders import describe_file


@dataclass(frozen=True)
class Wanted:
    """The series that one market wants from a file."""

    options: Mapping[str, Any]
    kind: MarketKind
    was_picked_by_name: bool
    """Whether the file used to have a series with the market's name."""


@dataclass
class Picked:
    """The closes that a file has for each market, or why it has none."""

    closes: dict[str, Closes] = field(default_factory=dict)
    failures: dict[str, Finding] = field(default_factory=dict)
    by_name: set[str] = field(default_factory=set)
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
        if any(files[request.name].has_news(context.clock) for request in sharers)
    ]
    parsers = []
    for sharers in due:
        file = files[sharers[0].name]
        wanted = {request.name: _wanted_by(request, file) for request in sharers}
        parsers.append((file, partial(pick_series, path=printable(file.found.path), wanted=wanted)))
    for sharers, read in zip(due, parse_files(parsers, context), strict=True):
        for request in sharers:
            replies[request.name] = _reply(request, files[request.name], read, context)
    return list(replies.values())


def _file_of(request: Request, context: Context) -> File:
    found = describe_file(request.keys["file"], context.folder)
    return File.of(found, options_digest(request), request.files.get(found.label, NEVER_READ))


def _wanted_by(request: Request, file: File) -> Wanted:
    market = request.members.get(request.name)
    known = market.fingerprint if market else None
    is_same_source = known is not None and known.source == source_name(file.label, request)
    by_name = known is not None and is_same_source and known.picked_by_name
    return Wanted(file_options(request), request.kind, by_name)


def _reply(request: Request, file: File, read: Read[Picked], context: Context) -> Reply:
    name, label, picked = request.name, file.label, read.result
    if isinstance(picked, PriceFileError):
        return Reply(
            {name: Found(failure=finding_of(picked), file=label)}, files={label: read.record}
        )
    remarks, said = new_remarks(read, picked.remarks)
    # Each market that shares the file has its own way of reading it, and so its own stamp.
    learnt: dict[str, Any] = {"stamp": read.record.stamp and file.stamp, "remarks": said}
    if name in picked.failures:
        found = Found(failure=picked.failures[name], file=label)
    else:
        closes, source = picked.closes[name], source_name(label, request)
        by_name = name in picked.by_name
        incoming = offer_history(name, closes, source, request, context, picked_by_name=by_name)
        found = Found(incoming, file=label)
        learnt["unread_from"] = first_unread_day(closes.days, request, context.clock)
    record = read.record.model_copy(update=learnt)
    return Reply({name: found}, files={label: record}, remarks=remarks)


def pick_series(content: bytes, path: str, wanted: Mapping[str, Wanted]) -> Picked:
    """Find each market's series in a file's bytes. This runs on a worker."""
    picker, picked = _Picker(content, path, wanted), Picked()
    for name in wanted:
        try:
            series = picker.series_of(name)
        except PriceFileError as error:
            picked.failures[name] = finding_of(error)
            continue
        picked.closes[name] = Closes(series.days, series.values)
        if series.named and series.name == name:
            picked.by_name.add(name)
    for file in picker.parsed.values():
        if isinstance(file, PriceFile):
            picked.remarks += remarks_on(path, file)
    return picked


@dataclass
class _Picker:
    """Parses a file once for each set of options that its markets use."""

    content: bytes
    path: str
    wanted: Mapping[str, Wanted]
    parsed: dict[ReadOptions, PriceFile | PriceFileError] = field(default_factory=dict)

    def series_of(self, name: str) -> FileSeries:
        options, kind = self.wanted[name].options, self.wanted[name].kind
        choice = next((key for key in ("symbol", "column") if key in options), None)
        if choice and len(self.wanted) > 1:
            # Without the option that chooses a series, one parse serves all the markets.
            whole = self._parse({key: options[key] for key in options if key != choice}, kind)
            if isinstance(whole, PriceFile) and (series := whole.pick(options[choice])):
                return series
        file = self._parse(options, kind)
        if isinstance(file, PriceFileError):
            raise file
        if named := next((series for series in file.series if series.name == name), None):
            return named
        only = self._only_series(file, name)
        if not choice and only.named and self._belongs_to_another(only.name, name):
            raise PriceFileError(f"{self.path} has no series {name}, only {only.name}")
        return only

    def _only_series(self, file: PriceFile, name: str) -> FileSeries:
        if name in file.refused or name in file.blank:
            raise PriceFileError(file.refused.get(name) or f"{self.path}: {name} has no values")
        names = [*(series.name for series in file.series), *file.refused]
        if len(names) > 1:
            raise PriceFileError(
                f"{self.path} has no series {name}, and holds several; set column to one of "
                f"{', '.join(names[:20])}"
            )
        return file.series[0]

    def _belongs_to_another(self, series: str, name: str) -> bool:
        """Whether the one series left in a file would be mistaken for one that has gone from it."""
        chosen = (value for wanted in self.wanted.values() for value in wanted.options.values())
        taken = {str(other).casefold() for other in (*self.wanted, *chosen)}
        return self.wanted[name].was_picked_by_name or series.casefold() in taken

    def _parse(self, options: Mapping[str, Any], kind: str) -> PriceFile | PriceFileError:
        key = ReadOptions(**options, kind=kind, paths_allowed=False)
        if key not in self.parsed:
            try:
                self.parsed[key] = parse_file(self.content, self.path, key)
            except PriceFileError as error:
                self.parsed[key] = error
        return self.parsed[key]


FILE = Source("file", read_market_files, market_keys={"file": PathInConfig, **FILE_OPTIONS})
