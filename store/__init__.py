"""Data in and out: price files, vendors, checks, and the store with its xarray engine.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from store.engine import open_cube
from store.errors import PriceFileError, StoreError
from store.sources.read_prices import read_prices

__all__ = ["PriceFileError", "StoreError", "open_cube", "read_prices"]
