"""What the two file sources share: telling which files are changed or half-written, and parsing."""

import codecs
import hashlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from jobs.clock import Clock
from jobs.sources.interface import Context, Request
from store.errors import PriceFileError
from store.prices.closes import date_of
from store.prices.records import Finding
from store.repository.records.sources import FileRecord
from store.sources.files import LastRow, PriceFile, read_content
from store.sources.folders import FoundFile

Parsed = TypeVar("Parsed")

# One task parses several files, since a task costs about as much as parsing a small file.
FILES_PER_TASK = 32
BYTES_PER_TASK = 8_000_000


_GZIP = b"\x1f\x8b"


class File(NamedTuple):
    """A price file as it is on disk tonight, with what an earlier night noted of it."""

    found: FoundFile
    stamp: str
    """Changes whenever the file does, or the way in which it is read."""
    before: FileRecord

    @classmethod
    def of(cls, found: FoundFile, options: str, before: FileRecord) -> Self:
        """`options` is the `options_digest` of the request."""
        # A copy can keep the modification time, but not the change time.
        facts = f"{found.size} {found.modified_ns} {found.changed_ns} {options}"
        return cls(found, short_hash(facts), before)

    @property
    def label(self) -> str:
        """Its path from the config's folder, which stays the same when the project moves."""
        return self.found.label

    def has_news(self, clock: Clock) -> bool:
        """Whether the file has changed, or has rows that were too late for an earlier night."""
        unread_from = self.before.unread_from
        has_unread_rows = unread_from is not None and unread_from <= (clock.as_of or date.max)
        return self.stamp != self.before.stamp or has_unread_rows


@dataclass(frozen=True)
class Read(Generic[Parsed]):
    """The result of reading a file."""

    file: File
    result: Parsed | PriceFileError
    record: FileRecord
    """What to note of the file's bytes. The source adds what it has learnt of their meaning."""


def short_hash(content: bytes | str) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:12]


def source_name(label: str, request: Request) -> str:
    """Name a file with the options that choose its closes, for a market's `Fingerprint`."""
    options = (f"{key}={value}" for key, value in request.file_options.items())
    return " ".join(["file", label, *options])


def options_digest(request: Request) -> str:
    """Sum up the config values that decide what a request takes from a file."""
    values = request.kind, request.calendar, request.file_options, sorted(request.ignored)
    return short_hash(repr(values))


def first_day_after(days: NDArray[np.integer], last_final: int) -> date | None:
    """Return the first of `days` whose close is not final tonight, if there is one."""
    later = days[days > last_final]
    return date_of(later.min()) if len(later) else None


def remarks_on(path: object, file: PriceFile) -> list[str]:
    """Return the reader's warnings about a file, and a line on the rows that it skipped."""
    remarks = list(file.warnings)
    if file.skipped:
        first = file.skipped[0]
        remarks.append(
            f"{path}: skipped {len(file.skipped)} row(s), first on line {first.line}: "
            f"{first.reason}"
        )
    return remarks


def new_remarks(file: File, record: FileRecord, remarks: list[str]) -> tuple[list[str], str]:
    """Return the remarks on a file, unless they were made last time, and a hash to note them by."""
    if record.cut_short:
        waits = "its last row has no newline, so it waits until the file is seen again unchanged"
        remarks = [*remarks, f"{file.label}: {waits}"]
    said = short_hash(repr(remarks)) if remarks else ""
    return [] if said == file.before.remarks else remarks, said


def cut_row_finding(label: str, row: LastRow) -> Finding:
    detail = (
        f"its close of {row.value:.10g} on {row.day} is from the last row of {label}, which has no "
        "newline, so it may be cut short. If it is, correct the file"
    )
    return Finding(code="cut-row", detail=detail, day=row.day)


def parse_files(
    parsers: Sequence[tuple[File, Callable[[bytes], Parsed]]], context: Context
) -> Iterator[Read[Parsed]]:
    """Run each parser on its file's bytes, and yield the results in order.

    The bytes are read here and parsed on the workers, which may have no access to the disk.
    """
    bundles = _bundles(parsers)
    records: deque[FileRecord] = deque()

    def load(file: File, parse: Callable[[bytes], Parsed]) -> _ParseJob[Parsed]:
        content, record = _load(file)
        records.append(record)
        return _ParseJob(parse, content)

    tasks = ([load(file, parse) for file, parse in bundle] for bundle in bundles)
    results = context.workers.map(_parse_bundle, tasks, count=len(bundles), is_light=True)
    for bundle, parsed in zip(bundles, results, strict=True):
        for (file, _), result in zip(bundle, parsed, strict=True):
            yield Read(file, result, records.popleft())


def _bundles(parsers: Sequence[tuple[File, Parsed]]) -> list[list[tuple[File, Parsed]]]:
    bundles: list[list[tuple[File, Parsed]]] = []
    size = 0
    for file, parse in parsers:
        if not bundles or len(bundles[-1]) == FILES_PER_TASK or size > BYTES_PER_TASK:
            bundles.append([])
            size = 0
        bundles[-1].append((file, parse))
        size += file.found.size
    return bundles


def _load(file: File) -> tuple[bytes | PriceFileError, FileRecord]:
    """Read a file's bytes, leaving out a last row that may be incomplete."""
    try:
        content = read_content(file.found.path)
    except PriceFileError as error:
        return error, file.before.unread()
    is_complete = ends_in_newline(content)
    if file.before.ends_in_newline and not is_complete:
        whole_rows, digest = without_last_line(content), short_hash(content)
        if (whole_rows != content or not content) and digest != file.before.cut_short:
            return whole_rows, FileRecord(ends_in_newline=True, cut_short=digest)
    return content, FileRecord(stamp=file.stamp, ends_in_newline=is_complete)


@dataclass(frozen=True)
class _ParseJob(Generic[Parsed]):
    parse: Callable[[bytes], Parsed]
    content: bytes | PriceFileError


def _parse_bundle(jobs: Sequence[_ParseJob[Parsed]]) -> list[Parsed | PriceFileError]:
    results: list[Parsed | PriceFileError] = []
    for job in jobs:
        try:
            content = job.content
            results.append(job.parse(content) if isinstance(content, bytes) else content)
        except PriceFileError as error:
            results.append(error)
    return results


def ends_in_newline(content: bytes) -> bool:
    """Whether this is text whose last line is complete."""
    newline = _newline(content)
    return newline is not None and content.endswith((newline, b"\r"))


def without_last_line(content: bytes) -> bytes:
    """Drop a last line that has no newline. Workbooks and other binary files stay whole."""
    newline = _newline(content)
    if newline is None or ends_in_newline(content):
        return content
    lines, found, _ = content.rpartition(newline if newline in content else b"\r")
    return lines + found


def _newline(content: bytes) -> bytes | None:
    """Return the bytes that end a line, or None if the content is not text."""
    if content.startswith(codecs.BOM_UTF16_LE):
        return "\n".encode("utf-16-le")
    if content.startswith(codecs.BOM_UTF16_BE):
        return "\n".encode("utf-16-be")
    return None if content.startswith(_GZIP) or b"\0" in content[:1024] else b"\n"
