"""Expected failures of a job. Each message is fit to show to a user."""

from collections.abc import Collection
from enum import IntEnum


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_USAGE = 2
    PARTLY_DONE = 3


class UsageError(Exception):
    """The config file or the command line is wrong."""


class ClusterError(Exception):
    """The Dask cluster cannot do the work."""


def unknown_market(name: str, known: Collection[str]) -> UsageError:
    from monitor.names import nearest_name_advice  # Not above, since `glks --help` imports this.

    return UsageError(f"there is no market {name} in the store{nearest_name_advice(name, known)}")


def unexpected(error: BaseException) -> str:
    return f"unexpected {type(error).__name__}: {error}"
