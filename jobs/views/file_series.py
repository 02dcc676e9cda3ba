"""Read the series that `glks estimate` fits, joining those that are spread over several files."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from store.errors import NotDailyError, PriceFileError
from store.sources.bars import within_bar_limit
from store.sources.files import PriceFile, ReadOptions, read_file
from store.sources.folders import FoundFile, list_paths
from store.sources.joining import Joined, join
from store.sources.series import JoinedSeries

MOST_SKIPPED_SHOWN = 10
SCALE_ADVICE = ". To fit it as it is, give --scale: the rows in a long increment, such as 4"
# A file with fewer rows than this for each series can only be a part of a longer history.
FEWEST_ROWS_ALONE = 30


@dataclass
class FileContents:
    """The series in some files, and what went wrong in reading them."""

    files: dict[str, FoundFile]
    """The files that were found, by their labels."""
    failures: list[str]
    series: list[JoinedSeries] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files_with_warnings: set[str] = field(default_factory=set)
    long_files: set[str] = field(default_factory=set)
    """The files whose series are long enough to be fitted without the other files."""

    def subject(self, series: JoinedSeries) -> str:
        """Return what a message calls a series: its name, and its file if that helps."""
        has_own_file = len(self.files) > 1 and len(series.holders) == 1
        return f"{series.files[0]}: {series.name}" if has_own_file else series.name

    def add_failure(self, error: PriceFileError) -> None:
        failure = str(error) + SCALE_ADVICE * isinstance(error, NotDailyError)
        if failure not in self.failures[-1:]:  # A table's markets share a doubt about its zone.
            self.failures.append(failure)


def read_series(paths: Sequence[Path], options: ReadOptions) -> FileContents:
    """Read files, folders and globs. Series of one name are joined, unless their files disagree."""
    files, failures = list_paths(paths, join_equal_names=False)
    contents = FileContents({file.label: file for file in files}, failures)
    options = replace(options, in_parts=True)
    try:
        joined = join(within_bar_limit(_read_each(contents, options), files, options), options)
    except PriceFileError as error:
        contents.add_failure(error)
        return contents

    for label, warnings in joined.warnings.items():
        contents.warnings += warnings
        contents.files_with_warnings.add(label)
    for unusable in joined.unusable.values():
        contents.add_failure(unusable)
    # Two vendors' files of one market are different series, and so are two files with a column rv5.
    unjoined = {
        name: refusal
        for name, refusal in joined.refused.items()
        if len(refusal.files) > 1 and not contents.long_files.isdisjoint(refusal.files)
    }
    _take(joined, contents, (joined.series.keys() | joined.refused.keys()) - unjoined.keys())
    contents.warnings += [
        f"{labels[0]}: {name} has no values" for name, labels in joined.blank.items()
    ]
    to_read_again = {label for refusal in unjoined.values() for label in refusal.files}
    for file in files:
        if file.label in to_read_again:
            try:
                alone = read_file(file.path, options, name=file.name)
                _take(join([(file.label, alone)], options), contents, unjoined)
            except PriceFileError as error:
                contents.add_failure(error)

    given = set(paths)
    order = {label: number for number, label in enumerate(contents.files)}
    contents.series.sort(key=lambda series: order[series.labels[series.holders[0]]])
    contents.series = [_with_own_name(s, contents, given, options) for s in contents.series]
    return contents


def _read_each(contents: FileContents, options: ReadOptions) -> Iterator[tuple[str, PriceFile]]:
    for label, found in contents.files.items():
        try:
            file = read_file(found.path, options, name=found.name)
        except PriceFileError as error:
            contents.add_failure(error)
            continue
        contents.warnings += [*file.warnings, *_skipped_rows(file)]
        if file.warnings:
            contents.files_with_warnings.add(label)
        if len(file.rows) >= FEWEST_ROWS_ALONE * max(len(file.rows.names), 1):
            contents.long_files.add(label)
        yield label, file


def _skipped_rows(file: PriceFile) -> list[str]:
    skipped = file.skipped
    remarks = [f"skipped line {row.line}: {row.reason}" for row in skipped[:MOST_SKIPPED_SHOWN]]
    if len(skipped) > MOST_SKIPPED_SHOWN:
        remarks.append(f"skipped {len(skipped)} rows in all")
    return [f"{file.path}: {remark}" for remark in remarks]


def _take(joined: Joined, contents: FileContents, names: Collection[str]) -> None:
    """Add the named series to `contents`, or their failures if they were refused."""
    contents.series += [series for name, series in joined.series.items() if name in names]
    for name, refusal in joined.refused.items():
        if name in names:
            contents.add_failure(refusal.error)


def _with_own_name(
    series: JoinedSeries, contents: FileContents, given: set[Path], options: ReadOptions
) -> JoinedSeries:
    """Undo the naming of a series after its folder, if the user gave that file or folder.

    The output has a column for the file, so a/prices.csv and b/prices.csv can both be "prices".
    """
    file = contents.files[series.files[0]]
    is_named_by_folder = len(series.holders) == 1 and series.name == file.name
    is_given = not given.isdisjoint([Path(file.path), Path(file.path).parent])
    if is_named_by_folder and is_given and "=" not in file.path:
        names = read_file(file.path, options).rows.names
        return replace(series, name=names[0]) if len(names) == 1 else series
    return series
