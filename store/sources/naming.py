"""Decide when a file's series is named after its folder, as in AAA/daily.csv.

This matters only for a file that does not name its series itself, by a symbol or a header.
Such a series normally takes the file's name.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import PurePath

from store.sources.files.paths import (
    folder_columns,
    folder_symbol,
    key_and_value,
    printable,
    stem_of,
)
from store.sources.files.vocabulary import Field, fold, read_label

Parts = tuple[str, ...]

# A year, a quarter, a month or a day: 2024, 2024Q1, 2024-01, 20240102, or 01 below a year.
_PERIOD = re.compile(r"(?i)(19|20)\d\d([-_.]?(q[1-4]|[01]\d([-_.]?[0-3]\d)?))?|[0-3]?\d|q[1-4]")
# File names that say nothing about the market, such as those of Spark, DuckDB and Arrow.
_ANONYMOUS = re.compile(
    r"(?i)(part|data|chunk)[-_.]\d.*|[0-9a-f]{32}.*|data|daily|eod|history|prices?|closes?|1d"
)


def names_from_folders(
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
