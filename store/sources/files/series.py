"""Take the closes out of a table whose meaning is known, and check each series."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files import plausibility
from store.sources.files.doubts import find_row_kinds
from store.sources.files.layout.header import Column
from store.sources.files.meaning import Meaning
from store.sources.files.options import ReadOptions, quoted
from store.sources.files.result import Rows
from store.sources.files.skipped import SkippedRow, refuse_losses, skipped_rows
from store.sources.files.table import Integers, Mask, encode, matches, only_figures
from store.sources.files.values.times import NO_DAY, live_quote

# Fewer rows than this show nothing about a series: no spacing, no usual time of day.
_FEWEST_TO_JUDGE = 4


class ColumnReader:
    """Reads one value column: a single series, or all series of a long table.

    The work is done on whole arrays. Only a series that a check might refuse is looked at on its
    own, so a day's file of thousands of symbols needs no Python work for each of them.
    """

    def __init__(
        self, meaning: Meaning, column: Column, lone_name: str | None, options: ReadOptions
    ) -> None:
        """`lone_name` names the column's only series. With None, the symbols name its series."""
        self.meaning, self.column, self.options = meaning, column, options
        self.stamps = meaning.stamps[column.dates]
        self.numbers = meaning.numbers.read(column.index, meaning.mark)
        symbols = meaning.symbols
        self.codes = symbols.codes if symbols else np.zeros(len(meaning.wanted), np.int64)
        self.names = symbols.names if symbols and lone_name is None else [lone_name or ""]
        self.refused: dict[str, PriceFileError] = {}
        self.blank: list[str] = []
        self.skipped: list[SkippedRow] = []
        self.warnings: list[str] = []
        self._has_advised_where = False

    def read(self) -> Rows:
        """Return the usable closes, and fill in `refused`, `blank`, `skipped` and `warnings`."""
        meaning, days = self.meaning, self.stamps.days
        usable = meaning.wanted & (days != NO_DAY) & ~np.isnan(self.numbers.values)
        if meaning.faults:
            usable[list(meaning.faults)] = False
        rows = self._by_series_and_day(np.flatnonzero(usable))
        bounds = np.searchsorted(self.codes[rows], np.arange(len(self.names) + 1))
        counts = bounds[1:] - bounds[:-1]
        lost = self._lost_rows(counts)

        for code in sorted({*self._needing_checks(rows, counts).tolist(), *lost}):
            own = rows[bounds[code] : bounds[code + 1]]
            usable[own] = False
            try:
                refuse_losses(self._title(code), lost.get(code, []), len(own))
                if len(own):
                    usable[self._check(self.names[code], own)] = True
            except PriceFileError as refusal:
                self.refused[self.names[code]] = refusal
                reported = set(lost.get(code, []) if meaning.symbols else self.skipped)
                self.skipped = [row for row in self.skipped if row not in reported]

        for code in np.flatnonzero(counts == 0).tolist():
            name = self.names[code]
            if name not in self.refused and meaning.only_symbol in (None, name):
                self.blank.append(self._title(code))
        return self._as_rows(rows[usable[rows]])

    def _title(self, code: int) -> str:
        """Return what a message calls a series: its name in the file, or else its column."""
        if self.meaning.symbols and self.names is self.meaning.symbols.names:
            return self.names[code]
        return self.column.symbol or self.column.title

    def _by_series_and_day(self, rows: Integers) -> Integers:
        keys = (self.codes[rows] << 32) + self.stamps.days[rows]
        return rows if (keys[1:] >= keys[:-1]).all() else rows[np.argsort(keys, kind="stable")]

    def _lost_rows(self, counts: Integers) -> dict[int, list[SkippedRow]]:
        """Note the skipped rows. Return, for each series, those that held data."""
        meaning, dated = self.meaning, self.stamps.days != NO_DAY
        self.skipped, lost = skipped_rows(
            meaning.table,
            meaning.layout.start,
            self.column,
            self.numbers,
            dated,
            meaning.wanted,
            meaning.faults,
        )
        by_series: defaultdict[int, list[SkippedRow]] = defaultdict(list)
        for row, skipped in lost.items():
            by_series[int(self.codes[row])].append(skipped)
        if meaning.symbols and lost:
            # One bad row in a day's file must not refuse its series. Such rows, and those without
            # a symbol, count against the whole file.
            shared = by_series.pop(-1, [])
            for code in list(by_series) if self.options.in_parts else ():
                if counts[code] + len(by_series[code]) < _FEWEST_TO_JUDGE:
                    shared += by_series.pop(code)
            refuse_losses(self.column.title, shared, int(np.count_nonzero(dated & meaning.wanted)))
        return by_series

    def _needing_checks(self, rows: Integers, counts: Integers) -> Integers:
        """Return the series in which `_check` might find something."""
        if len(self.names) == 1 or self.column.fault:
            return np.arange(len(self.names))
        codes, days = self.codes[rows], self.stamps.days[rows]
        needed = np.zeros(len(self.names), np.bool_)
        if not self.options.in_parts or not self.stamps.are_dates:
            needed |= counts >= _FEWEST_TO_JUDGE
        if not self.options.in_parts:
            needed[codes[self.numbers.values[rows] < 0]] = True
        repeats_a_day = (codes[1:] == codes[:-1]) & (days[1:] == days[:-1])
        needed[codes[1:][repeats_a_day]] = True
        needed[codes[self._has_percent_sign()[rows]]] = True
        return np.flatnonzero(needed)

    def _has_percent_sign(self) -> Mask:
        cells = self.meaning.table.columns[self.column.index].slice(self.meaning.layout.start)
        return np.zeros(len(cells), np.bool_) if only_figures(cells) else matches(cells, "%")

    def _check(self, name: str, rows: Integers) -> Integers:
        """Return a series' rows without a live quote or exact repeats, or refuse the series."""
        meaning, values = self.meaning, self.numbers.values
        if self.column.fault:
            raise self.column.fault
        self._refuse_percentages(rows)
        rows = self._without_live_quote(name, rows)

        def cite(positions: Sequence[int]) -> str:
            return plausibility.cite_lines(meaning.lines[rows[list(positions)]].tolist())

        days = self.stamps.days[rows]
        if (days[1:] == days[:-1]).any():
            repeated = pd.DataFrame({"day": days, "close": values[rows]}).duplicated().to_numpy()
            rows, days = rows[~repeated], days[~repeated]
            advice = find_row_kinds(meaning, rows, days)
            plausibility.refuse_intraday(name, days, self._time_stamps(rows), cite, advice)
            if advice and meaning.symbols and not self._has_advised_where:
                self.warnings.append(f"{quoted(name)} has several closes on a day; {advice}")
                self._has_advised_where = True
        if not self.options.in_parts:
            alone = meaning.has_one_series
            plausibility.check_history(name, days, values[rows], self.options, cite, alone=alone)
        return rows

    def _refuse_percentages(self, rows: Integers) -> None:
        cells, start = self.meaning.table.columns[self.column.index], self.meaning.layout.start
        first = int(rows.min())
        if self.options.kind == "price" and "%" in cells[start + first].as_py():
            sample = cells.take(start + np.sort(rows)[:9]).to_pylist()
            plausibility.refuse_percentages(sample, self.meaning.lines[first])

    def _without_live_quote(self, name: str, rows: Integers) -> Integers:
        if self.stamps.are_dates:
            return rows
        live = live_quote(self.stamps.days[rows], self.stamps.clocks[rows])
        if live is None:
            return rows
        self.warnings.append(
            f"line {self.meaning.lines[rows[live]]} is at another time of day than all other rows "
            f"of {quoted(name)}, so it is taken for a live quote and left out"
        )
        return np.delete(rows, live)

    def _time_stamps(self, rows: Integers) -> Integers:
        """Return a number for each row that is equal where the date and time cells are equal."""
        table, layout = self.meaning.table, self.meaning.layout
        stamps = np.zeros(len(rows), np.int64)
        for column in (self.column.dates, *layout.times):
            codes, distinct = encode(table.columns[column].take(rows + layout.start))
            stamps = stamps * len(distinct) + codes
        return stamps

    def _as_rows(self, rows: Integers) -> Rows:
        codes, names = self.codes[rows], self.names
        has_rows = np.diff(np.searchsorted(codes, np.arange(len(names) + 1))) > 0
        if not has_rows.all():
            codes, names = (has_rows.cumsum() - 1)[codes], list(compress(names, has_rows))
        return Rows(
            names,
            codes.astype(np.int32),
            self.stamps.days[rows].astype(np.int32),
            self.numbers.values[rows],
            self.meaning.lines[rows].astype(np.int32),
        )


def stack(parts: list[Rows]) -> Rows:
    """Put together the rows of the columns of a wide table."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0] + [len(part.names) for part in parts]).tolist()
    return Rows(
        list(chain.from_iterable(part.names for part in parts)),
        np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)]),
        np.concatenate([part.days for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.lines for part in parts]),
    )
