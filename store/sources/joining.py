"""The one way in: the rows of any source become each market's closes, and are checked here.

A source may come in many parts, such as a file for each day or year. No part is judged alone.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from store.errors import PriceFileError
from store.sources.bars import as_variances
from store.sources.files.doubts import describe_mismatch
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.paths import stem_of
from store.sources.plausibility import refuse_crowded_days, refuse_other_values, refuse_sparse
from store.sources.regrouping import Columns, Numbered, Regrouper
from store.sources.rows import Identifiers, Part
from store.sources.series import JoinedSeries
from store.sources.stamps import Exchanges, instants_of, live_quote

MOST_ROWS = 150_000_000


@dataclass(frozen=True)
class Known:
    """What the store knows of a market. A stored market may be halted, or become sparse."""

    kind: str
    file: str = ""
    """A file that holds it, and is not among the parts."""
    daily_column: str = ""
    """The column from which its daily files were read."""
    first_day: int | None = None
    """The day of its first close, if it is a member of the universe that is being read."""
    next_day: float = -np.inf
    """The day after its last close. Days of bars that are left out before it are no news."""


@dataclass(frozen=True)
class RefusedSeries:
    error: PriceFileError
    files: list[str]


@dataclass
class Joined:
    """Each market is in one of `series`, `refused` and `blank`, in order of appearance."""

    series: dict[str, JoinedSeries] = field(default_factory=dict)
    refused: dict[str, RefusedSeries] = field(default_factory=dict)
    blank: dict[str, list[str]] = field(default_factory=dict)
    """The markets without any value, and the parts that name them."""
    unusable: dict[str, PriceFileError] = field(default_factory=dict)
    """The parts that were left out because they do not fit the others."""
    warnings: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By the label of a part, the doubts that joining has raised about it."""
    daily_columns: dict[str, str] = field(default_factory=dict)
    """For each market that is in daily files, the column from which they are read."""

    @property
    def errors(self) -> list[PriceFileError]:
        return [*self.unusable.values(), *(refusal.error for refusal in self.refused.values())]


def join(
    parts: Iterable[tuple[str, Part]],
    options: ReadOptions,
    known: Mapping[str, Known] = {},
    *,
    may_be_constant: bool = False,
) -> Joined:
    """Join parts, each given with its label. A market that is refused costs no other.

    The same close twice is one close. Two different closes for a day are both kept, for the price
    checks to hold as a conflict.

    Raise a PriceFileError past MOST_ROWS, or if `where` matched no row of any file.
    """
    joiner = _Joiner(options, known, may_be_constant)
    for label, part in parts:
        joiner.add(label, part)
    return joiner.finish()


class _Joiner:
    def __init__(self, options: ReadOptions, known: Mapping[str, Known], may_be_constant: bool):
        self.options, self.known, self.may_be_constant = options, known, may_be_constant
        self.joined, self.rows, self.row_count = Joined(), Regrouper(), 0
        self.labels: list[str] = []
        self.notes: list[Part] = []  # Each part, without what takes much memory.
        self.identifiers: Identifiers = defaultdict(dict)

    def add(self, label: str, part: Part) -> None:
        self.row_count += len(part.rows)
        if self.row_count > MOST_ROWS:
            raise PriceFileError(
                f"the files up to {label} exceed the limit of {MOST_ROWS:,} rows in one run; "
                "add them a few years at a time",
                code="too-many-rows",
            )
        for name, error in part.refused.items():
            self.joined.refused.setdefault(name, RefusedSeries(error, [])).files.append(label)
        for name in part.blank:
            self.joined.blank.setdefault(name, []).append(label)
        for headers, pairs in part.identifiers.items():
            self.identifiers[headers] |= pairs
        self.rows.add(part.rows)
        self.labels.append(label)
        self.notes.append(part.notes())

    def finish(self) -> Joined:
        joined, notes = self.joined, [part for part in self.notes if not part.no_rows]
        is_whole = not any(market.file for market in self.known.values())
        if notes and is_whole and all(part.no_match for part in notes):
            raise PriceFileError(notes[0].no_match, code="no-matching-rows")
        self._refuse_bare_headers()
        self._drop_other_columns()
        self._warn_of_identifiers()
        exchanges = Exchanges([part.rows for part in self.rows.parts], self.options.timezone)
        for name, columns in self.rows.by_market():
            series = self._series(name, columns)
            if name in joined.refused:
                joined.refused[name].files.extend(series.files)
                continue
            try:
                joined.series[name] = self._checked(series, columns[4:], exchanges)
            except PriceFileError as error:
                error = type(error)(self._about(series, str(error)), code=error.code)
                joined.refused[name] = RefusedSeries(error, series.files)
        for name in joined.blank.keys() & {*joined.series, *joined.refused}:
            del joined.blank[name]
        return joined

    def _series(self, name: str, columns: Columns) -> JoinedSeries:
        days, values, lines, origins = columns[:4]
        is_one = origins[0] == origins[-1]
        holders = origins[:1] if is_one else origins[np.diff(origins, prepend=-1) > 0]
        days = days.astype(np.int64)
        return JoinedSeries(name, days, values, lines, origins, self.labels, holders)

    def _checked(self, series: JoinedSeries, times: Any, exchanges: Exchanges) -> JoinedSeries:
        """Take one market's rows through every check, in order."""
        known, first = self.known.get(series.name), self.notes[series.holders[0]]
        if first.named_by_field:
            _refuse_several_files(series, known.file if known else "")
        instants = instants_of(series.days, times[0]) if times and self.options.realized else None
        if times:
            series, doubt = exchanges.local(series, times[0])
            self._warn(series, doubt)
            series = series if self.options.realized else self._without_live_quote(series)
        if every := self.options.realized:
            since = known.next_day if known else -np.inf
            series, remarks = as_variances(series, instants, every, since)
            for remark in remarks:
                self._warn(series, remark)
        if not (series.days[1:] > series.days[:-1]).all():
            series, shared_days = _without_repeats(series)
            refuse_crowded_days(series, shared_days, first.advice)
        kind = known.kind if known else self.options.kind
        may_be_constant = bool(known) or self.may_be_constant
        refuse_other_values(series, kind, self.options.paths_allowed, may_be_constant)
        if self.options.daily and not known:
            refuse_sparse(series)
        return series

    def _without_live_quote(self, series: JoinedSeries) -> JoinedSeries:
        if series.clocks is None or (live := live_quote(series.days, series.clocks)) is None:
            return series
        self._warn(
            series,
            f"{series.cite([live])} is at another time of day than all other rows of "
            f"{quoted(series.name)}, so it is taken for a live quote and left out",
        )
        return series.keep(np.arange(len(series.days)) != live)

    def _about(self, series: JoinedSeries, message: str) -> str:
        """Start a message with the market's file, if it has just one."""
        path = self.notes[series.holders[0]].path
        return f"{path}: {message}" if path and len(series.holders) == 1 else message

    def _warn(self, series: JoinedSeries, doubt: str) -> None:
        if doubt:
            said = self.joined.warnings[self.labels[series.holders[-1]]]
            said += {self._about(series, doubt)}.difference(said)

    def _refuse_bare_headers(self) -> None:
        """Refuse each file that has only a header, unless it can be the file of a holiday.

        It cannot if there are no other days, or if each file stands for a market and not for a day.
        """
        parts = zip(self.labels, self.notes, strict=True)
        if not (bare := {label: part.no_rows for label, part in parts if part.no_rows}):
            return
        members = {
            name: known.file for name, known in self.known.items() if known.first_day is not None
        }
        names = {*self.rows.numbers, *members}
        if not names or not names.isdisjoint(map(stem_of, [*self.labels, *members.values()])):
            self.joined.unusable |= bare

    def _drop_other_columns(self) -> None:
        """Leave out a daily file that is read from another column than its markets' other files.

        If the store does not know their column yet, it is the one that most files have. It is
        forgotten once the source has all of a market's days, and none is read from that column.
        """
        counts = Counter(part.daily_column for part in self.notes if part.daily_column)
        if not counts:
            return
        names = list(self.rows.numbers)
        start = min(part.rows.days.min() for part in self.rows.parts if len(part.rows))

        def remembered(name: str) -> str:
            if not (known := self.known.get(name)) or known.first_day is None:
                return ""
            is_gone = known.daily_column not in counts and start <= known.first_day
            return "" if is_gone else known.daily_column

        usual = np.array([*map(remembered, names)], "O")

        def column_of(part: Numbered) -> str:
            return self.notes[part.origin].daily_column

        for part in sorted(filter(column_of, self.rows.parts), key=lambda p: -counts[column_of(p)]):
            if other := set(usual[part.markets]) - {"", column_of(part)}:
                self.joined.unusable[self.labels[part.origin]] = PriceFileError(
                    f"{self.notes[part.origin].path}: its closes would be read from "
                    f"{quoted(column_of(part))}, but other days are read from "
                    f"{quoted(min(other))}; correct the file, or if the column has changed for "
                    f"good, {setting('column')}",
                    code="other-column",
                )
                self.rows.parts.remove(part)
            else:
                usual[part.markets] = column_of(part)
        self.joined.daily_columns = dict(zip(names, usual, strict=True))

    def _warn_of_identifiers(self) -> None:
        """Warn if the files disagree on whose name is whose, as after a company is renamed."""
        if len(self.notes) > 1 and (doubt := describe_mismatch(self.identifiers, self.row_count)):
            self.joined.warnings[self.labels[-1]].append(doubt)


def _refuse_several_files(series: JoinedSeries, earlier_file: str) -> None:
    files = list(dict.fromkeys(filter(None, [earlier_file, *series.files])))
    if len(files) > 1:
        raise PriceFileError(
            f"{files[0]} and {files[1]} both call their series {quoted(series.name)}, which does "
            f"not say whose prices they are; {setting('symbol_column')} to the column that does, "
            "or head the prices 'close' to name each series after its file",
            code="no-symbol-column",
        )


def _without_repeats(series: JoinedSeries) -> tuple[JoinedSeries, int]:
    """Sort by day, and drop exact repeats. Also return how many days were given twice."""
    by_close = np.lexsort([series.values, series.days])
    days, values = series.days[by_close], series.values[by_close]
    same_day = days[1:] == days[:-1]
    kept = np.sort(by_close[~np.r_[False, same_day & (values[1:] == values[:-1])]])
    in_order = kept[np.argsort(series.days[kept], kind="stable")]
    return series.keep(in_order), len(np.unique(days[1:][same_day]))
