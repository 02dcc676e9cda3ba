"""Daily closes from vendors on the network. Every failure is a `SourceError`.

A new vendor is a module with a `Fetch`, and its line in `VENDORS`.
"""

from datetime import date, datetime
from typing import Protocol

import pandas as pd

from store.sources.vendors.fred import fetch_fred
from store.sources.vendors.retry import Throttle
from store.sources.vendors.yahoo import fetch_yahoo

__all__ = ["VENDORS", "Fetch", "Throttle", "fetch_fred", "fetch_yahoo"]


class Fetch(Protocol):
    def __call__(
        self,
        symbol: str,
        /,
        *,
        start: date | None,
        now: datetime,
        calendar: str | None,
        throttle: Throttle | None = None,
    ) -> pd.Series:
        """Return the closes from `start` (None for all history) that were final at `now`.

        Fetches that share a `throttle` pause together when the vendor asks for it.
        """


# By the config key that holds a market's symbol.
VENDORS: dict[str, Fetch] = {
    "yahoo": fetch_yahoo,
    "fred": fetch_fred,
}
