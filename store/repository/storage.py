"""Open, create, lock and commit to the Icechunk repository behind a store."""

import inspect
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import icechunk

from monitor.cube.schema import FORMAT_VERSION
from store.errors import NotInStoreError, StoreError
from store.repository.arrays import format_of, is_empty
from store.repository.disk import list_objects, sync_new_objects, sync_paths
from store.repository.location import (
    Location,
    check_can_create,
    holds_data,
    local_folder,
    overtaken,
    private_file,
    storage_at,
    storage_errors,
)

log = logging.getLogger(__name__)

DATA_BRANCH = "main"
LOCK_FILE = "writer.lock"
LOCK_WAIT_SECONDS = 600
_NURSERY = ".creating"

# Icechunk warns on standard output that local commits can race. The writer's lock prevents that.
icechunk.set_logs_filter(os.environ.get("ICECHUNK_LOG", "off"))


@dataclass(frozen=True)
class Repository:
    location: str
    history: icechunk.Repository

    @property
    def folder(self) -> Path | None:
        return local_folder(self.location)

    @property
    def format_version(self) -> int:
        version = format_of(self.latest())
        if not isinstance(version, int):
            raise StoreError(f"{self.location} is an Icechunk repository, but not a glks store")
        return version

    @property
    def is_blank(self) -> bool:
        """Whether nothing at all has been committed, data or bookkeeping."""
        return is_empty(self.latest()) and self.history.list_branches() == {DATA_BRANCH}

    def latest(self) -> icechunk.Session:
        return self.history.readonly_session(DATA_BRANCH)

    def begin(self, branch: str = DATA_BRANCH, parent: str | None = None) -> "Transaction":
        """`parent` is the snapshot from which the caller has read what it will change."""
        session = self.history.writable_session(branch)
        if parent not in (None, session.snapshot_id):
            raise overtaken(self.location)
        return Transaction(
            self, session, branch, list_objects(self.folder) if self.folder else set()
        )


@dataclass(frozen=True)
class Transaction:
    repository: Repository
    session: icechunk.Session
    branch: str
    known_objects: set[str]

    def commit(self, message: str, metadata: dict[str, Any] | None = None) -> str:
        """Return the new snapshot's id."""
        folder = self.repository.folder
        if folder is None:
            return self.session.commit(message, metadata=metadata)
        # The branch moves only once all that it points to is on disk, in case of a power cut.
        parent = self.session.snapshot_id
        snapshot = self.session.flush(message, metadata=metadata)
        sync_new_objects(folder, self.known_objects)
        self.repository.history.reset_branch(self.branch, snapshot, from_snapshot_id=parent)
        sync_paths([*(folder / "refs").rglob("*"), folder / "refs"])
        return snapshot


def _config(storage: icechunk.Storage) -> icechunk.RepositoryConfig:
    # By default a local chunk is fetched as five ranges, which only slows a read this small.
    settings = storage.default_settings()
    settings.concurrency = icechunk.StorageConcurrencySettings(max_concurrent_requests_for_object=1)
    return icechunk.RepositoryConfig(storage=settings)


def find_repository(location: Location) -> Repository | None:
    """Open a store if there is one, refusing any that this version could damage or misread."""
    folder = local_folder(location)
    with storage_errors(location, "read"):
        if folder and not folder.is_dir():
            return None
        storage = storage_at(location)
        if not icechunk.Repository.exists(storage):
            # Asked twice, since another run may have created and filled it in between.
            if holds_data(location) and not icechunk.Repository.exists(storage):
                raise StoreError(
                    f"the store {location} is damaged: it holds data, but the refs that name its "
                    "latest state are missing; restore it from a backup"
                )
            return None
        repository = Repository(
            os.fspath(location), icechunk.Repository.open(storage, _config(storage))
        )
        version = repository.format_version
    if version > FORMAT_VERSION:
        raise StoreError(
            f"the store {location} has format version {version}, newer than this release's "
            f"{FORMAT_VERSION}; upgrade glks-monitor"
        )
    return repository


def open_repository(location: Location) -> Repository:
    repository = find_repository(location)
    if repository is None:
        raise NotInStoreError(f"there is no store at {location}; `glks run` creates it")
    return repository


@contextmanager
def sole_writer(location: Location) -> Iterator[Repository]:
    """Hold the writer's lock, creating the store if need be. The lock dies with its process.

    On S3 the lock covers this machine only. Between machines, the later commit is refused.
    """
    folder = local_folder(location)
    with storage_errors(location, "write to"):
        if find_repository(location) is None and folder:
            _check_vacant(folder)
        lock_path = folder / LOCK_FILE if folder else private_file(location, ".lock")
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(lock_path, location):
            yield find_repository(location) or _create(location)


@contextmanager
def _locked(path: Path, location: Location) -> Iterator[None]:
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        log.warning("Another run is writing to %s. Waiting for its lock.", location)
        try:
            lock.acquire(timeout=LOCK_WAIT_SECONDS)
        except filelock.Timeout:
            raise StoreError(f"another run still holds the lock on {location}") from None
    try:
        yield
    finally:
        lock.release()


def _check_vacant(folder: Path) -> None:
    if not folder.exists():
        return
    names = {entry.name for entry in folder.iterdir()} if folder.is_dir() else {folder.name}
    # Another run may be creating the store at this moment, or have died doing so.
    if names - {"lost+found", ".gitkeep"} and LOCK_FILE not in names:
        raise StoreError(f"{folder} is not a store, and not an empty folder")


def _create(location: Location) -> Repository:
    # Icechunk 2 would by default write a format that Icechunk 1, on Python 3.11, refuses.
    parameters = inspect.signature(icechunk.Repository.create).parameters
    options: dict[str, Any] = {"spec_version": 1} if "spec_version" in parameters else {}
    folder = local_folder(location)
    if folder is None:
        check_can_create(location)
        icechunk.Repository.create(storage_at(location), **options)
        return open_repository(location)
    if (folder / "refs").exists():
        raise StoreError(f"the store {location} is damaged: its main branch is missing")
    # Icechunk wants an empty folder. The refs go in last, since they make it a repository.
    nursery = folder / _NURSERY
    shutil.rmtree(nursery, ignore_errors=True)
    nursery.mkdir()
    icechunk.Repository.create(storage_at(nursery), **options)
    sync_paths(nursery.rglob("*"))
    for entry in sorted(nursery.iterdir(), key=lambda entry: entry.name == "refs"):
        shutil.rmtree(folder / entry.name, ignore_errors=True)
        entry.replace(folder / entry.name)
    nursery.rmdir()
    sync_paths([folder, folder.parent])
    return open_repository(location)
