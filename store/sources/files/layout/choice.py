"""Choose the rows, columns and series that the options `where`, `column` and `symbol` ask for."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from store.errors import PriceFileError
from store.sources.files.layout.closes import (
    Clues,
    as_name_if_rare,
    ask_for_column,
    find_closes,
    only_one,
)
from store.sources.files.layout.header import Column, read_header
from store.sources.files.layout.structure import Layout
from store.sources.files.options import (
    Conditions,
    ReadOptions,
    find_column,
    listing,
    quoted,
    setting,
)
from store.sources.files.table import Table, as_mask
from store.sources.files.values.numbers import NumberColumns
from store.sources.files.vocabulary import Field, fold, read_label


@dataclass(frozen=True)
class Choices:
    """What `column` and `symbol` can choose from, and which series were read."""

    columns: list[Column]
    symbols: list[str]
    read: dict[int, list[str]]
    """For each column that was read, the names of its series."""

    @property
    def names(self) -> list[str]:
        """Return the names that `symbol` accepts."""
        return self.symbols or [column.symbol or column.title for column in self.columns]

    def series_meant(self, wanted: str) -> str | None:
        """Return the one series already read that `wanted` stands for, or None if unclear."""
        meant = [self.read.get(column.index, []) for column in _named(self.columns, wanted)]
        symbol = _find(self.names, wanted)
        if symbol in self.symbols:
            meant += [[symbol] if symbol in names else [] for names in self.read.values()]
        elif symbol:
            own = [c.index for c in self.columns if symbol == (c.symbol or c.title)]
            meant.append([name for index in own for name in self.read.get(index, [])])
        is_clear = meant and len(meant[0]) == 1 and all(names == meant[0] for names in meant)
        return meant[0][0] if is_clear else None


def choose_columns(
    choices: Choices, options: ReadOptions, clues: Clues
) -> tuple[list[Column], str | None]:
    """Return the columns to read, and the one symbol of a long table that is asked for, if any."""
    picked, wanted = _apply_options(choices, options)
    pool = picked or choices.columns
    if wanted is not None and not choices.symbols:
        pool = [column for column in pool if wanted == (column.symbol or column.title)]
        if not pool:
            raise PriceFileError(
                f"{wanted!r} has no column {options.column!r}", code="no-such-column"
            )
    by_symbol: dict[str, list[Column]] = defaultdict(list)
    for column in pool:
        by_symbol[column.symbol].append(column)
    chosen = []
    for group in by_symbol.values():
        if picked:
            chosen.append(as_name_if_rare(only_one(group, clues.values)))
        else:
            chosen += find_closes(group, clues)
    if len(chosen) > 1 and (len(choices.symbols) > 1 or len(chosen) > len(by_symbol) > 1):
        raise ask_for_column(chosen, "each symbol has several columns of values")
    if len(chosen) > len(by_symbol):  # Several series under one symbol go by their headers.
        chosen = [replace(column, symbol="") for column in chosen]
    return chosen, wanted if choices.symbols else None


def _apply_options(choices: Choices, options: ReadOptions) -> tuple[list[Column], str | None]:
    """Return the columns that `column` names, and the series that `symbol` or `column` names."""
    wanted = None if options.symbol is None else str(options.symbol)
    names, picked = choices.names, []
    if options.column is not None:
        picked = _named(choices.columns, str(options.column))
        if not picked and wanted is None and _find(names, str(options.column)):
            wanted = str(options.column)
        elif not picked:
            offered = [column.title for column in choices.columns] + names
            raise PriceFileError(
                f"no column {options.column!r}; {setting('column')} to one of {listing(offered)}",
                code="no-such-column",
            )
    if wanted is None:
        return picked, None
    if (found := _find(names, wanted)) is None:
        raise PriceFileError(
            f"no symbol {wanted!r}; {setting('symbol')} to one of {listing(names)}",
            code="no-such-symbol",
        )
    return picked, found


def _find(names: list[str], wanted: str) -> str | None:
    """Return the name that equals `wanted`, or else the only one that differs just in case."""
    if wanted in names:
        return wanted
    alike = [name for name in dict.fromkeys(names) if fold(name) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None


def _named(columns: list[Column], wanted: str) -> list[Column]:
    """Return the columns that `wanted` names: by header, then by field, then by position."""

    def squeezed(text: str) -> str:
        return "".join(filter(str.isalnum, fold(text))) or text

    field = read_label(wanted).plain
    is_field = field is not Field.UNKNOWN  # "Close" picks AAPL.Close and MSFT.Close.
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.header == wanted,
        lambda column: squeezed(column.header) == squeezed(wanted),
        lambda column: is_field and column.field is field and bool(read_label(column.header).rest),
        lambda column: str(column.index + 1) == wanted,
    )
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


class NoMatchingRowsError(PriceFileError):
    """No row of a file has the values that `where` asks for."""

    code = "no-matching-rows"


def select_rows(table: Table, layout: Layout, conditions: Conditions) -> Table:
    """Return the table with its headers and only the rows that meet every condition."""
    headers = read_header(table, layout, NumberColumns(table, layout.start).guess).cells
    keep = np.ones(len(table), np.bool_)
    for wanted, allowed in conditions:
        cells = table.cells(find_column(headers, wanted, "where"), layout.start)
        # pandas writes whole numbers as 10.0 in a column that has a gap.
        spellings = [*allowed, *(f"{value}.0" for value in allowed if value.isdecimal())]
        candidates = keep[layout.start :].copy()
        keep[layout.start :] &= as_mask(pc.is_in(cells, pa.array(spellings, pa.string())))
        if not keep[layout.start :].any():
            raise no_matching_rows(wanted, allowed, cells.filter(candidates).unique().to_pylist())
    return table.with_rows(keep)


def no_matching_rows(column: str, allowed: tuple[str, ...], found: list[str]) -> PriceFileError:
    return NoMatchingRowsError(
        f"no row has {' or '.join(map(quoted, allowed))} in {quoted(column)}; "
        f"{setting('where')} to one of its values, {listing(found, 10)}"
    )


def left_after_folders(conditions: Conditions, folders: dict[str, str]) -> Conditions:
    """Check the conditions on key=value folders, and return the other conditions."""
    values = {fold(key): value for key, value in folders.items()}
    for column, allowed in conditions:
        value = values.get(fold(column))
        if value is not None and value not in allowed:
            raise no_matching_rows(column, allowed, [value])
    return tuple(condition for condition in conditions if fold(condition[0]) not in values)
