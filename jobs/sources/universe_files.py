"""Closes for a universe that is every series in a file, a folder or a glob.

A market's days may be spread over many files, such as one for each day or year. A night reads the
new and changed files, and all the others only if those do more than add later days.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

from jobs.errors import finding_of
from jobs.sources.files import (
    File,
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
from jobs.sources.offers import (
    LEAD_IN,
    OVERLAP,
    Terms,
    known_markets,
    options_for,
    recent_part,
    terms_for,
)
from store.errors import PriceFileError
from store.prices.closes import date_of, day_of
from store.prices.incoming import Incoming
from store.prices.records import Finding, Suspicion, updated
from store.repository.records.catalog import Labels, Market
from store.repository.records.sources import NEVER_READ, FileRecord
from store.sources.bars import within_bar_limit
from store.sources.files import LastRow, PriceFile, ReadOptions, parse_file
from store.sources.folders import list_files
from store.sources.joining import Known, join
from store.sources.rows import NO_ROWS, Part
from store.sources.series import JoinedSeries

_DELETE_DIGITS = str.maketrans("", "", "0123456789")


def read_universes(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    """Read each universe's files."""
    for request in requests:
        try:
            yield _UniverseReader(request, context).read()
        except PriceFileError as error:  # As when the disk is not mounted.
            yield Reply(failure=finding_of(error))


@dataclass(frozen=True)
class _Parsed:
    """What a worker makes of one file. If it has made `offers`, the part has no rows left."""

    part: Part
    offers: dict[str, Incoming]
    remarks: list[str]
    days: tuple[date, date] | None
    unread_from: date | None
    open_row: LastRow | None


def _parse_and_offer(
    content: bytes,
    parse: Callable[[bytes], PriceFile],
    options: ReadOptions,
    last_final: int,
    known: Mapping[str, Known],
    terms: Mapping[str, Terms],
) -> _Parsed:
    """Parse a file. If it has just the markets of `terms`, all usable, check and offer them too."""
    file = parse(content)
    days, remarks, offers = file.rows.days, remarks_on(file.path, file), {}
    part: Part = file
    if terms and terms.keys() == {*file.rows.names, *file.refused} and not file.daily_column:
        joined = join([("", file)], options, known)
        if not joined.refused:
            offers = {name: terms[name].offer(series) for name, series in joined.series.items()}
            part = Part(NO_ROWS, identifiers=file.identifiers)
            remarks += joined.warnings[""]
    span = (date_of(days.min()), date_of(days.max())) if len(days) else None
    return _Parsed(part, offers, remarks, span, first_day_after(days, last_final), file.open_row)


class _UniverseReader:
    """Reads one universe on one night.

    A file that has had its markets to itself is checked by the worker that parses it, unless
    `joins_all` is set. The rows of all other files are joined here.
    """

    def __init__(self, request: Request, context: Context, *, joins_all: bool = False) -> None:
        self.request, self.context, self.members = request, context, request.watched
        self.options = replace(options_for(request), in_parts=True)
        self.members_by_file: defaultdict[str, list[str]] = defaultdict(list)
        for name, market in self.members.items():
            self.members_by_file[market.labels.file].append(name)
        self.files = _list_files(request, context)
        self.skipped = {
            label: file
            for label, file in self.files.items()
            if not (request.histories or context.is_full or file.has_news(context.clock))
        }
        self.known, self.joins_all = self._known(), joins_all
        self.offered: dict[str, Found] = {}
        self.remarks: dict[str, list[str]] = {}
        self.open_rows: dict[str, LastRow] = {}
        self.needs_context = False
        self.since = date.min  # Earlier bars are read only to judge the later ones.
        self.reply = Reply()

    def read(self) -> Reply:
        reply = self.reply
        due = [file.found for label, file in self.files.items() if label not in self.skipped]
        parts = within_bar_limit(self._parsed_files(), due, self.options)
        joined = join(parts, self.options, self.known)
        if not self.offered.keys().isdisjoint([*joined.series, *joined.refused]):
            return _UniverseReader(self.request, self.context, joins_all=True).read()
        for label, error in joined.unusable.items():
            self._fail(label, reply.files[label], error)
        for label, remarks in self.remarks.items():
            self._remark(label, remarks + joined.warnings[label])
        reply.files |= {label: file.before for label, file in self.skipped.items()}
        found = self.offered
        for name, series in joined.series.items():
            # A name in a half-written file may itself be cut.
            if name in self.context.stored or not all(
                reply.files[label].cut_short for label in series.files
            ):
                found[name] = self._offer(series, joined.daily_columns.get(name, ""))
        for name, finding in self._cut_rows().items():
            if name in found and (incoming := found[name].incoming):
                found[name] = replace(found[name], incoming=replace(incoming, findings=(finding,)))
        for name, refusal in joined.refused.items():
            is_partial = self._may_be_in_skipped_files(name)
            found[name] = Found(
                failure=finding_of(refusal.error),
                file=refusal.files[-1],
                is_joined=len(refusal.files) > 1 or is_partial,
                is_partial=is_partial,
            )
        kept = self._members_without_news()
        unlisted = kept.keys() - found.keys() - reply.markets.keys()
        reply.absent = {name for name in unlisted if kept[name].file in self.remarks}
        reply.markets = kept | found | self._freed_from_conflicts() | reply.markets
        return reply

    def _known(self) -> dict[str, Known]:
        known = known_markets(self.context.stored, self.request, self.context)
        for name, market in self.members.items():
            file = market.labels.file if market.labels.file in self.skipped else ""
            column = market.fingerprint.daily_column if market.fingerprint else ""
            if market.first_close:
                first_day = day_of(market.first_close)
                known[name] = replace(
                    known[name], file=file, daily_column=column, first_day=first_day
                )
        return known

    def _parsed_files(self) -> Iterator[tuple[str, Part]]:
        """Yield the files with news, and then those of the days before, if they help to judge."""
        yield from self._parse([f for label, f in self.files.items() if label not in self.skipped])
        days = [day for record in self.reply.files.values() for day in record.days or ()]
        if self.needs_context and days:
            helping = self._helping(min(days), max(days))
            yield from self._parse([self.skipped.pop(label) for label in helping])

    def _helping(self, first: date, last: date) -> list[str]:
        """Return the unchanged files that help to judge the rows of these days."""
        spans = {label: f.before.days for label, f in self.skipped.items() if f.before.days}
        if not self.options.realized:
            return [label for label, (start, _) in spans.items() if start >= first - OVERLAP]
        # A time zone can move a bar to the day before or after the one that its file has.
        self.since, until = first - timedelta(days=1), last + timedelta(days=2)
        earliest = self.since - LEAD_IN
        return [
            label for label, (start, end) in spans.items() if start <= until and end >= earliest
        ]

    def _parse(self, files: Sequence[File]) -> Iterator[tuple[str, Part]]:
        """Yield the usable files. The markets of an unusable file fail, but do not depart."""
        request = self.request
        last_final = request.own_clock(self.context.clock).last_final_day(request.calendar)
        for read in parse_files([(f, self._task(f, last_final)) for f in files], self.context):
            label, parsed, before = read.file.label, read.result, read.file.before
            if isinstance(parsed, _Parsed) and parsed.part.no_rows and _held_history(before):
                parsed = parsed.part.no_rows
            if isinstance(parsed, PriceFileError):
                self._fail(label, updated(read.record, days=before.days), parsed)
            else:
                self._note(label, read.record, parsed)
                yield label, parsed.part

    def _task(self, file: File, last_final: int) -> Callable[[bytes], _Parsed]:
        label, request, options = file.label, self.request, self.options
        names = self.members_by_file[label]
        if self.joins_all or any(self.members[name].labels.is_joined for name in names):
            names = []
        source = source_name(label, request)
        return partial(
            _parse_and_offer,
            parse=partial(parse_file, path=file.found.path, options=options, name=file.found.name),
            options=options,
            last_final=last_final,
            known={name: self.known[name] for name in names if name in self.known},
            terms={name: terms_for(name, source, request, self.context) for name in names},
        )

    def _note(self, label: str, record: FileRecord, parsed: _Parsed) -> None:
        part, rows = parsed.part, parsed.part.rows
        self.reply.files[label] = updated(record, days=parsed.days, unread_from=parsed.unread_from)
        self.offered |= {name: Found(offer, file=label) for name, offer in parsed.offers.items()}
        if not part.no_rows:
            self.remarks[label] = parsed.remarks
        if parsed.open_row:
            self.open_rows[label] = parsed.open_row
        # One day's stamps do not show their zone, nor does one day's file show a change of name.
        if self.options.realized:
            self.needs_context |= any(
                name not in self.members or self._may_be_in_skipped_files(name)
                for name in rows.names
            )
        elif self.skipped and not self.needs_context:
            may_be_renamed = part.identifiers and not self.members.keys() >= set(rows.names)
            self.needs_context = rows.times is not None or bool(may_be_renamed)

    def _remark(self, label: str, remarks: list[str]) -> None:
        record = self.reply.files[label]
        remarks, said = new_remarks(self.files[label], record, remarks)
        self.reply.remarks += remarks
        self.reply.files[label] = updated(record, remarks=said) if said else record

    def _fail(self, label: str, record: FileRecord, error: PriceFileError) -> None:
        self.reply.files[label], reason = record.unread(), finding_of(error)
        for name in self.members_by_file[label]:
            is_joined = self.members[name].labels.is_joined
            self.reply.markets[name] = Found(failure=reason, file=label, is_joined=is_joined)
        if not self.members_by_file[label]:
            self.reply.unreadable[label] = reason

    def _cut_rows(self) -> dict[str, Finding]:
        """Return a finding for each market's row that lacks a newline where one was expected."""
        endings = [record.ends_in_newline for record in self.reply.files.values()]
        is_usual = 2 * sum(endings) > len(endings)
        return {
            row.name: cut_row_finding(label, row)
            for label, row in self.open_rows.items()
            if self.files[label].before.ends_in_newline
            or (is_usual and label not in self.request.files)
        }

    def _may_be_in_skipped_files(self, name: str) -> bool:
        member = self.request.members.get(name)
        if member is None or not self.skipped:
            return False
        return member.labels.is_joined or member.labels.file in self.skipped

    def _offer(self, series: JoinedSeries, column: str) -> Found:
        name, file = series.name, series.labels[series.origins[-1]]
        member, is_partial = self.request.members.get(name), self._may_be_in_skipped_files(name)
        is_joined = len(series.holders) > 1 or is_partial or _had_other_files(member, series, file)
        source = source_name(file, self.request)
        if member and member.fingerprint and is_joined and _is_next_part(member.labels, file):
            source = member.fingerprint.source
        if member and member.last_close and is_partial:
            file = member.labels.file if series.days[-1] < day_of(member.last_close) else file
        recent = recent_part(series, self.since, member, self.request) if is_partial else series
        if recent is None:
            return Found(file=file, is_joined=is_joined, is_partial=True)
        terms = terms_for(name, source, self.request, self.context, daily_column=column)
        incoming = terms.offer(recent, is_partial=is_partial)
        return Found(incoming, file=file, is_joined=is_joined, is_partial=is_partial)

    def _members_without_news(self) -> dict[str, Found]:
        """Return the members whose absence from tonight's files does not mean that they have left.

        A market in daily files may miss a day, so it departs only after a long silence.
        """
        present = {}
        for name, market in self.members.items():
            file, is_joined = market.labels.file, market.labels.is_joined
            record = self.reply.files.get(file, NEVER_READ)
            is_holiday = bool(record.stamp) and file not in self.remarks
            was_daily = bool(market.fingerprint and market.fingerprint.daily_column)
            if is_joined or was_daily or is_holiday or record.cut_short or file in self.skipped:
                present[name] = Found(file=file, is_joined=is_joined)
        return present

    def _freed_from_conflicts(self) -> dict[str, Found]:
        """Ask for all of each market that has two closes on a day whose file has been deleted."""
        deleted = self.request.files.keys() - self.files.keys() if self.skipped else ()
        spans = [days for label in deleted if (days := self.request.files[label].days)]
        return {
            name: Found(file=market.labels.file, is_joined=True, is_partial=True)
            for name, market in self.members.items()
            for held in market.held
            if held.suspicion is Suspicion.CONFLICT
            and any(first <= held.day <= last for first, last in spans)
        }


def _list_files(request: Request, context: Context) -> dict[str, File]:
    """List a universe's files.

    A new file is expected to end in a newline if an earlier file did whose name differs only in
    digits.
    """
    fed_by = [market.labels.file for market in request.members.values()]
    listed = list_files(request.keys["files"], context.folder, known=request.members, fed_by=fed_by)
    options, complete = options_digest(request), set()
    if any(found.label not in request.files for found in listed):
        complete = {
            _without_digits(label) for label, r in request.files.items() if r.ends_in_newline
        }
    files = {}
    for found in listed:
        before = request.files.get(found.label)
        if before is None:
            before = FileRecord(ends_in_newline=_without_digits(found.label) in complete)
        files[found.label] = File.of(found, options, before)
    return files


def _without_digits(label: str) -> str:
    return label.translate(_DELETE_DIGITS)


def _held_history(record: FileRecord) -> bool:
    """Whether a file had more than one day."""
    first, last = record.days or (date.min, date.min)
    return first < last


def _had_other_files(member: Market | None, series: JoinedSeries, file: str) -> bool:
    """Whether a member that is in just one file now has earlier closes that came from others."""
    if member is None or member.first_close is None:
        return False
    starts_later = bool(series.days[0] > day_of(member.first_close))
    return starts_later and (member.labels.is_joined or member.labels.file != file)


def _is_next_part(before: Labels, file: str) -> bool:
    """Return whether a file continues a market's source, and so is not checked as a new source."""
    return before.is_joined or _without_digits(before.file) == _without_digits(file)


FILES = Source("files", read_universes, universe_keys={"files": PathInConfig, **FILE_OPTIONS})
