"""Create an empty store, in a way that a crash or a failed request cannot leave blocked."""

import inspect
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import icechunk

from store.errors import DamagedStoreError, StoreError
from store.repository.backend import s3
from store.repository.backend.location import Location, local_folder, storage_at
from store.repository.backend.objects import FIRST_SNAPSHOT, sync_paths
from store.repository.backend.waiting import answer_to

LOCK_FILE = "writer.lock"
_STAGING_FOLDER = ".creating"
# What file systems, file browsers and Git leave in a folder that is empty to its owner.
_SYSTEM_FILES = {"lost+found", "Thumbs.db", "desktop.ini", "Icon\r", "@eaDir", ".gitkeep"}
_SYSTEM_PREFIXES = (".DS_Store", "._", ".directory")


def check_vacant(folder: Path) -> None:
    """Refuse to make a store in a folder that holds something else."""
    if not folder.exists():
        return
    names = {entry.name for entry in folder.iterdir()} if folder.is_dir() else {folder.name}
    foreign = [name for name in names - _SYSTEM_FILES if not name.startswith(_SYSTEM_PREFIXES)]
    # With a lock file, another run is creating the store at this moment, or died doing so.
    if foreign and LOCK_FILE not in names:
        raise StoreError(f"{folder} is not a store, and not an empty folder", code="not-a-store")


def create_store(location: Location) -> None:
    """Create a store where there is none. Call it under the writer's lock."""
    if folder := local_folder(location):
        _create_in_folder(folder)
    else:
        _create_on_s3(str(location))


def _create_in_folder(folder: Path) -> None:
    if (folder / "refs").exists():
        raise DamagedStoreError(f"the store {folder} is damaged: its main branch is missing")
    # Icechunk wants an empty folder, and this one holds the lock file.
    staging = folder / _STAGING_FOLDER
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    _create_repository(staging)
    sync_paths(staging.rglob("*"))
    # The refs are moved last, since they make the folder a repository.
    for entry in sorted(staging.iterdir(), key=lambda entry: entry.name == "refs"):
        shutil.rmtree(folder / entry.name, ignore_errors=True)
        entry.replace(folder / entry.name)
    staging.rmdir()
    sync_paths([folder, folder.parent])


def _create_on_s3(location: str) -> None:
    # Icechunk 2 cannot open a bucket's root, so an upgrade of Python would strand such a store.
    if not s3.bucket_and_prefix(location)[1]:
        raise StoreError(
            f"a new store on S3 needs a prefix, as in {location}/glks", code="no-prefix"
        )
    files = s3.Files(location)
    if FIRST_SNAPSHOT in files.names_in("snapshots"):
        # An earlier attempt wrote the empty snapshot but not the branch. Icechunk would now
        # refuse the prefix as not empty, so write the branch as it would have.
        files.create("refs/branch.main/ref.json", json.dumps({"snapshot": FIRST_SNAPSHOT}).encode())
    else:
        _create_repository(location)


def renew_first_snapshot(location: Location) -> None:
    """Replace a store's first snapshot, which is empty and has a fixed id, by one made now."""
    folder, path = local_folder(location), f"snapshots/{FIRST_SNAPSHOT}"
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        _create_repository(staging)
        if folder:
            sync_paths([Path(staging, path)])
            Path(staging, path).replace(folder / path)
        else:
            s3.Files(str(location)).replace(path, Path(staging, path).read_bytes())


def _create_repository(location: Location) -> None:
    # By default Icechunk 2 writes a format that Icechunk 1, on Python 3.11, refuses.
    parameters = inspect.signature(icechunk.Repository.create_async).parameters
    options: dict[str, Any] = {"spec_version": 1} if "spec_version" in parameters else {}
    answer_to(icechunk.Repository.create_async(storage_at(location), **options))
