"""Closes for a universe that is every series in a file, a folder or a glob.

A market's days may be spread over many files, such as one for each day or year. A night reads the
new and changed files, and those unchanged ones that may have other closes for the same days.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from jobs.errors import finding_of
from jobs.sources.files import (
    NEVER_READ,
    File,
    Read,
    file_options,
    first_unread_day,
    has_lost_many,
    new_remarks,
    options_digest,
    parse_files,
    remarks_on,
    short_hash,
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
from store.prices.closes import Closes, date_of, day_of
from store.prices.records import Finding, Suspicion
from store.prices.rescaling import FEWEST_SHARED
from store.repository.records.catalog import Labels, Market
from store.repository.records.sources import FileRecord
from store.sources.files import PriceFile, ReadOptions, parse_file
from store.sources.folders import list_files
from store.sources.joining import JoinedSeries, join_files

_DELETE_DIGITS = str.maketrans("", "", "0123456789")


def read_universes(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    """Read each universe's files."""
    for request in requests:
        try:
            yield _UniverseReader(request, context).read()
        except PriceFileError as error:  # As when the disk is not mounted.
            yield Reply(failure=finding_of(error))


class _UniverseReader:
    """Reads one universe on one night."""

    def __init__(self, request: Request, context: Context) -> None:
        self.request, self.context = request, context
        self.options = ReadOptions(
            **file_options(request), kind=request.kind, paths_allowed=False, in_parts=True
        )
        self.members = {
            name: market
            for name, market in request.members.items()
            if not market.labels.departed and name not in request.ignored
        }
        self.members_by_file: defaultdict[str, list[str]] = defaultdict(list)
        for name, market in self.members.items():
            self.members_by_file[market.labels.file].append(name)
        self.files = _list_files(request, context)
        self.skipped = {
            label: file
            for label, file in self.files.items()
            if not (request.histories or file.has_news(context.clock))
        }
        self.reply = Reply()

    def read(self) -> Reply:
        earlier = {
            name: market.labels.file
            for name, market in self.members.items()
            if market.labels.file in self.skipped
        }
        joined = join_files(self._parsed_files(), self.options, earlier=earlier)
        found = {name: self._offer(series) for name, series in joined.series.items()}
        for name, refusal in joined.refused.items():
            is_joined = len(refusal.files) > 1 or name in earlier
            found[name] = Found(
                failure=finding_of(refusal.error), file=refusal.files[-1], is_joined=is_joined
            )
        self.reply.files |= {label: file.before for label, file in self.skipped.items()}
        offered = {name: offer for name, offer in found.items() if offer is not None}
        self.reply.markets = self._members_without_news() | offered | self.reply.markets
        return self.reply

    def _parsed_files(self) -> Iterator[tuple[str, PriceFile]]:
        """Yield the files with news, and then the unchanged ones that overlap them."""
        names: set[str] = set()
        with_news = [file for label, file in self.files.items() if label not in self.skipped]
        for label, parsed in self._parse(with_news):
            if self.skipped:
                names.update(parsed.rows.names)
            yield label, parsed
        yield from self._parse([self.skipped.pop(label) for label in self._overlapping(names)])

    def _parse(self, files: Sequence[File]) -> Iterator[tuple[str, PriceFile]]:
        """Yield the usable files. The markets of an unusable file fail, but do not depart."""
        parse = partial(parse_file, options=self.options)
        parsers = [(f, partial(parse, path=f.found.path, name=f.found.name)) for f in files]
        for read in parse_files(parsers, self.context):
            label = read.file.label
            if isinstance(read.result, PriceFileError):
                self._fail(label, read.record, finding_of(read.result))
            elif not self._fail_if_half_written(read, read.result):
                self.reply.files[label] = self._record(read, read.result)
                yield label, read.result

    def _fail(self, label: str, record: FileRecord, reason: Finding) -> None:
        self.reply.files[label] = record.unread()
        for name in self.members_by_file[label]:
            is_joined = self.members[name].labels.is_joined
            self.reply.markets[name] = Found(failure=reason, file=label, is_joined=is_joined)
        if not self.members_by_file[label]:
            self.reply.unreadable[label] = reason

    def _fail_if_half_written(self, read: Read[PriceFile], parsed: PriceFile) -> bool:
        """Fail a file that lacks many of its series, unless it lacked the same ones last night."""
        label, before = read.file.label, self.members_by_file[read.file.label]
        missing = sorted(set(before).difference(parsed.rows.names, parsed.refused))
        if not has_lost_many(missing, before):
            return False
        digest = short_hash(repr(missing))
        if digest == read.file.before.missing and not read.record.cut_short:
            return False
        reason = (
            f"{label} has lost {len(missing):,} of its {len(before):,} series at once, so it may "
            "be half-written; if the next run finds the same ones missing, they depart"
        )
        self._fail(
            label,
            read.record.model_copy(update={"missing": digest}),
            Finding(code="half-written", detail=reason),
        )
        return True

    def _record(self, read: Read[PriceFile], parsed: PriceFile) -> FileRecord:
        days = parsed.rows.days
        remarks, said = new_remarks(read, remarks_on(parsed.path, parsed))
        self.reply.remarks += remarks
        learnt = {
            "days": (date_of(days.min()), date_of(days.max())) if len(days) else None,
            "unread_from": first_unread_day(days, self.request, self.context.clock),
            "remarks": said,
        }
        return read.record.model_copy(update=learnt)

    def _overlapping(self, names: set[str]) -> list[str]:
        """Return the skipped files that may hold closes of these markets for tonight's days.

        After a file was deleted, the days of held conflicts count too, since they may be settled.
        """
        spans = {record.days for record in self.reply.files.values() if record.days}
        touched = [self.members[name] for name in names & self.members.keys()]
        if self.request.files.keys() - self.files.keys():
            for market in self.members.values():
                days = [held.day for held in market.held if held.suspicion is Suspicion.CONFLICT]
                spans.update((day, day) for day in days)
                touched += [market] if days else []
        labels = {market.labels.file for market in touched}
        may_be_anywhere = any(market.labels.is_joined for market in touched)
        earliest = min((first for first, _ in spans), default=date.max)
        return [
            label
            for label, file in self.skipped.items()
            if (own := file.before.days) and own[1] >= earliest
            if (may_be_anywhere or label in labels) and _overlaps(own, spans)
        ]

    def _offer(self, series: JoinedSeries) -> Found | None:
        """Return a market's closes, or None for a newcomer that is only in half-written files."""
        name, closes = series.name, Closes(series.days, series.values)
        market, file = self.context.stored.get(name), series.labels[series.origins[-1]]
        if market is None and all(self.reply.files[label].cut_short for label in _holders(series)):
            return None
        member = self.request.members.get(name)
        is_joined = len(series.holders) > 1 or self._has_other_files(member, closes, file)
        source = source_name(file, self.request)
        if not is_joined:
            return Found(offer_history(name, closes, source, self.request, self.context), file=file)
        if member and member.fingerprint and _is_next_part(member.labels, file):
            source = member.fingerprint.source
        incoming = offer_history(name, closes, source, self.request, self.context)
        if self.skipped:
            # Other days between these are in files that were not read, so their held closes must
            # stay.
            tomorrow = self.context.clock.today + timedelta(days=1)
            last = day_of(member.last_close) if member and member.last_close else closes.days[0] - 1
            is_partial = len(incoming.closes.through(last)) >= FEWEST_SHARED
            incoming = replace(incoming, covers=(tomorrow, date.max), is_partial=is_partial)
            if member and member.labels.file in self.skipped and closes.days[-1] < last:
                file = member.labels.file
        return Found(incoming, file=file, is_joined=True)

    def _has_other_files(self, member: Market | None, closes: Closes, file: str) -> bool:
        """Whether a member that is in one of tonight's files has, or had, closes in others."""
        if member is None or member.first_close is None:
            return False
        before = member.labels
        starts_later = closes.days[0] > day_of(member.first_close)
        return before.file in self.skipped or (
            bool(starts_later) and (before.is_joined or before.file != file)
        )

    def _members_without_news(self) -> dict[str, Found]:
        """Return the members whose absence from tonight's files does not mean that they have left.

        A market in daily files may miss a day, so it departs only after a long silence.
        """
        present = {}
        for name, market in self.members.items():
            file, is_joined = market.labels.file, market.labels.is_joined
            is_cut_short = self.reply.files.get(file, NEVER_READ).cut_short
            if is_joined or file in self.skipped or is_cut_short:
                present[name] = Found(file=file, is_joined=is_joined)
        return present


def _list_files(request: Request, context: Context) -> dict[str, File]:
    """List a universe's files.

    A new file is expected to end in a newline if earlier files did whose names differ only in
    digits.
    """
    fed_by = [market.labels.file for market in request.members.values()]
    listed = list_files(request.keys["files"], context.folder, known=request.members, fed_by=fed_by)
    options, endings = options_digest(request), {}
    if any(found.label not in request.files for found in listed):
        endings = {_without_digits(label): r.ends_in_newline for label, r in request.files.items()}
    files = {}
    for found in listed:
        before = request.files.get(found.label)
        if before is None:
            before = FileRecord(ends_in_newline=endings.get(_without_digits(found.label), False))
        files[found.label] = File.of(found, options, before)
    return files


def _without_digits(label: str) -> str:
    return label.translate(_DELETE_DIGITS)


def _is_next_part(before: Labels, file: str) -> bool:
    """Return whether a file continues a market's source, and so is not checked as a new source."""
    return before.is_joined or _without_digits(before.file) == _without_digits(file)


def _holders(series: JoinedSeries) -> Iterator[str]:
    return (series.labels[number] for number in series.holders)


def _overlaps(days: tuple[date, date], spans: set[tuple[date, date]]) -> bool:
    return any(first <= days[1] and days[0] <= last for first, last in spans)


FILES = Source("files", read_universes, universe_keys={"files": PathInConfig, **FILE_OPTIONS})
