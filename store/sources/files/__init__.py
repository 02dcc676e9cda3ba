"""Price files as people download and save them.

bytes (source, encoding) -> cells (delimited, workbook, parquet) -> structure (layout, header,
symbols, choice, closes, bars) -> values (dates, times, numbers) -> series (series, plausibility)
-> new rows (bookmarks)
"""

from store.sources.files.bookmarks import NewRows, rows_after
from store.sources.files.options import ReadOptions
from store.sources.files.plausibility import NotDailyError
from store.sources.files.reader import parse_file, read_file, read_prices
from store.sources.files.result import FileSeries, PriceFile
from store.sources.files.series import stem_of
from store.sources.files.skipped import SkippedRow
from store.sources.files.source import read_content

__all__ = [
    "FileSeries",
    "NewRows",
    "NotDailyError",
    "PriceFile",
    "ReadOptions",
    "SkippedRow",
    "parse_file",
    "read_content",
    "read_file",
    "read_prices",
    "rows_after",
    "stem_of",
]
