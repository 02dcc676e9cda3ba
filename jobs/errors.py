"""The expected failures of a job. Their messages are written for users."""

from collections.abc import Collection
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from store.prices.records import Finding


class ExitStatus(IntEnum):
    """The exit statuses of the `glks` command."""

    DONE = 0
    FAILED = 1
    BAD_USAGE = 2
    PARTLY_DONE = 3


class JobError(Exception):
    """Like `monitor.errors.CodedError`, which `glks --help` cannot import without NumPy."""

    code = "error"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code


class UsageError(JobError):
    """Raised when the config file, the command line or an argument is wrong."""

    code = "bad-usage"


class ClusterError(JobError):
    """The Dask cluster cannot do the work."""

    code = "cluster-failed"


def unknown_market(name: str, known: Collection[str]) -> UsageError:
    """Return the error for a market that is not in the store, suggesting the nearest name."""
    from monitor.errors import nearest_name_advice  # Imported here to keep `glks --help` quick.

    return UsageError(f"there is no market {name} in the store{nearest_name_advice(name, known)}")


def finding_of(error: BaseException) -> "Finding":
    """Turn an error into data. For another library's, the code is its type and its status."""
    from monitor.errors import CodedError
    from store.prices.records import Finding

    if isinstance(error, CodedError | JobError):
        return Finding(code=error.code, detail=str(error))
    name, status = type(error).__name__, getattr(error, "errno", None)
    return Finding(
        code=f"{name}-{status}" if status else name, detail=f"unexpected {name}: {error}"
    )
