"""Force a local store's files to disk, which neither Zarr nor Icechunk does."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_OBJECT_FOLDERS = ("chunks", "manifests", "snapshots", "transactions")


def _object_folders(store: Path) -> list[Path]:
    return [store / name for name in _OBJECT_FOLDERS if (store / name).is_dir()]


def list_objects(store: Path) -> set[str]:
    return {entry.path for folder in _object_folders(store) for entry in os.scandir(folder)}


def sync_new_objects(store: Path, known: set[str]) -> None:
    sync_paths([*(list_objects(store) - known), *_object_folders(store), store])


def sync_paths(paths: Iterable[str | Path]) -> None:
    # Many at once, so that they share the file system's journal commits.
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync, paths))


def _sync(path: str | Path) -> None:
    if os.name == "nt" and Path(path).is_dir():
        return  # Windows cannot open a folder.
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
