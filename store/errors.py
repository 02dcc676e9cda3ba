"""Expected failures of reading and storing. Each message is fit to show to a user."""

from monitor.errors import InputError


class PriceFileError(InputError):
    """A price file cannot be read without guessing."""


class SourceError(Exception):
    """A vendor gave no usable prices for one market."""


class UnknownSymbolError(SourceError):
    """The vendor answered, but does not know the symbol or has no prices for it."""


class StoreError(Exception):
    """The store cannot be opened or written."""


class NotInStoreError(StoreError, ValueError):
    """The store, run or held close that was asked for does not exist."""


class DamagedChunkError(Exception):
    """Stored bytes are not those that were written. `storage_errors` says in which store."""
