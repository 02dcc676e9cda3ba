"""The steps from a path to series of closes."""

import os
import warnings

import pandas as pd

from store.errors import PriceFileError
from store.sources.files.formats.tables import read_content, read_tables
from store.sources.files.layout.structure import (
    Layout,
    NoPricesError,
    find_layout,
    with_months_as_days,
)
from store.sources.files.options import ReadOptions, listing, quoted, setting
from store.sources.files.plausibility import NotDailyError
from store.sources.files.result import PriceFile
from store.sources.files.series import TableReader
from store.sources.files.table import Table
from store.sources.files.vocabulary import Field, read_label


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
        return TableReader(*_find_prices(content, options), str(path), options).read()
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
    found = {}
    refusals: list[PriceFileError] = []
    for sheet, table in read_tables(content, options):
        try:
            found[sheet] = table, find_layout(table, options.date_format)
        except NoPricesError as refusal:
            monthly = None if options.date_format else with_months_as_days(table)
            if monthly and not options.daily:
                found[sheet] = monthly, find_layout(monthly, None)
            elif monthly:
                refusals.insert(0, NotDailyError("it is monthly data; daily closes are needed"))
            else:
                refusals.append(refusal)
    if len(found) > 1:
        found = {name: found[name] for name in _price_sheets(found)}
    if len(found) > 1:
        raise PriceFileError(
            f"several sheets hold prices; {setting('sheet')} to one of {listing(found)}"
        )
    if not found:
        raise refusals[0] if refusals else PriceFileError("the workbook is empty")
    return found.popitem()[1]


def _price_sheets(found: dict[str, tuple[Table, Layout]]) -> list[str]:
    """Not a cover, with a date or two among its words, nor a list of dividends or splits."""
    days = {n: len(t.cells(at.dates[0], at.start).unique()) for n, (t, at) in found.items()}

    def is_aside(name: str, at: Layout) -> bool:
        fields = {read_label(row[n]).field for row in at.above[-1:] for n in at.numbers}
        return days[name] < (20 if at.texts else 3) or fields == {Field.OTHER}

    most = max(days.values())
    return [n for n, (_, at) in found.items() if 3 * days[n] > most or not is_aside(n, at)]
