"""Where a store is, in a folder or on S3, and what goes wrong there."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import icechunk

from store.errors import DamagedChunkError, StoreError

Location = str | os.PathLike[str]

_CAUSES = {
    "No space left|quota exceeded|File too large": "the disk is full, or a size limit was reached",
    "Read-only file|Permission denied|not permitted": "it is read-only, or permission is denied",
    "Object at location .* not found": "a part is missing, so that night has expired or is damaged",
    "(?i)empty prefix|prefix is (empty|required)|bucket root": "it needs a prefix, as in s3://bucket/prefix",
    "NoSuchBucket": "the bucket does not exist",
    "AccessDenied|InvalidAccessKey|SignatureDoesNot|ExpiredToken": "S3 refused the credentials",
    "no credentials found|no providers in chain": "no AWS credentials were found",
    "dispatch failure|Connection refused": "S3 cannot be reached",
}


def local_folder(location: Location) -> Path | None:
    text = os.fspath(location)
    if text.startswith("s3://"):
        return None
    if "://" in text:
        raise StoreError(
            f"a store is a folder or s3://bucket/prefix, not {text.split('://')[0]}://"
        )
    return Path(text).expanduser().absolute()


def private_file(location: Location, suffix: str) -> Path:
    """Return a place on this machine for what concerns a store but cannot be kept in it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "glks-monitor"
    return cache / (hashlib.sha256(os.fspath(location).encode()).hexdigest()[:16] + suffix)


def was_written_from_here(location: Location) -> bool:
    with suppress(OSError, RuntimeError):
        return _written_mark(location).exists()
    return False


def mark_written(location: Location, written: bool = True) -> None:
    """Remember on this machine that there is a store, so that it cannot vanish unnoticed."""
    with suppress(OSError, RuntimeError):  # A service may have no home to write to.
        mark = _written_mark(location)
        if written:
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
        else:
            mark.unlink()


def _written_mark(location: Location) -> Path:
    folder = local_folder(location)
    return private_file(os.path.normpath(folder) if folder else location, ".written")


def overtaken(location: Location) -> StoreError:
    return StoreError(
        f"another run committed to {location} first, so this one changed nothing; run again"
    )


@contextmanager
def storage_errors(location: Location, action: str) -> Iterator[None]:
    """Turn a failure of the storage into one plain sentence."""
    try:
        yield
    except icechunk.ConflictError as error:
        raise overtaken(location) from error
    except DamagedChunkError as error:
        raise StoreError(f"the store {location} is damaged: a chunk fails its checksum") from error
    except (icechunk.IcechunkError, OSError) as error:
        said = str(error)
        first_line = said.strip().split("\n")[0].lstrip("x ")
        cause = next((c for signs, c in _CAUSES.items() if re.search(signs, said)), first_line)
        raise StoreError(f"cannot {action} the store {location}: {cause}") from error


def _bucket_and_prefix(location: Location) -> tuple[str, str]:
    bucket, _, prefix = os.fspath(location).removeprefix("s3://").partition("/")
    return bucket, prefix.strip("/")


def _endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def _region() -> str | None:
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")


def storage_at(location: Location) -> icechunk.Storage:
    if folder := local_folder(location):
        return icechunk.local_filesystem_storage(str(folder))
    (bucket, prefix), endpoint = _bucket_and_prefix(location), _endpoint()
    return icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix or None,
        region=_region(),
        endpoint_url=endpoint,
        allow_http=bool(endpoint and endpoint.startswith("http://")),
        force_path_style=bool(endpoint),
        from_env=True,
    )


def check_can_create(location: Location) -> None:
    """Icechunk 2 refuses a store at a bucket's root, so make none that an upgrade would strand."""
    if local_folder(location) is None and not _bucket_and_prefix(location)[1]:
        raise StoreError(f"a new store on S3 needs a prefix, as in {location}/glks")


def holds_data(location: Location) -> bool:
    """Whether prices were ever committed there. Icechunk itself looks only for the branch."""
    if folder := local_folder(location):
        return any((folder / name).exists() for name in ("chunks", "manifests"))
    from pyarrow import fs

    s3 = fs.S3FileSystem(region=_region() or "us-east-1", endpoint_override=_endpoint())
    with suppress(OSError):  # Then creating the store fails too, and says why.
        path = "/".join(filter(None, [*_bucket_and_prefix(location), "manifests"]))
        return bool(s3.get_file_info(path).type == fs.FileType.Directory)
    return False
