"""Expected failures of reading and storing. Each message is fit to show to a user."""

import difflib
from collections.abc import Collection

from monitor.errors import InputError


class PriceFileError(InputError):
    """A price file cannot be read without guessing."""


class SourceError(Exception):
    """A vendor gave no usable prices for one market."""


class StoreError(Exception):
    """The store cannot be opened or written."""


class NotInStoreError(StoreError, ValueError):
    """The store, run, market or held close that was asked for does not exist."""


def unknown_market(name: str, known: Collection[str]) -> NotInStoreError:
    folded = {market.casefold(): market for market in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, 1, cutoff=0)
    advice = "".join(f"; did you mean {folded[match]}?" for match in nearest)
    return NotInStoreError(f"there is no market {name} in the store{advice}")
