"""Decide what holds for a whole table: its dates, symbols, value columns and decimal mark."""

from dataclasses import dataclass

import numpy as np

from store.errors import PriceFileError
from store.sources.files.layout.choice import Choices, choose_columns
from store.sources.files.layout.closes import Clues
from store.sources.files.layout.header import Column, read_header
from store.sources.files.layout.structure import Layout
from store.sources.files.layout.symbols import Symbols, find_symbols
from store.sources.files.limits import check_limit
from store.sources.files.options import ReadOptions, setting
from store.sources.files.skipped import misshapen_rows, refuse_second_table
from store.sources.files.table import Floats, Integers, Mask, Table
from store.sources.files.values.dates import read_dates
from store.sources.files.values.numbers import NumberColumns, decide_mark
from store.sources.files.values.times import NO_DAY, Stamps


@dataclass(frozen=True)
class Meaning:
    """How a table is to be read. Rows are counted from the first row of data."""

    table: Table
    layout: Layout
    headers: list[str]
    clues: Clues
    numbers: NumberColumns
    stamps: dict[int, Stamps]
    """The dates and times of each date column."""
    choices: Choices
    chosen: list[Column]
    """The columns that hold the closes."""
    symbols: Symbols | None
    """The series that each row belongs to, if the table is long."""
    only_symbol: str | None
    """The one series of a long table that the options ask for."""
    wanted: Mask
    """The rows to read: all but those of symbols that were not asked for."""
    faults: dict[int, str]
    """The rows that cannot be used whatever their values, each with the reason."""
    mark: str
    """The decimal mark."""
    warnings: list[str]

    @property
    def lines(self) -> Integers:
        return self.table.lines[self.layout.start :]

    def describe(self) -> str:
        """Return one line that gives the format, the spelling of dates and the decimal mark."""
        spellings = dict.fromkeys(stamps.spelling for stamps in self.stamps.values())
        return f"{self.table.origin}, dates {' and '.join(spellings)}, decimal mark {self.mark!r}"


def find_meaning(table: Table, layout: Layout, options: ReadOptions) -> Meaning:
    """Work out how to read a table, or raise a PriceFileError that names the option to set."""
    numbers = NumberColumns(table, layout.start)
    header = read_header(table, layout, numbers.guess)
    stamps = _read_stamps(table, layout, options)
    has_date = np.logical_or.reduce([each.days != NO_DAY for each in stamps.values()])
    refuse_second_table(table, layout, header, ~has_date)

    first_dates = stamps[layout.dates[0]]
    days = first_dates.days
    symbols, warnings = find_symbols(table, layout, header, first_dates, numbers.guess, options)

    row_orders: dict[int, Integers] = {}

    def in_date_order(column: Column) -> Floats:
        if column.dates not in row_orders:
            keys = [stamps[column.dates].days, *([symbols.codes] if symbols else [])]
            row_orders[column.dates] = np.lexsort(keys)
        return numbers.guess(column.index)[row_orders[column.dates]]

    columns = [c for c in header.columns if symbols is None or c.index != symbols.column]
    if options.symbol_column and not any(column.has_numbers for column in columns):
        raise PriceFileError(
            f"no column of prices is left; {setting('symbol_column')} to another",
            code="bad-symbol-column",
        )
    choices = Choices(columns, symbols.names if symbols else [], {})
    clues = Clues(options.kind, in_date_order, layout.empty, bool(symbols), _is_one_day(days))
    chosen, only_symbol = choose_columns(choices, options, clues)
    check_limit("series", max(len(chosen), len(choices.symbols)))

    filled = [column.index for column in chosen if column.has_numbers]
    mark = options.decimal or decide_mark(table, layout.start, has_date, filled, layout.numbers)

    faults = misshapen_rows(table, layout, header)
    wanted = np.ones(len(has_date), np.bool_)
    if symbols:
        unnamed = np.flatnonzero((symbols.codes < 0) & has_date)
        faults |= dict.fromkeys(unnamed.tolist(), "no symbol")
        if only_symbol is not None:
            wanted = np.isin(symbols.codes, (symbols.names.index(only_symbol), -1))
    return Meaning(
        table=table,
        layout=layout,
        headers=header.cells,
        clues=clues,
        numbers=numbers,
        stamps=stamps,
        choices=choices,
        chosen=chosen,
        symbols=symbols if len(chosen) == 1 else None,
        only_symbol=only_symbol,
        wanted=wanted,
        faults=faults,
        mark=mark,
        warnings=warnings,
    )


def _is_one_day(days: Integers) -> bool:
    if days[0] != days[-1] and NO_DAY not in (days[0], days[-1]):
        return False
    return bool(np.all((days == days.max()) | (days == NO_DAY)))


def _read_stamps(table: Table, layout: Layout, options: ReadOptions) -> dict[int, Stamps]:
    start = layout.start
    dates = [table.cells(column, start) for column in layout.dates]
    times = table.cells(layout.times[0], start) if layout.times else None
    stamps = read_dates(dates, times, table.lines[start:], options)
    return dict(zip(layout.dates, stamps, strict=True))
