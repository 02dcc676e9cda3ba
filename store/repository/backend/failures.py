"""Turn the errors of Icechunk and of the storage into plain sentences."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import icechunk

from store.errors import DamagedChunkError, DamagedStoreError, StoreError

# Icechunk 1 has one class for all its errors, so they are told apart by their text. By our code,
# here are the signs of each cause, and our words for it.
_UNAVAILABLE = {
    "disk-full": (
        "No space left|quota exceeded|File too large",
        "the disk is full, or a size limit was reached",
    ),
    "read-only": (
        "Read-only file|Permission denied|not permitted",
        "it is read-only, or permission is denied",
    ),
    "no-prefix": (
        "(?i)empty prefix|prefix is (empty|required)|bucket root",
        "it needs a prefix, as in s3://bucket/prefix",
    ),
    "clock-wrong": (
        "machine clock has drifted",
        "this machine's clock is more than ten minutes from that of the storage",
    ),
    "no-bucket": ("NoSuchBucket", "the bucket does not exist"),
    "wrong-region": (
        "PermanentRedirect|IllegalLocationConstraint|the region '.*' is wrong",
        "the bucket is in another region than AWS_REGION names",
    ),
    "credentials-expired": ("ExpiredToken", "the AWS credentials have expired"),
    "credentials-refused": (
        "AccessDenied|InvalidAccessKey|SignatureDoesNot",
        "S3 refused the credentials",
    ),
    "no-credentials": (
        "no credentials found|no providers in chain|Unable to locate credentials",
        "no AWS credentials were found",
    ),
    "store-unreachable": (
        "dispatch failure|Connection refused|Could not connect",
        "S3 cannot be reached",
    ),
    "reply-cut": (
        "streaming error|error reading a body|end of file before message",
        "a reply from S3 was cut short",
    ),
    # Icechunk gives this message for any failed read, so it does not prove damage.
    "snapshot-unread": ("snapshot not found", "a snapshot could not be read"),
}
# S3's own code and message, as Icechunk and as botocore quote them.
_S3_ERROR = re.compile(
    r'(?:code: "|error occurred \()(\w+)(?:", message: "|\) when .*?: )?([^"\n]*)'
)
_CORRUPT = "a part of it is damaged"
_DAMAGED = {
    "Object at location .* not found|object not found|NoSuchKey": (
        "a part is missing, so that night has expired or is damaged"
    ),
    "(?i)cannot serialize ref|invalid (icechunk|magic|spec|file type|compression)|flatbuffer"
    "|range was invalid|InvalidRange": _CORRUPT,
}
# Some network failures give this message too, so it means damage only for a local store.
_CANNOT_DECOMPRESS = "I/O error"
# Icechunk panics on some corrupt snapshots. These classes cannot be imported.
_PANICS = ("RustPanic", "PanicException")


def overtaken(location: str | os.PathLike[str]) -> StoreError:
    return StoreError(
        f"another run committed to {location} first, so this change was not saved; run again",
        code="overtaken",
    )


def ahead_of_clock(location: str, written: datetime) -> StoreError:
    return StoreError(
        f"the store {location} has a change dated {written:%Y-%m-%d %H:%M:%S} UTC, which is ahead "
        "of this machine's clock, so nothing can be written before then; set the clock if it is "
        "slow now, or, if it was fast then, run `glks check --mend-clock`",
        code="store-ahead-of-clock",
    )


@contextmanager
def storage_errors(location: str | os.PathLike[str], action: str) -> Iterator[None]:
    """Raise any failure of the storage as a `StoreError`. `action` is a verb, such as "read"."""
    try:
        with _LOGS.silenced():
            yield
    except icechunk.ConflictError as error:
        raise overtaken(location) from error
    except DamagedChunkError as error:
        message = f"the store {location} is damaged: a part of it is corrupt"
        raise DamagedStoreError(message) from error
    except (icechunk.IcechunkError, OSError) as error:
        raise _explain(os.fspath(location), action, error) from error
    except BaseException as error:
        if type(error).__name__ not in _PANICS:
            raise
        raise DamagedStoreError(f"cannot {action} the store {location}: {_CORRUPT}") from error


def _explain(location: str, action: str, error: Exception) -> StoreError:
    opening, text = f"cannot {action} the store {location}", str(error)
    if isinstance(error, TimeoutError):
        return StoreError(f"{opening}: it gave no answer in time", code="store-silent")
    from_s3 = _S3_ERROR.search(text)
    s3_says = f"S3 says {from_s3[1]}: {from_s3[2]}".rstrip(".: ") if from_s3 else ""
    for code, (signs, cause) in _UNAVAILABLE.items():
        if re.search(signs, text):
            return StoreError(f"{opening}: {cause}{s3_says and f' ({s3_says})'}", code=code)
    for signs, cause in _DAMAGED.items():
        if re.search(signs, text):
            return DamagedStoreError(f"{opening}: {cause}")
    if _CANNOT_DECOMPRESS in text and "://" not in location and "os error" not in text:
        return DamagedStoreError(f"{opening}: {_CORRUPT}")
    status = from_s3[1] if from_s3 else getattr(error, "errno", None)
    code = f"{type(error).__name__}-{status}" if status else type(error).__name__
    return StoreError(f"{opening}: {s3_says or _summary(text)}", code=code)


def _summary(text: str) -> str:
    """Return an error's first line, and the cause that Icechunk 1 draws below it as `-> cause."""
    first_line = text.strip().split("\n")[0].removeprefix("x ")
    cause = text.partition("`-> ")[2].split("\n")[0]
    return first_line if cause in first_line else f"{first_line}: {cause}"


class _IcechunkLogs:
    """Icechunk logs to standard output, where it would spoil a command's JSON or CSV.

    Its filter belongs to the whole process, so it is off only while some thread uses a store.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def silenced(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                icechunk.set_logs_filter(os.environ.get("ICECHUNK_LOG", "off"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    icechunk.set_logs_filter(None)


_LOGS = _IcechunkLogs()
