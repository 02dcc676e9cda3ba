"""Read one price file into a frame."""

import os
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
from store.sources.files.options import quoted, setting
from store.sources.joining import join
from store.sources.series import JoinedSeries

_MOST_SKIPPED_SHOWN = 5


def read_prices(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    symbol: str | None = None,
    symbol_column: str | None = None,
    where: Mapping[str, object] | None = None,
    date_column: str | None = None,
    date_from_name: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    realized: str | None = None,
    kind: str = "price",
) -> pd.DataFrame:
    """Read daily closes from a CSV or other text file, a gzip file, a workbook or Parquet.

    The layout is recognised from the file. Options are needed only where the file is ambiguous, and
    the error then names the option to set.

    Args:
        path: The file to read.
        column: The column of values, by header or by position from 1. It may also name one series
            of a file that has several.
        symbol: One series of a file that has several, for when `column` names the field.
        symbol_column: The column that tells securities apart, by header or by position from 1. With
            "none", all rows are one series.
        where: Read only the rows that have these values, such as `{"SERIES": "EQ"}`. A list of
            values allows any of them.
        date_column: The column of dates, by header or by position from 1.
        date_from_name: For a file of one day that has no date inside, the pattern of its name,
            such as "eod_%Y-%m-%d.csv". A * stands for any text.
        date_format: The format of the dates, such as "%d/%m/%Y" or "DD/MM/YYYY".
        decimal: The decimal mark, "." or ",".
        encoding: The name of a Python codec, such as "cp1250".
        sheet: A workbook's sheet, by name or by position from 1.
        timezone: The zone in which time stamps become dates, such as "Asia/Tokyo".
        realized: An interval, such as "5min". The file then has intraday prices, and the result is
            their daily variance, as `monitor.realized_variance` defines it.
        kind: What the values are: "price", "volatility" or "path".

    Returns:
        One float64 column for each series, on ascending dates without a time zone. A series is NaN
            on the days for which it has no value.

    Raises:
        PriceFileError: If the file is unreadable or ambiguous, or if a series has two different
            closes for one day.

    Warns:
        UserWarning: If rows or series are left out, or if something in the file is doubtful.
    """
    options = ReadOptions(
        column=column,
        symbol=symbol,
        symbol_column=symbol_column,
        where=where,
        date_column=date_column,
        date_from_name=date_from_name,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        timezone=timezone,
        realized=realized,
        kind="volatility" if realized else kind,
    )
    file = read_file(path, options)
    # A constant series that is alone in its file must be the one that is wanted.
    is_alone = len(file.rows.names) + len(file.refused) + len(file.blank) == 1
    joined = join([(file.path, file)], options, may_be_constant=is_alone)
    if not joined.series:
        raise next(iter(joined.refused.values())).error
    for series in joined.series.values():
        _refuse_conflicts(series, file.path)
    if count := len(file.skipped):
        shown = [f"line {row.line}: {row.reason}" for row in file.skipped[:_MOST_SKIPPED_SHOWN]]
        shown += ["..."] if count > _MOST_SKIPPED_SHOWN else []
        rows = "row" if count == 1 else "rows"
        warnings.warn(f"{file.path}: skipped {count} {rows} ({'; '.join(shown)})", stacklevel=2)
    refusals = dict.fromkeys(str(refusal.error) for refusal in joined.refused.values())
    for remark in (*refusals, *file.warnings, *joined.warnings[file.path]):
        warnings.warn(remark, stacklevel=2)
    return pd.concat([series.closes for series in joined.series.values()], axis=1, sort=True)


def _refuse_conflicts(series: JoinedSeries, path: str) -> None:
    if len(repeats := np.flatnonzero(np.diff(series.days) == 0)):
        at = repeats[0]
        raise PriceFileError(
            f"{path}: {quoted(series.name)} has two different closes for "
            f"{series.closes.index[at]:%Y-%m-%d}, on {series.cite([at, at + 1])}; remove one, or "
            f"{setting('where')} to keep only some rows",
            code="conflicting-closes",
        )
