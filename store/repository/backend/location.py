"""Where a store is, in a folder or on S3, and what this machine remembers about it."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import icechunk

from store.errors import StoreError
from store.repository.backend import s3
from store.text import valid_text

Location = str | os.PathLike[str]


def local_folder(location: Location) -> Path | None:
    """Return the store's folder, or None if it is on S3."""
    text = os.fspath(location)
    if text.startswith("s3://"):
        return None
    if "://" in text:
        raise StoreError(
            f"a store is a folder or s3://bucket/prefix, not {text.split('://')[0]}://",
            code="bad-location",
        )
    return Path(text).expanduser().absolute()


def private_file(location: Location, suffix: str) -> Path:
    """Return a path in this machine's cache, for facts about a store that cannot be kept in it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "glks-monitor"
    return cache / (hashlib.sha256(os.fsencode(location)).hexdigest()[:16] + suffix)


def was_written_from_here(location: Location) -> bool:
    with suppress(OSError, RuntimeError):
        return _written_marker(location).exists()
    return False


def mark_written(location: Location, written: bool = True) -> None:
    """Remember on this machine that there is a store, so that it cannot vanish unnoticed."""
    with suppress(OSError, RuntimeError):  # A service may have no home folder to write to.
        marker = _written_marker(location)
        if written:
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.touch()
        else:
            marker.unlink()


def _written_marker(location: Location) -> Path:
    folder = local_folder(location)
    return private_file(os.path.normpath(folder) if folder else location, ".written")


def storage_at(location: Location) -> icechunk.Storage:
    if folder := local_folder(location):
        if valid_text(str(folder)) != str(folder):
            raise StoreError(
                f"the path of a store must be UTF-8, and {folder} is not", code="bad-location"
            )
        return icechunk.local_filesystem_storage(str(folder))
    return s3.storage(os.fspath(location))
