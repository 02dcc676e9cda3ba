"""Read the files of `glks import`, and join them into each market's closes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from jobs.errors import UsageError
from jobs.sources.files import remarks_on
from store.errors import PriceFileError
from store.sources.bars import within_bar_limit
from store.sources.files import PriceFile, ReadOptions, read_file
from store.sources.folders import FoundFile, list_paths, says_nothing
from store.sources.joining import Joined, Known, join
from store.sources.series import JoinedSeries

MOST_FILES_DESCRIBED = 20


@dataclass
class FilesRead:
    """What the files hold.

    A file that the user named must be usable, except for single series of a file with several.
    Of a folder or a glob, whatever is usable is taken.
    """

    series: dict[str, JoinedSeries] = field(default_factory=dict)
    optional: set[str] = field(default_factory=set)
    """The markets that come from no file that the user named."""
    count: int = 0
    first_files: list[PriceFile] = field(default_factory=list)
    """The first few files, to show how they were understood."""
    warnings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def read_for_import(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    market: str | None,
    known: Collection[str],
    stored: Mapping[str, Known],
) -> FilesRead:
    """Read files, folders and globs. With `market`, each file gives one series under that name."""
    files, failures = list_paths(paths, known={name for name in known if not says_nothing(name)})
    if failures:
        raise PriceFileError(failures[0])
    given = set(map(str, paths))
    named = {file.label for file in files if file.path in given}
    options = replace(options, in_parts=True, paths_allowed=False)
    read = FilesRead()
    parts = within_bar_limit(_read_each(files, named, options, market, read), files, options)
    joined = join(parts, options, stored)
    _refuse_unusable_files(joined, named)
    read.series = joined.series
    read.warnings += chain.from_iterable(joined.warnings.values())
    read.left_out += dict.fromkeys(map(str, joined.errors))
    read.optional = {
        name
        for name, series in joined.series.items()
        if not named or named.isdisjoint(series.files)
    }
    return read


def _read_each(
    files: list[FoundFile],
    named: set[str],
    options: ReadOptions,
    market: str | None,
    read: FilesRead,
) -> Iterator[tuple[str, PriceFile]]:
    for found in files:
        try:
            file = read_file(found.path, options, name=found.name)
            file = _as_market(file, market) if market and len(file.rows) else file
        except PriceFileError as error:
            if found.label in named:
                raise
            read.left_out.append(str(error))
            continue
        read.count += 1
        read.warnings += remarks_on(file.path, file)
        if len(read.first_files) < MOST_FILES_DESCRIBED and not file.no_rows:
            read.first_files.append(file)
        yield found.label, file


def _as_market(file: PriceFile, market: str) -> PriceFile:
    """Return the file with one series, called `market`: the one of that name, or its only one."""
    if market in file.refused:
        raise file.refused[market]
    if market in file.blank:
        raise PriceFileError(f"{file.path}: {market} has no values", code="no-values")
    names = file.rows.names
    count = len(names) + len(file.refused)
    if market in names:
        return file.with_only(names.index(market), market)
    if count > 1:
        raise UsageError(f"{file.path} holds {count} series; pick one for {market} with --column")
    return file.with_only(0, market)


def _refuse_unusable_files(joined: Joined, named: set[str]) -> None:
    """Raise the refusal of a named file from which no series is left."""
    for label in named & joined.unusable.keys():
        raise joined.unusable[label]
    suspects = [refusal for refusal in joined.refused.values() if named.intersection(refusal.files)]
    if not suspects:
        return
    usable: set[str] = set()
    for series in joined.series.values():
        usable.update(series.files)
    for refusal in suspects:
        if named.intersection(refusal.files) - usable:
            raise refusal.error
