"""Handle a store's files directly, where Icechunk cannot: list them, and force them to disk."""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from store.repository.backend import s3
from store.repository.backend.location import Location, local_folder

OBJECT_FOLDERS = ("chunks", "manifests", "snapshots", "transactions")
STRAY_FOLDER = "stray-files"
# The id that Icechunk's format gives to the empty snapshot with which every repository begins.
FIRST_SNAPSHOT = "1CECHNKREP0F1RSTCMT0"

_OBJECT_ID = re.compile("[0-9A-Z]{20}")


def object_ids(location: Location, *folders: str) -> set[str]:
    """Return the names of Icechunk's files in some of `OBJECT_FOLDERS`, without any stray file.

    A folder that does not exist is empty. One that cannot be listed raises OSError.
    """
    if store := local_folder(location):
        names = [name for folder in folders for name in _names_in(store / folder)]
    else:
        files = s3.Files(os.fspath(location))
        names = [name for folder in folders for name in files.names_in(folder)]
    return set(filter(_OBJECT_ID.fullmatch, names))


def holds_data(location: Location) -> bool:
    """Return whether anything was ever committed. Icechunk itself looks only for the branch."""
    return bool(object_ids(location, "snapshots", "manifests", "chunks") - {FIRST_SNAPSHOT})


def move_stray_files(location: Location) -> None:
    """Move the files that would stop Icechunk from freeing space into `STRAY_FOLDER`.

    It refuses anything in `refs` that is not a branch or a tag, such as `.DS_Store`, and
    elsewhere a name that is not valid text. Other stray files do no harm, and stay.
    """
    if store := local_folder(location):
        for stray in _strays_in_folder(store):
            (store / STRAY_FOLDER).mkdir(exist_ok=True)
            shutil.move(stray, store / STRAY_FOLDER / _unique(stray.name))
    else:
        files = s3.Files(os.fspath(location))
        for name in files.names_in("refs"):
            files.move(f"refs/{name}", f"{STRAY_FOLDER}/{_unique(name)}")


def _strays_in_folder(store: Path) -> list[Path]:
    strays = [
        store / folder / name
        for folder in OBJECT_FOLDERS
        for name in _names_in(store / folder)
        if not name.isprintable()
    ]
    for ref in (store / "refs").iterdir():
        if ref.name.startswith(("branch.", "tag.")) and (ref / "ref.json").is_file():
            strays += [file for file in ref.iterdir() if not file.name.isprintable()]
        else:
            strays.append(ref)
    return strays


def _unique(name: str) -> str:
    return f"{uuid.uuid4().hex[:8]}-{name}"


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each of many thousand files is slow)
    except FileNotFoundError:
        return []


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
