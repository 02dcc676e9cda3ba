"""Read price files as people download and save them.

`formats` turns bytes into a table of text cells. `layout` finds what its rows and columns mean,
and `values` reads its dates and numbers. `meaning` settles what holds for the whole table,
`series` takes out the rows, and `reader` runs these steps in order.
"""

from store.sources.files.formats.unpacking import read_content
from store.sources.files.options import ReadOptions
from store.sources.files.paths import printable, stem_of
from store.sources.files.reader import LastRow, PriceFile, parse_file, read_file
from store.sources.files.skipped import SkippedRow

__all__ = [
    "LastRow",
    "PriceFile",
    "ReadOptions",
    "SkippedRow",
    "parse_file",
    "printable",
    "read_content",
    "read_file",
    "stem_of",
]
