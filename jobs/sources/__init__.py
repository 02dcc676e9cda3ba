"""Where closes come from. A new kind of source is one module here, and its line in `SOURCES`."""

from jobs.sources import database, function, market_files, universe_files, vendors, weights
from jobs.sources.interface import Source

SOURCES: tuple[Source, ...] = (
    vendors.YAHOO,
    vendors.FRED,
    market_files.FILE,
    universe_files.FILES,
    database.DATABASE,
    function.PYTHON,
    weights.WEIGHTS,
)
