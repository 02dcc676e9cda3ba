"""From a table whose layout is known to its series."""

import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files import plausibility
from store.sources.files.layout.choice import Menu, choose_columns
from store.sources.files.layout.header import Column, read_header
from store.sources.files.layout.structure import Layout
from store.sources.files.layout.symbols import find_symbols
from store.sources.files.limits import check_limit
from store.sources.files.options import ReadOptions, listing, quoted, setting
from store.sources.files.result import FileSeries, PriceFile
from store.sources.files.skipped import (
    SkippedRow,
    misshapen_rows,
    refuse_losses,
    refuse_second_table,
    skipped_rows,
)
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.values.dates import read_dates
from store.sources.files.values.numbers import Numbers, decide_mark, read_numbers
from store.sources.files.values.times import NO_DAY, live_quote
from store.sources.files.vocabulary import BAR, CLOSES, Field

# The resolution that this version of pandas gives to dates, so that indexes compare equal.
_DATE_TYPE = pd.DatetimeIndex(["2000-01-01"]).dtype
_TICKS_PER_DAY = np.datetime64(1, "D").astype(_DATE_TYPE).astype(np.int64)


class TableReader:
    """Settles what holds for the whole table, and then reads each series on its own."""

    def __init__(self, table: Table, layout: Layout, path: str, options: ReadOptions) -> None:
        self.table, self.layout, self.path, self.options = table, layout, path, options
        start, self.lines = layout.start, table.lines[layout.start :]
        self.numbers = cache(lambda column, mark: read_numbers(table, column, start, mark))
        header = read_header(table, layout, self._rough)
        times = table.cells(layout.times[0], start) if layout.times else None
        read = read_dates([table.cells(n, start) for n in layout.dates], times, self.lines, options)
        self.stamps = dict(zip(layout.dates, read, strict=True))
        has_date = np.any([stamps.days != NO_DAY for stamps in read], axis=0)
        refuse_second_table(table, layout, header, ~has_date)
        symbols, self.warnings = find_symbols(
            table, layout, header, read[0].days, self._rough, options
        )
        self.warnings += [stamps.warning for stamps in read if stamps.warning][:1]
        columns = [c for c in header.columns if symbols is None or c.index != symbols.column]
        self.menu = Menu(columns, symbols.names if symbols else [], {})

        @cache
        def in_order(dates: int) -> Integers:
            return np.lexsort([self.stamps[dates].days, *([symbols.codes] if symbols else [])])

        self.chosen, self.only = choose_columns(
            self.menu, options, lambda c: self._rough(c.index)[in_order(c.dates)], layout.empty
        )
        check_limit("series", max(len(self.chosen), len(self.menu.symbols)))
        filled = [column.index for column in self.chosen if column.has_numbers]
        self.mark = options.decimal or decide_mark(table, start, has_date, filled, layout.numbers)
        self.spelling = " and ".join(dict.fromkeys(stamps.spelling for stamps in read))
        self.faults = misshapen_rows(table, layout, header)
        self.wanted = np.ones(len(self.lines), np.bool_)
        if symbols:
            unnamed = np.flatnonzero((symbols.codes < 0) & has_date)
            self.faults |= dict.fromkeys(unnamed.tolist(), "no symbol")
            if self.only is not None:
                self.wanted = np.isin(symbols.codes, (symbols.names.index(self.only), -1))
        self.symbols = symbols if len(self.chosen) == 1 else None
        self.is_alone = len(self.chosen) == 1 and (bool(self.only) or len(self.menu.symbols) < 2)

    def _rough(self, column: int) -> Floats:
        """Good enough to compare columns by, before the decimal mark can be decided."""
        numbers: Numbers = self.numbers(column, ".")
        if numbers.unreadable.any():
            numbers = min(numbers, self.numbers(column, ","), key=lambda n: int(n.unreadable.sum()))
        return numbers.values

    def read(self) -> PriceFile:
        table, start, path = self.table, self.layout.start, self.path
        stem = stem_of(path)
        series, blank = [], []
        refused: dict[str, PriceFileError] = {}
        skipped: dict[int, SkippedRow] = {}
        for column in self.chosen:
            numbers, days = self.numbers(column.index, self.mark), self.stamps[column.dates].days
            dated = self.wanted & (days != NO_DAY)
            remarks, lost = skipped_rows(
                table, start, column, numbers, days != NO_DAY, self.wanted, self.faults
            )
            usable = dated & ~np.isnan(numbers.values)
            usable[list(self.faults)] = False
            if self.symbols:
                strays = [lost[row] for row in lost if self.symbols.codes[row] < 0]
                refuse_losses(column.title, strays, int(np.count_nonzero(dated)))
            for label, rows in self._rows_by_name(column):
                name, title = label or stem, label or column.title
                self.menu.read.setdefault(column.index, []).append(name)
                own_lost = [lost[row] for row in rows.tolist() if row in lost] if lost else []
                try:
                    refuse_losses(title, own_lost, len(rows := rows[usable[rows]]))
                    if not len(rows):
                        blank.append(title)
                        continue
                    rows = self._checked(name, column, rows, numbers.values)
                except PriceFileError as refusal:
                    refused[name] = refusal
                    remarks = list(set(remarks).difference(own_lost)) if self.symbols else []
                    continue
                index = pd.DatetimeIndex(
                    (days[rows] * _TICKS_PER_DAY).view(_DATE_TYPE), name="date"
                )
                closes = pd.Series(numbers.values[rows], index, name=name, copy=False)
                named = bool(label or self.symbols)
                series.append(FileSeries(name, column.title, closes, self.lines[rows], named))
            skipped = {row.line: row for row in remarks} | skipped
        if not series:
            raise next(iter(refused.values()), PriceFileError(f"{listing(blank)} has no values"))
        self._warn_of_prices_as_volatility()
        return PriceFile(
            tuple(series),
            tuple(skipped[line] for line in sorted(skipped)),
            f"{table.origin}, dates {self.spelling}, decimal mark {self.mark!r}",
            {name: f"{path}: {refusal}" for name, refusal in refused.items()},
            tuple(blank),
            tuple(f"{path}: {warning}" for warning in self.warnings),
            path,
            self.menu,
        )

    def _rows_by_name(self, column: Column) -> Iterator[tuple[str, Integers]]:
        """The name is empty if the file gives none."""
        if self.symbols is None:
            own_name = column.header if column.field is Field.UNKNOWN else ""
            yield column.symbol or own_name, np.flatnonzero(self.wanted)
            return
        codes = self.symbols.codes
        is_lone_code = self.symbols.are_codes and len(self.symbols.names) == 1 and not self.only
        rows = np.flatnonzero(self.wanted & (codes >= 0))
        rows = rows[np.argsort(codes[rows].astype(np.int16), kind="stable")]
        for group in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
            yield "" if is_lone_code else self.symbols.names[codes[group[0]]], group

    def _checked(self, name: str, column: Column, rows: Integers, values: Floats) -> Integers:
        """A series' rows by date, without a live quote and without exact repeats."""
        table, start, days = self.table, self.layout.start, self.stamps[column.dates].days
        if column.fault:
            raise PriceFileError(column.fault)
        first = table.columns[column.index][start + rows[0]].as_py()
        if self.options.kind == "price" and "%" in first:
            cells = table.columns[column.index].take(rows[:9] + start).to_pylist()
            plausibility.refuse_percentages(cells, self.lines[rows[0]])
        read = self.stamps[column.dates]
        if not read.are_dates and (live := live_quote(days[rows], read.clocks[rows])) is not None:
            self.warnings.append(
                f"line {self.lines[rows[live]]} is at another time of day than all other rows of "
                f"{quoted(name)}, so it is taken for a live quote and left out"
            )
            rows = np.delete(rows, live)
        steps = np.diff(days[rows])
        if len(steps) and steps.min() <= 0:
            rows = rows[np.argsort(days[rows], kind="stable")]
            if not np.diff(days[rows]).all():
                repeated = pd.DataFrame({"day": days[rows], "close": values[rows]}).duplicated()
                rows = rows[~repeated.to_numpy()]
        lines, days = self.lines[rows], days[rows]
        stamps = partial(_stamps, table, [column.dates, *self.layout.times], rows + start)
        plausibility.refuse_intraday(name, days, lines, stamps)
        if self.options.daily:
            plausibility.refuse_sparse(name, days, lines)
        plausibility.refuse_other_than_levels(
            name, values[rows], lines, self.options, self.is_alone
        )
        return rows

    def _warn_of_prices_as_volatility(self) -> None:
        """A volatility index has bars too, so this is no refusal."""
        close, columns = self.chosen[0], self.menu.columns
        if self.options.kind != "volatility" or self.options.column is not None:
            return
        traded = any(c.field in (*BAR, Field.VOLUME, Field.ADJUSTED) for c in columns)
        if (close.field in CLOSES and traded) or (not close.header and len(columns) >= 4):
            self.warnings.append(
                f"column {quoted(close.title)} looks like the close of traded prices, but is read "
                "as a volatility; for prices use the kind 'price', and for a volatility index "
                f"{setting('column')} to {quoted(close.title)}"
            )


def _stamps(table: Table, columns: list[int], rows: Integers) -> Integers:
    """A number for each row that is the same where the date and time cells are."""
    stamps = np.zeros(len(rows), np.int64)
    for column in columns:
        codes, distinct = encode(table.columns[column].take(rows))
        stamps = stamps * len(distinct) + codes
    return stamps


def stem_of(path: str | PurePath) -> str:
    """The name of a file's series, where the file itself gives none."""
    return PurePath(re.sub(r"(?i)\.(gz|zip)$", "", PurePath(path).name)).stem
