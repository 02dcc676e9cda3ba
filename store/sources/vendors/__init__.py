"""Daily closes from vendors on the network. Every failure is a `SourceError`."""

from store.sources.vendors.fred import fetch_fred
from store.sources.vendors.yahoo import fetch_yahoo

__all__ = ["fetch_fred", "fetch_yahoo"]
