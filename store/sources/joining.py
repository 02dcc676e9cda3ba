"""Join the rows of many files, such as one for each day or year, into each market's closes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.plausibility import check_history, cite_lines
from store.sources.files.result import PriceFile, Rows, SmallIntegers, as_pandas
from store.sources.files.table import Floats, Integers

MOST_ROWS = 150_000_000
# Up to this many days with two closes are corrections, however short the series is.
_FEW_DAYS = 5


RowArrays = tuple[Integers, Floats, SmallIntegers, SmallIntegers]


@dataclass(frozen=True, eq=False)
class JoinedSeries:
    """One market's closes from all files. A day with two different closes appears twice."""

    name: str
    days: Integers
    """Ascending, and counted from 1970-01-01."""
    values: Floats
    lines: SmallIntegers
    origins: SmallIntegers
    """For each close, the position of its file in `labels`."""
    labels: Sequence[str] = field(repr=False)
    """All files that were joined, whether or not they hold this market."""
    holders: SmallIntegers = field(repr=False)
    """The positions in `labels` of the files that hold this market, even if only as a repeat."""

    @property
    def files(self) -> list[str]:
        """Return the labels of the files that hold this market, in the order they were given."""
        return [self.labels[number] for number in self.holders.tolist()]

    @cached_property
    def closes(self) -> pd.Series:
        return as_pandas(self.name, self.days, self.values)

    def cite(self, positions: Sequence[int]) -> str:
        """Say where one or two closes stand: by line, and also by file if there are several."""
        if len(self.holders) == 1:
            return cite_lines([self.lines[at] for at in positions])
        places = (f"line {self.lines[at]} of {self.labels[self.origins[at]]}" for at in positions)
        return " and ".join(places)

    def keep(self, chosen: Integers | slice) -> "JoinedSeries":
        """Return the series with only the chosen closes."""
        return replace(
            self,
            days=self.days[chosen],
            values=self.values[chosen],
            lines=self.lines[chosen],
            origins=self.origins[chosen],
        )


@dataclass(frozen=True)
class RefusedSeries:
    error: PriceFileError
    files: list[str]


@dataclass
class Joined:
    """Each market that the files name is in exactly one of these, in order of appearance."""

    series: dict[str, JoinedSeries] = field(default_factory=dict)
    refused: dict[str, RefusedSeries] = field(default_factory=dict)
    blank: dict[str, list[str]] = field(default_factory=dict)
    """The markets without any value, and the files that name them."""


def join_files(
    files: Iterable[tuple[str, PriceFile]],
    options: ReadOptions,
    *,
    earlier: Mapping[str, str] | None = None,
) -> Joined:
    """Join files, each given with its label, that were read with `in_parts=True`.

    The same close twice is one close. Two different closes for a day are both kept, for the price
    checks to hold as a conflict. A market is refused alone if its files disagree on many days, if
    one of them refused it, or if its joined history is not daily levels.

    `earlier` gives, for a stored market, a file that holds it and is not being read again.
    Raise a PriceFileError past MOST_ROWS, or if `where` matched no row of any file.
    """
    collector = _Collector()
    for label, file in files:
        collector.add(label, file)
    if collector.no_match and len(collector.no_match) == len(collector.labels) and not earlier:
        raise PriceFileError(collector.no_match[0])

    joined = Joined(refused=collector.refused)
    for series in collector.series():
        name = series.name
        if name in joined.refused:
            joined.refused[name].files.extend(series.files)
            continue
        try:
            if name in collector.field_names:
                _refuse_several_files(series, (earlier or {}).get(name))
            series = _in_date_order(series)
            _check(series, collector, options)
            joined.series[name] = series
        except PriceFileError as error:
            joined.refused[name] = RefusedSeries(error, series.files)
    for name, labels in collector.blank.items():
        if name not in joined.series and name not in joined.refused:
            joined.blank[name] = labels
    return joined


class _Collector:
    """Gathers the rows of the files, and what each says about its series."""

    def __init__(self) -> None:
        self.labels: list[str] = []
        self.paths: list[str] = []
        self.has_one_series: list[bool] = []
        self.refused: dict[str, RefusedSeries] = {}
        self.blank: dict[str, list[str]] = {}
        self.field_names: set[str] = set()
        self.no_match: list[str] = []
        self._rows = Regrouper()
        self._row_count = 0

    def add(self, label: str, file: PriceFile) -> None:
        rows = file.rows
        self._row_count += len(rows)
        if self._row_count > MOST_ROWS:
            raise PriceFileError(
                f"the files up to {label} exceed the limit of {MOST_ROWS:,} rows in one run; "
                "add them a few years at a time"
            )
        self.labels.append(label)
        self.paths.append(file.path)
        self.has_one_series.append(len(rows.names) + len(file.refused) + len(file.blank) == 1)
        for name, reason in file.refused.items():
            self.refused.setdefault(name, RefusedSeries(PriceFileError(reason), [])).files.append(
                label
            )
        for name in file.blank:
            self.blank.setdefault(name, []).append(label)
        if file.named_by_field:
            self.field_names.update(rows.names)
        if file.no_match:
            self.no_match.append(file.no_match)
        self._rows.add(rows)

    def series(self) -> Iterator[JoinedSeries]:
        for name, (days, values, lines, origins) in self._rows.by_market():
            yield JoinedSeries(name, days, values, lines, origins, self.labels, _distinct(origins))


def _distinct(ascending: SmallIntegers) -> SmallIntegers:
    if ascending[0] == ascending[-1]:
        return ascending[:1]
    return ascending[np.diff(ascending, prepend=-1) > 0]


def _refuse_several_files(series: JoinedSeries, earlier_file: str | None) -> None:
    files = list(dict.fromkeys([*filter(None, [earlier_file]), *series.files]))
    if len(files) > 1:
        raise PriceFileError(
            f"{files[0]} and {files[1]} both call their series {quoted(series.name)}, which does "
            f"not say whose prices they are; {setting('symbol_column')} to the column that does, "
            "or head the prices 'close' to name each series after its file"
        )


def _in_date_order(series: JoinedSeries) -> JoinedSeries:
    """Sort by day, and drop exact repeats. Refuse a series with too many conflicts."""
    if (series.days[1:] > series.days[:-1]).all():
        return series
    by_close = np.lexsort([series.values, series.days])
    days, values = series.days[by_close], series.values[by_close]
    same_day = days[1:] == days[:-1]
    is_repeat = np.r_[False, same_day & (values[1:] == values[:-1])]
    shared_days = len(np.unique(days[1:][same_day]))
    kept = np.sort(by_close[~is_repeat])
    series = series.keep(kept[np.argsort(series.days[kept], kind="stable")])
    if len(series.holders) > 1:  # The reader has already judged the conflicts within a lone file.
        _refuse_many_conflicts(series, shared_days)
    return series


def _refuse_many_conflicts(series: JoinedSeries, shared_days: int) -> None:
    """Refuse if closes differ on over a few days, and on over a tenth of the days given twice."""
    conflicts = np.flatnonzero(series.days[1:] == series.days[:-1])
    between_files = conflicts[series.origins[conflicts] != series.origins[conflicts + 1]]
    count = len(np.unique(series.days[between_files]))
    if count > max(_FEW_DAYS, shared_days // 10):
        at = between_files[0]
        first, second = (series.labels[series.origins[n]] for n in (at, at + 1))
        raise PriceFileError(
            f"files give different closes for {quoted(series.name)} on {count:,} days, such as "
            f"{first} and {second} on {np.datetime64(int(series.days[at]), 'D')}; keep one of them"
        )
    count = len(np.unique(series.days[conflicts]))
    if count > max(_FEW_DAYS, (len(series.days) - len(conflicts)) // 2):
        at = conflicts[0]
        raise PriceFileError(
            f"{quoted(series.name)} has several closes on most days, as on "
            f"{series.cite([at, at + 1])}; {setting('where')} to keep only some rows, or "
            f"{setting('symbol_column')} to the column that tells securities apart"
        )


def _check(series: JoinedSeries, collector: _Collector, options: ReadOptions) -> None:
    first_file = series.holders[0]
    alone = collector.has_one_series[first_file]
    try:
        check_history(series.name, series.days, series.values, options, series.cite, alone=alone)
    except PriceFileError as error:
        if len(series.holders) > 1:
            raise
        raise type(error)(f"{collector.paths[first_file]}: {error}") from None


"""The days, values and lines of a market's rows, and the position of each row's file."""


@dataclass(frozen=True)
class _Part:
    """The rows of one file, ordered by series."""

    origin: int
    """The file's position among all files."""
    markets: SmallIntegers
    """The number of each series' market."""
    sizes: SmallIntegers
    """How many rows each series has."""
    days: SmallIntegers
    values: Floats
    lines: SmallIntegers


class Regrouper:
    """Keeps just the arrays of each file, so that its thousands of names can be freed."""

    def __init__(self) -> None:
        self._markets: dict[str, int] = {}
        self._parts: list[_Part] = []
        self._last_names: list[str] = []

    def add(self, rows: Rows) -> None:
        """Take the rows of the next file."""
        markets, sizes = self._number(rows.names), np.diff(rows.bounds()).astype(np.int32)
        part = _Part(len(self._parts), markets, sizes, rows.days, rows.values, rows.lines)
        self._parts.append(part)

    def _number(self, names: list[str]) -> SmallIntegers:
        """Return the number of each market. A file names a market only once."""
        if self._parts and names == self._last_names:
            return self._parts[-1].markets
        self._last_names, markets = names, self._markets
        return np.array([markets.setdefault(name, len(markets)) for name in names], np.int32)

    def by_market(self) -> Iterator[tuple[str, RowArrays]]:
        """Yield each market's rows in the order of their files. This can be done only once."""
        file_counts = np.zeros(len(self._markets), np.int64)
        for part in self._parts:
            file_counts[part.markets] += 1
        found: dict[int, RowArrays] = {}
        to_merge = []
        while self._parts:
            part = self._parts.pop()
            if (file_counts[part.markets] == 1).all():
                found.update(_as_they_are(part))
            else:
                to_merge.append(part)
        found.update(_merge(to_merge, len(self._markets)))
        for name, market in self._markets.items():
            yield name, found.pop(market)


def _as_they_are(part: _Part) -> Iterator[tuple[int, RowArrays]]:
    """Yield the markets of a file that shares none with another, without copying their values."""
    ends = part.sizes.cumsum().tolist()
    for market, end, size in zip(part.markets.tolist(), ends, part.sizes.tolist(), strict=True):
        own, origins = slice(end - size, end), np.broadcast_to(np.int32(part.origin), size)
        yield market, (part.days[own].astype(np.int64), part.values[own], part.lines[own], origins)


def _merge(parts: list[_Part], market_count: int) -> Iterator[tuple[int, RowArrays]]:
    """Yield the rows of each market of `parts`, which are listed from the last file to the first.

    It is a counting sort: each file's rows are copied straight to their final places, and freed.
    """
    counts = np.zeros(market_count, np.int64)
    for part in parts:
        counts[part.markets] += part.sizes
    ends, total = counts.cumsum(), counts.sum()
    next_free = ends - counts
    days, values = np.empty(total, np.int64), np.empty(total)
    lines, origins = np.empty(total, np.int32), np.empty(total, np.int32)
    while parts:
        part = parts.pop()
        shifts = next_free[part.markets] - (part.sizes.cumsum() - part.sizes)
        places = np.arange(len(part.days)) + np.repeat(shifts, part.sizes)
        days[places], values[places] = part.days, part.values
        lines[places], origins[places] = part.lines, part.origin
        next_free[part.markets] += part.sizes
    for market in np.flatnonzero(counts).tolist():
        own = slice(ends[market] - counts[market], ends[market])
        yield market, (days[own], values[own], lines[own], origins[own])
