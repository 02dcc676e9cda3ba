"""Daily closes from vendors on the network. Every failure is a `SourceError`."""

from store.vendors.fred import fetch_fred
from store.vendors.yahoo import fetch_yahoo

__all__ = ["fetch_fred", "fetch_yahoo"]
