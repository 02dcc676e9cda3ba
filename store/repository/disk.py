"""Force a local store's files to disk, which neither Zarr nor Icechunk does."""

import os
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from store.repository.objects import OBJECT_FOLDERS, object_ids


def list_objects(store: Path, folders: Iterable[str] = OBJECT_FOLDERS) -> set[str]:
    """Return the paths of Icechunk's files in some of a store's folders."""
    return {f"{store}/{folder}/{name}" for folder in folders for name in object_ids(store, folder)}


def sync_new_objects(store: Path, known: set[str]) -> None:
    """Sync the files that are not in `known`, an earlier result of `list_objects`."""
    folders = [store / name for name in OBJECT_FOLDERS if (store / name).is_dir()]
    sync_paths([*(list_objects(store) - known), *folders, store])


def sync_snapshots(store: Path) -> None:
    sync_paths([*list_objects(store, ["snapshots"]), store / "snapshots"])


def sync_branch(store: Path, branch: str) -> None:
    ref = branch_file(store, branch)
    sync_paths([ref, ref.parent, ref.parent.parent])


def branch_file(store: Path, branch: str) -> Path:
    """Return the file that names a branch's latest snapshot."""
    return store / "refs" / f"branch.{branch}" / "ref.json"


def sync_paths(paths: Iterable[str | Path]) -> None:
    """Sync files and folders, which must all be on one drive."""
    paths = list(paths)
    # Many at once, so that they share the file system's journal commits.
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync, paths))
    if paths and sys.platform == "darwin":
        _flush_drive_cache(paths[-1])


def _sync(path: str | Path) -> None:
    if os.name == "nt" and Path(path).is_dir():
        return  # Windows cannot open a folder.
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _flush_drive_cache(path: str | Path) -> None:
    """On macOS, fsync leaves data in the drive's cache. One F_FULLFSYNC empties all of it."""
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # Network shares refuse it, and then fsync is all that there is.
            fcntl.fcntl(descriptor, getattr(fcntl, "F_FULLFSYNC", 51))
    finally:
        os.close(descriptor)
