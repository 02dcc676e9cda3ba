"""Price files as people download and save them.

bytes (source, encoding) -> cells (delimited, typed) -> structure (layout, header, choice,
symbols) -> values (dates, numbers) -> series (reader, plausibility)
"""

from store.sources.files.options import ReadOptions
from store.sources.files.reader import FileSeries, PriceFile, SkippedRow, read_file, read_prices

__all__ = ["FileSeries", "PriceFile", "ReadOptions", "SkippedRow", "read_file", "read_prices"]
