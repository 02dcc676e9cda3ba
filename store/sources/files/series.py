"""Take the rows out of a table whose meaning is known."""

from collections import defaultdict
from itertools import chain, compress

import numpy as np

from store.errors import PriceFileError
from store.sources.files.doubts import find_row_kinds
from store.sources.files.layout.header import Column
from store.sources.files.meaning import Meaning
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.skipped import SkippedRow, refuse_losses, skipped_rows
from store.sources.files.table import Integers, Mask, matches, only_figures
from store.sources.files.values.times import NO_DAY
from store.sources.rows import Rows, times_of, times_or_midnights

# Fewer rows than this show nothing about a series.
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
        self.advice = ""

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

        for code in sorted({*self._needing_checks(rows).tolist(), *lost}):
            own = rows[bounds[code] : bounds[code + 1]]
            try:
                refuse_losses(self._title(code), lost.get(code, []), len(own))
                if len(own):
                    self._check(self.names[code], own)
            except PriceFileError as refusal:
                usable[own] = False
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

    def _needing_checks(self, rows: Integers) -> Integers:
        """Return the series in which `_check` might find something."""
        if len(self.names) == 1 or self.column.fault:
            return np.arange(len(self.names))
        codes, days = self.codes[rows], self.stamps.days[rows]
        needed = np.zeros(len(self.names), np.bool_)
        repeats_a_day = (codes[1:] == codes[:-1]) & (days[1:] == days[:-1])
        needed[codes[1:][repeats_a_day]] = not self.options.realized
        needed[codes[self._has_percent_sign()[rows]]] = True
        return np.flatnonzero(needed)

    def _has_percent_sign(self) -> Mask:
        cells = self.meaning.table.columns[self.column.index].slice(self.meaning.layout.start)
        return np.zeros(len(cells), np.bool_) if only_figures(cells) else matches(cells, "%")

    def _check(self, name: str, rows: Integers) -> None:
        """Refuse a series for what only its cells show, and see why its days may repeat."""
        if self.column.fault:
            raise self.column.fault
        self._refuse_percentages(rows)
        if self.options.realized:
            return
        days, values = self.stamps.days[rows], self.numbers.values[rows]
        is_new = np.r_[True, (days[1:] != days[:-1]) | (values[1:] != values[:-1])]
        if not self.advice:
            self.advice = find_row_kinds(self.meaning, rows[is_new], days[is_new]) or ""
            if self.advice and self.meaning.symbols:
                self.warnings.append(f"{quoted(name)} has several closes on a day; {self.advice}")

    def _refuse_percentages(self, rows: Integers) -> None:
        cells, start = self.meaning.table.columns[self.column.index], self.meaning.layout.start
        first = int(rows.min())
        if self.options.kind == "price" and "%" in cells[start + first].as_py():
            sample = cells.take(start + np.sort(rows)[:9]).to_pylist()
            if all(cell.rstrip().endswith("%") for cell in sample):
                raise PriceFileError(
                    f"line {self.meaning.lines[first]}: {quoted(sample[0])} is a percentage, so "
                    "these are returns or rates, not prices; give the prices, or for a volatility "
                    f"{setting('kind')}",
                    code="percentages",
                )

    def _as_rows(self, rows: Integers) -> Rows:
        stamps, sizes = self.stamps, np.bincount(self.codes[rows], minlength=len(self.names))
        return Rows(
            list(compress(self.names, sizes.tolist())),
            sizes[sizes > 0].astype(np.int32),
            stamps.days[rows].astype(np.int32),
            self.numbers.values[rows],
            self.meaning.lines[rows].astype(np.int32),
            None if stamps.are_dates else times_of(stamps.clocks, stamps.utc_offsets)[rows],
        )


def stack(parts: list[Rows]) -> Rows:
    """Put together the rows of the columns of a wide table."""
    if len(parts) == 1:
        return parts[0]
    has_times = any(part.times is not None for part in parts)
    return Rows(
        list(chain.from_iterable(part.names for part in parts)),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.days for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.lines for part in parts]),
        np.concatenate([times_or_midnights(part) for part in parts]) if has_times else None,
    )
