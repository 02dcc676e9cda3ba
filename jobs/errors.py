"""The expected failures of a job. Their messages are written for users."""

from collections.abc import Collection
from enum import IntEnum


class ExitStatus(IntEnum):
    """The exit statuses of the `glks` command."""

    DONE = 0
    FAILED = 1
    BAD_USAGE = 2
    PARTLY_DONE = 3


class UsageError(Exception):
    """Raised when the config file, the command line or an argument is wrong."""


class ClusterError(Exception):
    """The Dask cluster cannot do the work."""


def unknown_market(name: str, known: Collection[str]) -> UsageError:
    """Return the error for a market that is not in the store, suggesting the nearest name."""
    from monitor.errors import nearest_name_advice  # Imported here to keep `glks --help` quick.

    return UsageError(f"there is no market {name} in the store{nearest_name_advice(name, known)}")


def unexpected(error: BaseException) -> str:
    """Describe an exception for which there is no message of our own."""
    return f"unexpected {type(error).__name__}: {error}"
