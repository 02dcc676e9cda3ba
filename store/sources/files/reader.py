"""The steps from a file's path or bytes to its rows, and their result."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from store.errors import NotDailyError, PriceFileError
from store.prices.closes import date_of
from store.sources.files.doubts import find_doubts, find_identifiers
from store.sources.files.formats.unpacking import read_content, read_tables
from store.sources.files.layout.choice import (
    Choices,
    NoMatchingRowsError,
    left_after_folders,
    select_rows,
)
from store.sources.files.layout.file_date import day_in_name, with_day, with_folder_date
from store.sources.files.layout.header import Column
from store.sources.files.layout.structure import (
    Layout,
    NoPricesError,
    find_layout,
    with_months_as_days,
)
from store.sources.files.meaning import Meaning, find_meaning
from store.sources.files.options import NO_SYMBOL_COLUMN, ReadOptions, listing, quoted, setting
from store.sources.files.paths import folder_columns, folder_symbol, printable, stem_of
from store.sources.files.series import ColumnReader, stack
from store.sources.files.skipped import SkippedRow
from store.sources.files.table import Table
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label, vendor_field
from store.sources.rows import NO_ROWS, Part, Rows


class LastRow(NamedTuple):
    """The last close on a file's last line."""

    name: str
    day: date
    value: float


@dataclass(frozen=True, eq=False)
class PriceFile(Part):
    """The rows of a file, and how it was understood. Each series' rows are in order of day."""

    columns: list[str] = field(default_factory=list)
    """For each of `rows.names`, the header or position of its value column."""
    named: bool = False
    """Whether the file says which series it holds, by symbols, codes or headers."""
    skipped: tuple[SkippedRow, ...] = ()
    understood: str = ""
    """One line that gives the encoding, separator, date format and decimal mark."""
    choices: Choices = field(default_factory=lambda: Choices([], [], {}))
    open_line: int | None = None
    """The number of the last line, if it has no newline."""

    @property
    def open_row(self) -> LastRow | None:
        """The close that would be cut if the file's writer had stopped in the middle of a line."""
        rows = self.rows
        if not (self.open_line and len(on_it := np.flatnonzero(rows.lines == self.open_line))):
            return None
        name = rows.names[int(rows.bounds().searchsorted(on_it[-1], "right")) - 1]
        return LastRow(name, date_of(rows.days[on_it[-1]]), float(rows.values[on_it[-1]]))

    def with_only(self, position: int, name: str) -> "PriceFile":
        """Return the file with only the series at a position of `rows.names`, called `name`."""
        rows = self.rows
        own = slice(*rows.bounds()[position : position + 2])
        sizes, times = rows.sizes[[position]], None if rows.times is None else rows.times[own]
        return replace(
            self,
            rows=Rows([name], sizes, rows.days[own], rows.values[own], rows.lines[own], times),
            columns=[self.columns[position]],
            named_by_field=False,
            refused={},
            blank=(),
        )


def read_file(
    path: str | os.PathLike[str], options: ReadOptions, *, name: str | None = None
) -> PriceFile:
    """Read a file's rows. `store.sources.joining` checks them."""
    return parse_file(read_content(path), path, options, name=name)


def parse_file(
    content: bytes, path: str | os.PathLike[str], options: ReadOptions, *, name: str | None = None
) -> PriceFile:
    """Do what `read_file` does, given the file's bytes. The path is not opened.

    A series that the file does not name takes the file's name, or `name` if that is given.
    `store.sources.folders.list_files` says which files need one.
    """
    path = printable(path)
    try:
        return _parse(content, path, options, name)
    except PriceFileError as error:
        if options.in_parts and isinstance(error, NoMatchingRowsError):
            return PriceFile(NO_ROWS, path, no_match=f"{path}: {error}")  # Others may match.
        named = type(error)(f"{path}: {error}", code=error.code)
        if options.in_parts and error.code == "header-only":
            return PriceFile(NO_ROWS, path, no_rows=named)
        raise named from error.__cause__
    except BaseException as error:
        # A panic in a Rust library is not an Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"{type(error).__name__}: {quoted(str(error))}"
        raise PriceFileError(
            f"{path}: the file is damaged, or of an unknown kind ({cause})", code="damaged-file"
        ) from error


def _parse(content: bytes, path: str, options: ReadOptions, name: str | None) -> PriceFile:
    if options.realized:  # The market is a volatility, but its rows are prices.
        options = replace(options, kind="price")
    folders = folder_columns(path)
    symbol = name if name == folder_symbol(folders) else None
    if folders:
        options = replace(options, where=left_after_folders(options.conditions, folders))
        for key, value in folders.items():
            if fold(key) == fold(str(options.symbol_column or "")):
                options, symbol = replace(options, symbol_column=NO_SYMBOL_COLUMN), value
    meaning = find_meaning(*find_price_table(content, path, options), options)

    def name_for(column: Column) -> str | None:
        """Return the name of the column's series, or None if the table's symbols name them."""
        if meaning.symbols and not _is_lone_code(meaning):
            return None
        own = "" if meaning.symbols else _own_name(column)
        if len(meaning.chosen) == 1 and (symbol or (name and _is_only_a_field(column))):
            return symbol or name
        return own or name or stem_of(path)

    readers = [ColumnReader(meaning, c, name_for(c), options) for c in meaning.chosen]
    return _collect(readers, meaning, path, options)


def _own_name(column: Column) -> str:
    return column.symbol or (column.header if column.field is Field.UNKNOWN else "")


def _is_only_a_field(column: Column) -> bool:
    """Tell whether a header such as PRC says what the column holds, but not whose it is."""
    label = read_label(column.header)
    is_rare_word = label.is_rare and label.plain is not Field.UNKNOWN
    return not column.symbol and (is_rare_word or vendor_field(column.header) in CLOSES)


def _is_lone_code(meaning: Meaning) -> bool:
    """Tell whether the table has one code throughout. Its series then takes the file's name."""
    symbols = meaning.symbols
    if symbols is None or meaning.only_symbol:
        return False
    return symbols.are_codes and len(symbols.names) == 1


def _collect(
    readers: list[ColumnReader], meaning: Meaning, path: str, options: ReadOptions
) -> PriceFile:
    """Read each chosen column, and put the results together."""
    parts = [reader.read() for reader in readers]
    columns, blank, warnings = [], [], list(meaning.warnings)
    refused: dict[str, PriceFileError] = {}
    skipped: dict[int, SkippedRow] = {}
    for reader, part in zip(readers, parts, strict=True):
        offered = [meaning.only_symbol] if meaning.symbols and meaning.only_symbol else reader.names
        meaning.choices.read[reader.column.index] = offered
        columns += [reader.column.title] * len(part.names)
        blank += reader.blank
        warnings += reader.warnings
        refused |= reader.refused
        skipped = {row.line: row for row in reader.skipped} | skipped
    rows = stack(parts)
    if not len(rows):
        raise next(
            iter(refused.values()),
            PriceFileError(f"{listing(blank)} has no values", code="no-values"),
        )
    if len(readers) > 1 and len(set(rows.names)) < len(rows.names):
        raise PriceFileError(
            f"two series have the same name; {setting('column')} to one of them",
            code="repeated-series-name",
        )
    identifiers = find_identifiers(meaning, options)
    warnings += find_doubts(meaning, rows, identifiers, options)
    first = meaning.chosen[0]
    is_daily = meaning.clues.is_one_day and first.field is not Field.UNKNOWN and not first.symbol
    return PriceFile(
        path=path,
        rows=rows,
        columns=columns,
        named=bool(meaning.symbols or _own_name(first)),
        named_by_field=rows.names == [first.header] and _is_only_a_field(first),
        skipped=tuple(skipped[line] for line in sorted(skipped)),
        understood=meaning.describe(),
        refused={n: PriceFileError(f"{path}: {why}", code=why.code) for n, why in refused.items()},
        blank=tuple(blank),
        warnings=tuple(f"{path}: {warning}" for warning in warnings),
        choices=meaning.choices,
        advice=readers[0].advice,
        daily_column=first.header.casefold() if is_daily and options.column is None else "",
        identifiers=identifiers,
        open_line=int(meaning.lines[-1]) if meaning.table.ends_mid_line else None,
    )


def find_price_table(content: bytes, path: str, options: ReadOptions) -> tuple[Table, Layout]:
    """Return the table that holds the prices, with only the rows that `where` asks for."""
    found, date_columns = {}, {}
    refusals: list[PriceFileError] = []
    for sheet, table in read_tables(content, options):
        if _is_only_a_header(table):
            refusals.append(NoPricesError("it has a header, but no rows", code="header-only"))
            continue
        try:
            dated, date_columns[sheet] = _with_dates(table, path, options)
            found[sheet] = _with_layout(dated, date_columns[sheet], options)
        except NoPricesError as refusal:
            refusals.append(refusal)
        except NotDailyError as refusal:
            refusals.insert(0, refusal)
    if not found:
        raise (
            refusals[0] if refusals else PriceFileError("the workbook is empty", code="empty-file")
        )
    names = _price_sheets(found) if len(found) > 1 else list(found)
    if len(names) > 1:
        raise PriceFileError(
            f"several sheets hold prices; {setting('sheet')} to one of {listing(names)}",
            code="several-sheets",
        )
    table, layout = found[names[0]]
    if options.where:
        selected = select_rows(table, layout, options.conditions)
        return _with_layout(selected, date_columns[names[0]], options)
    return table, layout


def _with_dates(table: Table, path: str, options: ReadOptions) -> tuple[Table, str | None]:
    """Add the date that the path gives, if it gives one. Return the column of dates, if known.

    A column that is headed as the date wins over the file's name. One of expiries does not.
    """
    if options.date_from_name is None:
        return with_folder_date(table, folder_columns(path)), options.date_column
    with suppress(NoPricesError):
        layout = find_layout(table, options.date_format)
        if any(read_label(row[layout.dates[0]]).plain is Field.DATE for row in layout.above):
            return table, None
    table, column = with_day(table, day_in_name([path, table.name_in_zip], options.date_from_name))
    return table, str(column + 1)


def _is_only_a_header(table: Table) -> bool:
    if len(table) != 1 or len(table.columns) < 2:
        return False
    return any(read_label(cell).field in (Field.DATE, *CLOSES) for cell in table.rows([0])[0])


def _with_layout(
    table: Table, date_column: str | None, options: ReadOptions
) -> tuple[Table, Layout]:
    try:
        return table, find_layout(table, options.date_format, date_column)
    except NoPricesError:
        monthly = None if options.date_format else with_months_as_days(table)
        if monthly is None:
            raise
        if options.daily:
            raise NotDailyError(
                "it is monthly data; daily closes are needed", code="not-daily"
            ) from None
        return monthly, find_layout(monthly, None, date_column)


def _price_sheets(found: dict[str, tuple[Table, Layout]]) -> list[str]:
    """Leave out cover sheets, which have a date or two, and lists of dividends or splits."""
    days = {
        name: len(table.cells(layout.dates[0], layout.start).unique())
        for name, (table, layout) in found.items()
    }

    def is_cover_or_list(name: str, layout: Layout) -> bool:
        fields = {read_label(row[n]).field for row in layout.above[-1:] for n in layout.numbers}
        return days[name] < (20 if layout.texts else 3) or fields == {Field.OTHER}

    most = max(days.values())
    return [
        name
        for name, (_, layout) in found.items()
        if 3 * days[name] > most or not is_cover_or_list(name, layout)
    ]
