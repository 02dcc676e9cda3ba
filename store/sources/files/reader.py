"""The steps from a path to series of closes."""

import os
import re
import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files import plausibility
from store.sources.files.bookmarks import PlainSeries, PlainText
from store.sources.files.choice import Menu, choose_columns
from store.sources.files.dates import NO_DAY, read_dates
from store.sources.files.header import Column, read_header
from store.sources.files.layout import Layout, NoPricesError, find_layout
from store.sources.files.limits import check_limit
from store.sources.files.numbers import decide_mark, read_numbers
from store.sources.files.options import ReadOptions, listing, quoted, setting
from store.sources.files.result import FileSeries, PriceFile
from store.sources.files.skipped import (
    SkippedRow,
    misshapen_rows,
    refuse_losses,
    refuse_second_table,
    skipped_rows,
)
from store.sources.files.source import read_content, read_tables
from store.sources.files.symbols import Symbols, find_symbols
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.vocabulary import Field

# The resolution that this version of pandas gives to dates, so that indexes compare equal.
_DATE_TYPE = pd.DatetimeIndex(["2000-01-01"]).dtype
_TICKS_PER_DAY = np.datetime64(1, "D").astype(_DATE_TYPE).astype(np.int64)


def read_prices(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    symbol: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    kind: str = "price",
) -> pd.DataFrame:
    """Read daily closes from CSV or other text, gzip, a workbook or Parquet.

    Returns one float64 column per series on ascending naive dates, NaN where a series has no
    value. The layout is recognised from the file; the options (see `ReadOptions`) are for what
    it leaves ambiguous. Raises `PriceFileError` rather than guess, and warns of the rows
    and series that it leaves out.
    """
    options = ReadOptions(
        column=column,
        symbol=symbol,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        timezone=timezone,
        kind=kind,
    )
    file = read_file(path, options)
    for series in file.series:
        if not series.closes.index.is_unique:
            at = int(series.closes.index.duplicated().argmax())
            raise PriceFileError(
                f"{path}: {quoted(series.name)} has two different closes for "
                f"{series.closes.index[at]:%Y-%m-%d}, on lines {series.lines[at - 1]} and "
                f"{series.lines[at]}; remove one"
            )
    if count := len(file.skipped):
        shown = "; ".join(f"line {row.line}: {row.reason}" for row in file.skipped[:5])
        rows, more = "row" if count == 1 else "rows", "; ..." if count > 5 else ""
        warnings.warn(f"{path}: skipped {count} {rows} ({shown}{more})", stacklevel=2)
    for remark in (*file.refused.values(), *file.warnings):
        warnings.warn(remark, stacklevel=2)
    return pd.concat([series.closes for series in file.series], axis=1, sort=True)


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> PriceFile:
    """Read a file's series, keeping doubtful closes for the price checks to judge."""
    return parse_file(read_content(path), path, options)


def parse_file(content: bytes, path: str | os.PathLike[str], options: ReadOptions) -> PriceFile:
    """As `read_file`, from the file's bytes. `path` only gives names, and is not opened."""
    try:
        table, layout = _find_prices(content, options)
        return _read_table(table, layout, str(path), options)
    except PriceFileError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    except BaseException as error:
        # A panic in a Rust library is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"{type(error).__name__}: {quoted(str(error))}"
        raise PriceFileError(
            f"{path}: the file is damaged, or of an unknown kind ({cause})"
        ) from error


def _find_prices(content: bytes, options: ReadOptions) -> tuple[Table, Layout]:
    found, refusals = {}, []
    for sheet, table in read_tables(content, options):
        try:
            found[sheet] = table, find_layout(table, options.date_format)
        except NoPricesError as refusal:
            refusals.append(refusal)
    if len(found) > 1:
        raise PriceFileError(
            f"several sheets hold prices; {setting('sheet')} to one of {listing(found)}"
        )
    if not found:
        raise refusals[0] if refusals else PriceFileError("the workbook is empty")
    return found.popitem()[1]


def _read_table(table: Table, layout: Layout, path: str, options: ReadOptions) -> PriceFile:
    start, lines = layout.start, table.lines[layout.start :]
    header = read_header(table, layout)
    dates = read_dates([table.cells(n, start) for n in layout.dates], lines, options)
    days = dict(zip(layout.dates, dates.days, strict=True))
    has_date = np.any(dates.days != NO_DAY, axis=0)
    refuse_second_table(table, layout, header, ~has_date)
    symbols = find_symbols(table, layout, header, dates.days[0])
    columns = [c for c in header.columns if symbols is None or c.index != symbols.column]

    def rough_values(column: Column) -> Floats:
        """Good enough to compare columns by, before the decimal mark can be decided."""
        readings = (read_numbers(table, column.index, start, mark) for mark in ".,")
        return min(readings, key=lambda numbers: int(numbers.unreadable.sum())).values

    names = symbols.names if symbols else []
    chosen, only = choose_columns(columns, names, options, cache(rough_values), layout.empty)
    check_limit("series", len(chosen))
    indexes = [column.index for column in chosen if column.has_numbers]
    mark = options.decimal or decide_mark(table, start, has_date, indexes, layout.numbers)
    faults = misshapen_rows(table, layout, header)
    wanted = np.ones(len(lines), np.bool_)
    if symbols:
        unnamed = np.flatnonzero((symbols.codes < 0) & (dates.days[0] != NO_DAY))
        faults |= dict.fromkeys(unnamed.tolist(), "no symbol")
        if only is not None:
            wanted = (symbols.codes == names.index(only)) | (symbols.codes < 0)
    stem = PurePath(re.sub(r"(?i)\.(gz|zip)$", "", PurePath(path).name)).stem
    by_symbol = symbols if len(chosen) == 1 else None
    alone = len(chosen) == 1 and (only is not None or len(names) < 2)
    series, blank, plain, menu = [], [], {}, Menu(columns, names, {})
    refused: dict[str, PriceFileError] = {}
    skipped: dict[int, SkippedRow] = {}
    for column in chosen:
        numbers = read_numbers(table, column.index, start, mark)
        dated = days[column.dates] != NO_DAY
        remarks, lost = skipped_rows(table, start, column, numbers, dated, wanted, faults)
        usable = wanted & dated & ~np.isnan(numbers.values)
        usable[list(faults)] = False
        if by_symbol:
            strays = [lost[row] for row in lost if by_symbol.codes[row] < 0]
            refuse_losses(column.title, strays, int(np.count_nonzero(wanted & dated)))
        for label, rows in _rows_by_name(np.flatnonzero(wanted), by_symbol, column):
            name = label or stem
            menu.read.setdefault(column.index, []).append(name)
            own_lost = [lost[row] for row in rows.tolist() if row in lost] if lost else []
            rows = _in_date_order(rows[usable[rows]], days[column.dates], numbers.values)
            own_days, values, own_lines = (
                days[column.dates][rows],
                numbers.values[rows],
                lines[rows],
            )
            try:
                refuse_losses(label or column.title, own_lost, len(rows))
                if not len(rows):
                    blank.append(label or column.title)
                    continue
                _refuse_percentages(table, rows[:9] + start, column, options.kind)
                stamps = partial(_stamps, table, [column.dates, *layout.times], rows + start)
                plausibility.refuse_intraday(name, own_days, own_lines, stamps)
                if options.daily:
                    plausibility.refuse_sparse(name, own_days, own_lines)
                plausibility.refuse_other_than_levels(name, values, own_lines, options, alone)
            except PriceFileError as refusal:
                refused[name] = refusal
                remarks = list(set(remarks).difference(own_lost)) if by_symbol else []
                continue
            index = pd.DatetimeIndex((own_days * _TICKS_PER_DAY).view(_DATE_TYPE), name="date")
            closes = pd.Series(values, index, name=name, copy=False)
            series.append(FileSeries(name, column.title, closes, own_lines, bool(label)))
            plain[name] = PlainSeries(column.index, own_days, values)
        skipped = {row.line: row for row in remarks} | skipped
    if not series:
        raise next(iter(refused.values()), PriceFileError(f"{listing(blank)} has no values"))
    text = None
    is_regular = len(days) == 1 and table.lines[-1] == len(table) and not (skipped or refused)
    is_settled = not any(column.by_values for column in chosen) and (not only or len(names) == 1)
    if (
        table.encoding
        and is_regular
        and is_settled
        and not options.timezone
        and options.kind != "path"
    ):
        text = PlainText(
            separator=str(table.separator),
            is_utf8=table.encoding == "utf-8",
            first_line=start + 1,
            days=dates.days[0],
            date_column=layout.dates[0],
            spelling=dates.spelling,
            mark=mark,
            mark_given=bool(options.decimal),
            symbol_column=by_symbol.column if by_symbol else None,
            series=plain,
        )
    return PriceFile(
        tuple(series),
        tuple(skipped[line] for line in sorted(skipped)),
        f"{table.origin}, dates {dates.spelling}, decimal mark {mark!r}",
        {name: f"{path}: {refusal}" for name, refusal in refused.items()},
        tuple(blank),
        (),
        path,
        menu,
        text,
    )


def _refuse_percentages(table: Table, rows: Integers, column: Column, kind: str) -> None:
    cells = table.columns[column.index].take(rows).to_pylist()
    if kind == "price" and all(cell.rstrip().endswith("%") for cell in cells):
        raise PriceFileError(
            f"line {table.lines[rows[0]]}: {quoted(cells[0])} is a percentage, so these are "
            f"returns or rates, not prices; give the prices, or for a volatility {setting('kind')}"
        )


def _rows_by_name(
    rows: Integers, symbols: Symbols | None, column: Column
) -> Iterator[tuple[str, Integers]]:
    """The name is empty if the file gives none."""
    if symbols is None:
        yield column.symbol or (column.header if column.field is Field.UNKNOWN else ""), rows
        return
    rows = rows[symbols.codes[rows] >= 0]
    rows = rows[np.argsort(symbols.codes[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(symbols.codes[rows])) + 1):
        yield symbols.names[symbols.codes[group[0]]], group


def _in_date_order(rows: Integers, days: Integers, values: Floats) -> Integers:
    """Rows by date, without those that repeat an earlier row's date and close."""
    rows = rows[np.argsort(days[rows], kind="stable")]
    if np.all(np.diff(days[rows])):
        return rows
    repeated = pd.DataFrame({"day": days[rows], "close": values[rows]}).duplicated()
    return np.asarray(rows[~repeated.to_numpy()])


def _stamps(table: Table, columns: list[int], rows: Integers) -> Integers:
    """A number for each row that is the same where the date and time cells are."""
    stamps = np.zeros(len(rows), np.int64)
    for column in columns:
        codes, distinct = encode(table.columns[column].take(rows))
        stamps = stamps * len(distinct) + codes
    return stamps
