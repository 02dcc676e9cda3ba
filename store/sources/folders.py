"""List the price files that a path, a folder or a glob stands for, and name them.

A file that does not name its series itself, by a symbol or a header, gives it the file's name. In
a layout such as AAA/daily.csv, it gives the folder's name.
"""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from fnmatch import fnmatch
from itertools import islice, takewhile
from pathlib import Path, PurePath
from typing import NamedTuple

from store.errors import PriceFileError
from store.sources.files.paths import (
    folder_columns,
    folder_symbol,
    key_and_value,
    printable,
    stem_of,
)
from store.sources.files.vocabulary import Field, fold, read_label

# In a folder, a file with another extension is taken for notes or leftovers.
SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")  # fmt: skip  # noqa: E501
MOST_FILES = 100_000
_HIDDEN = (".", "~$")  # Excel's lock files start with ~$.


Parts = tuple[str, ...]

# A year, a quarter, a month or a day: 2024, 2024Q1, 2024-01, 20240102, or 01 below a year.
_PERIOD = re.compile(r"(?i)(19|20)\d\d([-_.]?(q[1-4]|[01]\d([-_.]?[0-3]\d)?))?|[0-3]?\d|q[1-4]")
# File names that say nothing about the market, such as those of Spark, DuckDB and Arrow.
_ANONYMOUS = re.compile(
    r"(?i)(part|data|chunk)[-_.]\d.*|[0-9a-f]{32}.*|data|daily|eod|history|prices?|closes?|1d"
)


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
    pattern: Path,
    base: Path | None = None,
    *,
    known: Collection[str] = (),
    fed_by: Collection[str] = (),
) -> list[FoundFile]:
    """List the price files of a path, a folder or a glob, in order of their paths.

    `base` is the folder that labels start from. Its own name is never read as a glob.
    `known` are the markets that these files gave before, so that they keep their names.
    `fed_by` has, for each of them, the label of the file that gave its latest close.
    Raise a PriceFileError if there is no file, or more than MOST_FILES.
    """
    paths = _find(pattern, base, fed_by)
    names = _names_from_folders(paths, str(pattern) if pattern.is_dir() else None, known)
    return [_describe(path, base, name) for path, name in zip(paths, names, strict=True)]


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
                found = [_describe(str(path), None, None)]
        except PriceFileError as error:
            failures.append(str(error))
            continue
        for file in found:
            files.setdefault(os.path.realpath(file.path), file)
    # Files that come from different arguments may share a name too.
    names = _names_from_folders([file.path for file in files.values()], known=known)
    listed = []
    for file, name in zip(files.values(), names, strict=True):
        keeps_name = join_equal_names and "=" not in file.path
        if file.name is None and (says_nothing(stem_of(file.path)) or not keeps_name):
            file = file._replace(name=name)
        listed.append(file)
    return listed, failures


def describe_file(path: Path, base: Path) -> FoundFile:
    """Describe a file that is read by itself."""
    return _describe(str(path), base, None)


def _label(path: str, base: Path | None) -> str:
    return printable(path.removeprefix(f"{base}{os.sep}" if base else "")).replace(os.sep, "/")


def _describe(path: str, base: Path | None, name: str | None) -> FoundFile:
    label = _label(path, base)
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:  # Reading the file will fail too, and report the cause.
        return FoundFile(path, label, name, -1, -1, -1)
    return FoundFile(path, label, name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def find_files(pattern: Path, base: Path | None = None) -> list[Path]:
    """Return just the paths of the files that `list_files` lists."""
    return [Path(path) for path in _find(pattern, base)]


def would_list(pattern: Path, path: Path, base: Path, fed_by: Collection[str]) -> bool:
    """Tell whether `list_files` would list a file at `path`, whose folder must exist."""
    if path.name.startswith(_HIDDEN) or pattern.is_file():
        return path.resolve() == pattern.resolve()
    if pattern.is_dir():
        is_named = _looks_like_prices(path.name.lower())
        folders: Iterable[str] = (name for name, _ in _search(str(pattern), set(), base, fed_by))
    else:
        is_named = fnmatch(path.name, pattern.name)
        folders = _glob(pattern if pattern.name == "**" else pattern.parent, base)
    return is_named and os.path.realpath(path.parent) in map(os.path.realpath, folders)


def _find(pattern: Path, base: Path | None, fed_by: Collection[str] = ()) -> list[str]:
    try:
        if pattern.is_file():
            return [str(pattern)]
        if pattern.is_dir():
            searched = _search(str(pattern), set(), base, fed_by)
            found: Iterable[str] = (path for _, files in searched for path in files)
        else:
            found = filter(_is_visible_file, _glob(pattern, base))
        paths = sorted(islice(found, MOST_FILES + 1))
    except OSError as error:
        place = printable(error.filename or pattern)
        raise PriceFileError(
            f"cannot list {place}: {error.strerror}", code=f"{type(error).__name__}-{error.errno}"
        ) from error
    if not paths:
        raise PriceFileError(
            f"there is no price file at {printable(pattern)}", code="no-price-file"
        )
    if len(paths) > MOST_FILES:
        raise PriceFileError(
            f"{printable(pattern)} exceeds the limit of {MOST_FILES:,} files; move the old ones "
            "away once they are stored, or merge them into fewer",
            code="too-many-files",
        )
    return paths


def _glob(pattern: Path, base: Path | None) -> Iterator[str]:
    root = base if base and pattern.is_relative_to(base) else Path(pattern.anchor)
    escaped = str(Path(glob.escape(str(root))) / pattern.relative_to(root))
    return glob.iglob(escaped, recursive=True)  # noqa: PTH207


def _is_visible_file(path: str) -> bool:
    return not os.path.basename(path).startswith(_HIDDEN) and os.path.isfile(path)  # noqa: PTH113, PTH119


def _search(
    folder: str, visited: set[str], base: Path | None, fed_by: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield a folder with its price files, and then each subfolder that is searched."""
    real_path = os.path.realpath(folder)
    if real_path in visited:  # A symbolic link leads back here.
        return
    visited.add(real_path)
    files, partitions, others = [], [], []
    with os.scandir(folder) as entries:
        for entry in entries:
            path = entry.name if folder == "." else entry.path
            if entry.name.startswith(_HIDDEN):
                continue
            if entry.is_file() and _looks_like_prices(entry.name.lower()):
                files.append(path)
            elif entry.is_dir() and key_and_value(entry.name):
                partitions.append(path)
            elif entry.is_dir() and not entry.name.startswith("_"):  # Such as Spark's _temporary.
                others.append(path)
    yield folder, files
    if others and _are_archives(others, len(files) + len(partitions), folder, base, fed_by):
        others = []
    for subfolder in sorted(partitions + others):
        yield from _search(subfolder, visited, base, fed_by)


def _are_archives(
    subfolders: list[str], beside: int, folder: str, base: Path | None, fed_by: Collection[str]
) -> bool:
    """Tell whether to leave subfolders alone, given the count of files and partitions beside them.

    Beside prices they usually hold archives or backups. But a stray file must not hide folders that
    are named as tickers are, or those that most of the markets here have come from.
    """
    tickers = [name for name in map(os.path.basename, subfolders) if name.isupper()]
    if not beside or len(tickers) > beside:
        return False
    here, *below = (_label(path + os.sep, base) for path in (folder, *subfolders))
    from_here = [label.removeprefix(here) for label in fed_by if label.startswith(here)]
    tops = {label.removeprefix(here) for label in below}
    return 2 * sum(label.partition("/")[0] + "/" in tops for label in from_here) <= len(from_here)


def _looks_like_prices(name: str) -> bool:
    return name.endswith(SUFFIXES) and not name.startswith(("readme", "license"))


def _names_from_folders(
    paths: Sequence[str], searched: str | None = None, known: Collection[str] = ()
) -> list[str | None]:
    """Return for each file the name that a folder gives to its series, or None for its own name.

    A folder gives the name if it is a symbol=AAA folder, or if files of one name are in several
    folders. It also does if the file's name says nothing, as part-0 does, and the file was found
    below the `searched` folder or in a key=value folder. Folders of years or dates give no name.
    A name in `known` is kept, so that adding or deleting one file does not rename another's market.
    """
    parents = [path.rpartition(os.sep)[0] for path in paths]
    if searched and "=" not in searched and set(parents) == {searched}:
        return [None] * len(paths)  # The usual flat folder, which may hold thousands of files.
    places = list(zip(parents, map(stem_of, paths), strict=True))
    folders = _Folders(places, searched, set(known))
    return [folders.name_for(folder, stem) for folder, stem in places]


class _Folders:
    """The folders of files that are read together, and what their names could stand for."""

    def __init__(self, places: list[tuple[str, str]], searched: str | None, known: set[str]):
        self.known = known
        self.file_counts = Counter(folder for folder, _ in places)
        self.parts = _naming_parts([*self.file_counts, searched or ""])
        self.searched = None if searched is None else self.parts[searched]
        self.symbols = {
            folder: folder_symbol(folder_columns(f"{folder}/file")) for folder in self.file_counts
        }
        folders_by_stem = defaultdict(list)
        for folder, stem in places:
            folders_by_stem[stem].append(folder)
        # The names that folders take because they have a file name in common.
        self.distinct: dict[str, str] = {}
        self.shared_stems: set[str] = set()
        for stem, folders in folders_by_stem.items():
            if names := _tell_apart({folder: self.parts[folder] for folder in folders}):
                self.distinct |= names
                self.shared_stems.add(stem)

    def name_for(self, folder: str, stem: str) -> str | None:
        if stem in self.known:
            return None
        if symbol := self.symbols[folder]:
            # AAA_daily.csv names its market well enough by itself.
            return None if symbol != stem and symbol in re.split("[_ ]", stem) else symbol
        if folder in self.distinct and (stem in self.shared_stems or says_nothing(stem)):
            return self.distinct[folder] or None
        if not (parts := self.parts[folder]):
            return None
        if parts[-1] in self.known and (self.file_counts[folder] == 1 or says_nothing(stem)):
            return parts[-1]
        is_below = self.searched not in (None, parts)
        is_partition = "=" in folder.rpartition(os.sep)[2]
        return parts[-1] if (is_below or is_partition) and says_nothing(stem) else None


def says_nothing(stem: str) -> bool:
    """Tell whether a file name, such as part-0, daily or 2024, could be that of any market."""
    return bool(_ANONYMOUS.fullmatch(stem) or _PERIOD.fullmatch(stem))


def _naming_parts(folders: list[str]) -> dict[str, Parts]:
    """Return the names along each folder's path that could be a market's, the likeliest last."""
    paths = {folder: PurePath(folder).parts for folder in folders}
    # Beside a folder 7203, a folder 2002 is a ticker too, and not a year.
    above_tickers = {
        path[:depth]
        for path in paths.values()
        for depth, part in enumerate(path)
        if part.isdecimal() and not _PERIOD.fullmatch(part)
    }
    found = {}
    for folder, path in paths.items():
        names, codes = [], []
        for depth, part in enumerate(path):
            key, value = key_and_value(part) or ("", printable(part))
            if key and read_label(key).plain in (Field.NAME, Field.CODE) and fold(key) != "series":
                codes.append(value)
            elif value not in (os.sep, "..") and (
                path[:depth] in above_tickers or not _PERIOD.fullmatch(value)
            ):
                names.append(value)
        found[folder] = (*names, *codes)
    return found


def _tell_apart(parts_by_folder: dict[str, Parts]) -> dict[str, str]:
    """Name each folder by as little of its path as tells it from the others.

    Folders that differ only by year or date get no names, because they hold the same markets.
    """
    distinct = set(parts_by_folder.values())
    if len(distinct) == 1:
        return {}
    # AAA/raw and BBB/raw are AAA and BBB.
    same_ending = _common_length([parts[::-1] for parts in distinct])
    own = {parts: parts[: len(parts) - same_ending] for parts in distinct}
    by_last_part = defaultdict(list)
    for parts in own.values():
        by_last_part[parts[-1:]].append(parts)
    names: dict[Parts, str] = {}
    for rivals in by_last_part.values():
        # Beside us/BBB, the folders us/AAA and uk/AAA need both of their parts.
        start = _common_length(rivals) if len(rivals) > 1 else -1
        names |= {parts: "/".join(parts[start:]) for parts in rivals}
    return {folder: names[own[parts]] for folder, parts in parts_by_folder.items()}


def _common_length(paths: list[Parts]) -> int:
    """Count the leading parts that all paths have in common."""
    columns = zip(*paths, strict=False)
    return sum(1 for _ in takewhile(lambda column: len(set(column)) == 1, columns))
