"""The expected failures of reading and storing. Their messages are written for users."""

from monitor.errors import CodedError, InputError


class PriceFileError(InputError):
    """Raised when a price file cannot be read, or could be read only by guessing.

    It is a `monitor.InputError`. The message names the cause.
    """

    code = "bad-file"


class NotDailyError(PriceFileError):
    """A series is weekly, monthly or sparser still."""

    code = "not-daily"


class RefusedError(InputError):
    """New closes do not fit the stored ones, so the market stops until that is settled."""

    code = "refused"


class SourceError(CodedError):
    """A vendor, a database or a function gave no usable prices."""

    code = "source-failed"


class UnknownSymbolError(SourceError):
    """The vendor answered, but does not know the symbol or has no prices for it."""

    code = "unknown-symbol"


class RateLimitError(SourceError):
    """The vendor refused because this client has asked too much, whatever the symbol."""

    code = "rate-limited"


class StoreError(CodedError):
    """Raised when the store cannot be opened, read or written. The message names the cause."""

    code = "store-failed"


class DamagedStoreError(StoreError):
    """A part of the store is missing or corrupt, so trying again will not help."""

    code = "store-damaged"


class DamagedLedgerError(DamagedStoreError):
    """The ledger is lost or corrupt. The prices and the cube may well be intact."""

    code = "ledger-damaged"


class UnconfirmedCommitError(StoreError):
    """The store failed during a commit of data, and could not say whether it was saved."""

    code = "commit-unconfirmed"


class NotInStoreError(StoreError, ValueError):
    """The store, run or held close that was asked for does not exist."""

    code = "not-in-store"


class DamagedChunkError(Exception):
    """Stored bytes are not those that were written. `storage_errors` says in which store."""
