"""What the two file sources share: telling which files have changed, and parsing those."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from jobs.clock import Clock
from jobs.sources.interface import Context, Request
from jobs.sources.key_types import FILE_OPTIONS
from store.errors import PriceFileError
from store.prices.closes import Closes, date_of
from store.repository.catalog import FileRecord
from store.sources.files import PriceFile, read_content

Parsed = TypeVar("Parsed")

# One task parses several files, since a task costs about as much as parsing a small file.
FILES_PER_TASK = 64
BYTES_PER_TASK = 8_000_000


@dataclass(frozen=True)
class File:
    """A price file as it is on disk tonight."""

    path: Path
    label: str
    """Its path from the config's folder, which stays the same when the project moves."""
    size: int
    stamp: str
    """Changes whenever the file does, or the way in which it is read."""
    before: FileRecord
    """What an earlier night noted of it."""

    @classmethod
    def look_at(cls, path: Path, folder: Path, request: Request, reading: str) -> "File":
        """Describe a file without opening it. `reading` stands for how the request reads it."""
        label = label_of(path, folder)
        before = request.files.get(label, _NEVER_READ)
        try:
            status = path.stat()
        except OSError:  # Reading the file will fail too, and name the cause.
            return cls(path, label, 0, "", before)
        # A copy can keep the modification time, but not the change time.
        facts = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {reading}"
        return cls(path, label, status.st_size, short_hash(facts.encode()), before)

    def has_news(self, clock: Clock) -> bool:
        """Whether the file has changed, or has rows that were too late for an earlier night."""
        if not self.stamp or self.stamp != self.before.stamp:
            return True
        unread_from = self.before.unread_from
        return unread_from is not None and unread_from <= (clock.as_of or date.max)


_NEVER_READ = FileRecord()


def label_of(path: Path, folder: Path) -> str:
    label = str(path).removeprefix(f"{folder}{os.sep}").replace(os.sep, "/")
    return printable(label)


def printable(path: str) -> str:
    """Spell out the bytes of a file name that are not UTF-8, which no store or message can hold."""
    return os.fsencode(path).decode(errors="backslashreplace")


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def file_options(request: Request) -> dict[str, Any]:
    return {key: request.keys[key] for key in FILE_OPTIONS if key in request.keys}


def source_name(label: str, request: Request) -> str:
    """Name a file with the options that choose its closes, for a market's `Fingerprint`."""
    options = (f"{key}={value}" for key, value in file_options(request).items())
    return " ".join(["file", label, *options])


def way_of_reading(request: Request) -> str:
    """Sum up the config values that decide what a request takes from a file."""
    values = file_options(request), request.kind, request.calendar, sorted(request.ignored)
    return short_hash(repr(values).encode())


def first_unread_day(series: Iterable[Closes], last_taken: int) -> date | None:
    """Return the first day after `last_taken` on which any of the series has a close."""
    later = (closes.days[closes.days > last_taken] for closes in series)
    first = min((days[0] for days in later if len(days)), default=None)
    return None if first is None else date_of(first)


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


@dataclass(frozen=True)
class _ParseJob(Generic[Parsed]):
    parse: Callable[[bytes], Parsed]
    content: bytes | PriceFileError


def parse_files(
    parsers: Sequence[tuple[File, Callable[[bytes], Parsed]]], context: Context
) -> Iterator[Parsed | PriceFileError]:
    """Yield what each parser makes of its file's bytes, or why the file cannot be read.

    The bytes are read here and parsed on the workers, which may have no access to the disk.
    """
    bundles: list[list[tuple[File, Callable[[bytes], Parsed]]]] = []
    size = 0
    for file, parse in parsers:
        if not bundles or len(bundles[-1]) == FILES_PER_TASK or size > BYTES_PER_TASK:
            bundles.append([])
            size = 0
        bundles[-1].append((file, parse))
        size += file.size
    tasks = (
        [_ParseJob(parse, _or_error(partial(read_content, file.path))) for file, parse in bundle]
        for bundle in bundles
    )
    for results in context.workers.map(_parse_bundle, tasks, count=len(bundles), is_light=True):
        yield from results


def _parse_bundle(jobs: Sequence[_ParseJob[Parsed]]) -> list[Parsed | PriceFileError]:
    return [
        _or_error(partial(job.parse, job.content))
        if isinstance(job.content, bytes)
        else job.content
        for job in jobs
    ]


def _or_error(action: Callable[[], Parsed]) -> Parsed | PriceFileError:
    try:
        return action()
    except PriceFileError as error:
        return PriceFileError(printable(str(error)))
