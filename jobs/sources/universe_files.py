"""Closes for a universe that is every series in a file, a folder or a glob."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from jobs.sources.files import (
    File,
    file_options,
    first_unread_day,
    parse_files,
    printable,
    remarks_on,
    source_name,
    way_of_reading,
)
from jobs.sources.interface import Context, Found, Reply, Request, Source
from jobs.sources.key_types import FILE_OPTIONS, ConfigPath
from jobs.sources.offers import offer_history
from store.errors import PriceFileError
from store.prices.closes import Closes
from store.repository.catalog import FileRecord
from store.sources.files import ReadOptions, parse_file
from store.sources.folders import find_files


@dataclass(frozen=True)
class Contents:
    """The series of one file, and why it leaves out the others."""

    series: dict[str, Closes]
    refused: dict[str, str]
    remarks: list[str]


def read_universes(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    for request in requests:
        try:
            yield _read_universe(request, context)
        except PriceFileError as error:  # As when the disk is not mounted.
            yield Reply(failure=printable(str(error)))


def _read_universe(request: Request, context: Context) -> Reply:
    reading = way_of_reading(request)
    paths = find_files(request.keys["files"], context.folder)
    files = [File.look_at(path, context.folder, request, reading) for path in paths]
    options = ReadOptions(**file_options(request), kind=request.kind, paths_allowed=False)
    members = defaultdict(list)
    for name, market in request.members.items():
        if not market.labels.departed:
            members[market.labels.file].append(name)
    reply, claims = Reply(), defaultdict(list)
    changed = []
    for file in files:
        if file.has_news(context.clock):
            changed.append(file)
        else:
            reply.files[file.label] = file.before
            for name in members[file.label]:
                claims[name].append(Found(file=file.label))
    parsers = [
        (file, partial(parse_contents, path=printable(str(file.path)), options=options))
        for file in changed
    ]
    last_taken = context.clock.last_final_day(request.calendar)
    for file, contents in zip(changed, parse_files(parsers, context), strict=True):
        if isinstance(contents, PriceFileError):
            for name in members[file.label]:
                claims[name].append(Found(failure=str(contents), file=file.label))
            if not members[file.label]:
                reply.unreadable[file.label] = str(contents)
            continue
        source = source_name(file.label, request)
        for name, closes in contents.series.items():
            incoming = offer_history(name, closes, source, request, context)
            claims[name].append(Found(incoming, file=file.label))
        for name, reason in contents.refused.items():
            claims[name].append(Found(failure=reason, file=file.label))
        unread_from = first_unread_day(contents.series.values(), last_taken)
        reply.files[file.label] = FileRecord(stamp=file.stamp, unread_from=unread_from)
        reply.remarks += contents.remarks
    for name, (found, *others) in claims.items():
        if others:
            places = " and by ".join(sorted(claim.file for claim in (found, *others)))
            reason = f"its name is claimed by {places}; keep one of them"
            found = Found(failure=reason, file=found.file, is_joined=True)
        reply.markets[name] = found
    return reply


def parse_contents(content: bytes, path: str, options: ReadOptions) -> Contents:
    """Parse a file's bytes. This runs on a worker."""
    file = parse_file(content, path, options)
    series = {series.name: Closes.from_series(series.closes) for series in file.series}
    return Contents(series, file.refused, remarks_on(path, file))


FILES = Source("files", read_universes, universe_keys={"files": ConfigPath, **FILE_OPTIONS})
