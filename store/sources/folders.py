"""List the price files that a path, a folder or a glob stands for."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from store.errors import PriceFileError
from store.sources.files.paths import key_and_value, printable, stem_of
from store.sources.naming import names_from_folders, says_nothing

# In a folder, a file with another extension is taken for notes or leftovers.
SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")  # fmt: skip  # noqa: E501
MOST_FILES = 100_000
_HIDDEN = (".", "~$")  # Excel's lock files start with ~$.


class FoundFile(NamedTuple):
    """A file that was listed. It is a tuple because a night may make a hundred thousand of them."""

    path: str
    """Where to open it. Only this field can hold bytes that are not UTF-8."""
    label: str
    """Its path for messages and records: relative to the base folder, and with forward slashes."""
    name: str | None
    """What to pass to `parse_file`: the name that its folder gives to its series, if any."""
    size: int
    modified_ns: int
    changed_ns: int


def list_files(
    pattern: Path, base: Path | None = None, *, known: Collection[str] = ()
) -> list[FoundFile]:
    """List the price files of a path, a folder or a glob, in order of their paths.

    `base` is the folder that labels start from. Its own name is never read as a glob.
    `known` are the markets that these files gave before, so that they keep their names.
    Raise a PriceFileError if there is no file, or more than MOST_FILES.
    """
    paths = _find(pattern, base)
    searched = str(pattern) if pattern.is_dir() else None
    return describe_files(paths, base, searched=searched, known=known)


def list_paths(
    given: Sequence[Path], *, known: Collection[str] = (), join_equal_names: bool = True
) -> tuple[list[FoundFile], list[str]]:
    """List the files, folders and globs of a command line. Return the files, and any failures.

    A file that is reached twice is listed once. With `join_equal_names`, old/SPX.csv and
    new/SPX.csv keep the name SPX, because someone chose to pass both. Without it they take their
    folders' names, as in a universe.
    """
    failures: list[str] = []
    files: dict[str, FoundFile] = {}
    for path in given:
        is_glob = bool(re.search(r"[*?[]", str(path))) and not os.path.lexists(path)
        try:
            if is_glob or os.path.isdir(path):  # noqa: PTH112
                found = list_files(path, known=known)
            else:
                found = [_describe(str(path), "", None)]
        except PriceFileError as error:
            failures.append(str(error))
            continue
        for file in found:
            files.setdefault(os.path.realpath(file.path), file)
    # Files that come from different arguments may share a name too.
    names = names_from_folders([file.path for file in files.values()], known=known)
    listed = []
    for file, name in zip(files.values(), names, strict=True):
        keeps_name = join_equal_names and "=" not in file.path
        if file.name is None and (says_nothing(stem_of(file.path)) or not keeps_name):
            file = file._replace(name=name)
        listed.append(file)
    return listed, failures


def describe_files(
    paths: list[str],
    base: Path | None = None,
    *,
    searched: str | None = None,
    known: Collection[str] = (),
) -> list[FoundFile]:
    """Describe files that are read together. `searched` is the folder in which they were found."""
    prefix = f"{base}{os.sep}" if base else ""
    names = names_from_folders(paths, searched, known)
    return [_describe(path, prefix, name) for path, name in zip(paths, names, strict=True)]


def describe_file(path: Path, base: Path) -> FoundFile:
    """Describe a file that is read by itself."""
    return _describe(str(path), f"{base}{os.sep}", None)


def _describe(path: str, prefix: str, name: str | None) -> FoundFile:
    label = printable(path.removeprefix(prefix)).replace(os.sep, "/")
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:  # Reading the file will fail too, and report the cause.
        return FoundFile(path, label, name, -1, -1, -1)
    return FoundFile(path, label, name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def find_files(pattern: Path, base: Path | None = None) -> list[Path]:
    """Return just the paths of the files that `list_files` lists."""
    return [Path(path) for path in _find(pattern, base)]


def _find(pattern: Path, base: Path | None) -> list[str]:
    try:
        if pattern.is_file():
            return [str(pattern)]
        found = _search(str(pattern), set()) if pattern.is_dir() else _match(pattern, base)
        paths = sorted(islice(found, MOST_FILES + 1))
    except OSError as error:
        place = printable(error.filename or pattern)
        raise PriceFileError(f"cannot list {place}: {error.strerror}") from error
    if not paths:
        raise PriceFileError(f"there is no price file at {printable(pattern)}")
    if len(paths) > MOST_FILES:
        raise PriceFileError(
            f"{printable(pattern)} exceeds the limit of {MOST_FILES:,} files; move the old ones "
            "away once they are stored, or merge them into fewer"
        )
    return paths


def _match(pattern: Path, base: Path | None) -> Iterable[str]:
    root = base if base and pattern.is_relative_to(base) else Path(pattern.anchor)
    escaped = str(Path(glob.escape(str(root))) / pattern.relative_to(root))
    for path in glob.iglob(escaped, recursive=True):  # noqa: PTH207
        if not os.path.basename(path).startswith(_HIDDEN) and os.path.isfile(path):  # noqa: PTH113, PTH119
            yield path


def _search(folder: str, visited: set[str]) -> Iterator[str]:
    """Yield the price files of a folder and of its key=value subfolders.

    Other subfolders are searched only if the folder has no prices of its own, because beside
    price files they usually hold archives or backups.
    """
    real_path = os.path.realpath(folder)
    if real_path in visited:  # A symbolic link leads back here.
        return
    visited.add(real_path)
    partitions, others, has_files = [], [], False
    with os.scandir(folder) as entries:
        for entry in entries:
            path = entry.name if folder == "." else entry.path
            if entry.name.startswith(_HIDDEN):
                continue
            if entry.is_file() and _looks_like_prices(entry.name.lower()):
                has_files = True
                yield path
            elif entry.is_dir() and key_and_value(entry.name):
                partitions.append(path)
            elif entry.is_dir() and not entry.name.startswith("_"):  # Such as Spark's _temporary.
                others.append(path)
    for subfolder in sorted(partitions if has_files or partitions else others):
        yield from _search(subfolder, visited)


def _looks_like_prices(name: str) -> bool:
    return name.endswith(SUFFIXES) and not name.startswith(("readme", "license"))
