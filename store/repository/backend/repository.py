"""Open, lock and commit to the Icechunk repository behind a store."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path
from typing import Any, cast

import filelock
import icechunk

from monitor.cube.schema import FORMAT_VERSION
from store.errors import DamagedStoreError, NotInStoreError, StoreError, UnconfirmedCommitError
from store.repository.backend.creation import LOCK_FILE, check_vacant, create_store
from store.repository.backend.failures import ahead_of_clock, overtaken, storage_errors
from store.repository.backend.location import Location, local_folder, private_file, storage_at
from store.repository.backend.objects import (
    FIRST_SNAPSHOT,
    holds_data,
    list_objects,
    sync_branch,
    sync_new_objects,
)
from store.repository.backend.sessions import format_of, is_empty
from store.repository.backend.waiting import LimitedHistory, answer_to
from store.text import valid_text

log = logging.getLogger(__name__)

DATA_BRANCH, LEDGER_BRANCH = "main", "ledger"
# Always at the first, empty snapshot. A session that begins here has no history behind it.
EMPTY_BRANCH = "empty"
LOCK_WAIT_SECONDS = 600


@dataclass(frozen=True)
class Repository:
    """An open store. `history` is its Icechunk repository."""

    location: str
    history: icechunk.Repository

    @property
    def folder(self) -> Path | None:
        return local_folder(self.location)

    @property
    def format_version(self) -> int:
        version = format_of(self.latest())
        if not isinstance(version, int):
            raise StoreError(
                f"{self.location} is an Icechunk repository, but not a glks store",
                code="not-a-store",
            )
        return version

    @property
    def is_blank(self) -> bool:
        """Whether nothing at all has been committed, neither data nor a ledger."""
        return is_empty(self.latest()) and self.tip(LEDGER_BRANCH) is None

    def latest(self) -> icechunk.Session:
        """Return a read-only session on the latest data."""
        return self.history.readonly_session(DATA_BRANCH)

    def session_at(self, snapshot: str) -> icechunk.Session:
        """Return a read-only session on one snapshot."""
        # Opening the session alone would report any failure to read it as "not found".
        self.history.lookup_snapshot(snapshot)
        return self.history.readonly_session(snapshot_id=snapshot)

    def tip(self, branch: str) -> str | None:
        """Return the id of a branch's latest snapshot, or None if there is no such branch."""
        # Listing the branches would be simpler, but fails on any stray file among them.
        try:
            return self.history.lookup_branch(branch)
        except icechunk.IcechunkError as error:
            if f"ref not found `{branch}`" in str(error):
                return None
            raise

    def ensure_branch(self, branch: str) -> None:
        """Create a branch at the first, empty snapshot, unless it exists."""
        if self.tip(branch) is not None:
            return
        try:
            self.history.create_branch(branch, FIRST_SNAPSHOT)
        except (icechunk.IcechunkError, icechunk.ConflictError):
            if self.tip(branch) is None:  # Otherwise only the reply was lost.
                raise
        if self.folder:
            sync_branch(self.folder, branch)

    def begin(self, branch: str = DATA_BRANCH, parent: str | None = None) -> "Transaction":
        """Begin a commit. It is refused if the branch is no longer at `parent`, where given."""
        session = self.history.writable_session(branch)
        if parent not in (None, session.snapshot_id):
            raise overtaken(self.location)
        return self._transaction(session, branch, session.snapshot_id)

    def begin_without_history(self, branch: str, tip: str) -> "Transaction":
        """Begin a commit that replaces all of a branch, which must still be at `tip` by then."""
        self.ensure_branch(EMPTY_BRANCH)
        return self._transaction(self.history.writable_session(EMPTY_BRANCH), branch, tip)

    def _transaction(self, session: icechunk.Session, branch: str, tip: str) -> "Transaction":
        # Icechunk 1 would tell Zarr that an array does not exist if it failed to read the
        # snapshot. This call raises instead, and keeps the snapshot in memory for the later reads.
        self.history.lookup_snapshot(session.snapshot_id)
        known = list_objects(self.folder) if self.folder else set()
        return Transaction(self, session, branch, tip, known)


@dataclass(frozen=True)
class Transaction:
    """Changes that will move `branch` on from `tip`. `known_objects` are the files from before."""

    repository: Repository
    session: icechunk.Session
    branch: str
    tip: str
    known_objects: set[str]

    def commit(self, message: str, metadata: dict[str, Any] | None = None) -> str:
        """Write the snapshot, move the branch to it, and return the snapshot's id."""
        snapshot = self.write_snapshot(message, metadata)
        self.move_branch(snapshot)
        return snapshot

    def write_snapshot(self, message: str, metadata: dict[str, Any] | None = None) -> str:
        """Write the changes as a snapshot that no branch points to yet, and return its id."""
        parent = self.repository.history.lookup_snapshot(self.session.snapshot_id)
        if parent.written_at > datetime.now(UTC):
            raise ahead_of_clock(self.repository.location, parent.written_at)
        snapshot = answer_to(self.session.flush_async(message, metadata=valid_text(metadata)))
        # In case of a power cut, the branch may move only once all of its data is on disk.
        if folder := self.repository.folder:
            sync_new_objects(folder, self.known_objects)
        return snapshot

    def move_branch(self, snapshot: str) -> None:
        """Point the branch at a snapshot, which is the moment at which readers see the changes."""
        try:
            self.repository.history.reset_branch(self.branch, snapshot, from_snapshot_id=self.tip)
        except (icechunk.IcechunkError, icechunk.ConflictError):
            # If only the reply was lost, Icechunk tries again and conflicts with its own write.
            if not self._is_on_branch(snapshot):
                raise
        except TimeoutError:
            if not self._is_on_branch(snapshot):
                with self._confirming():  # The request may yet arrive.
                    raise
        if folder := self.repository.folder:
            with self._confirming():
                sync_branch(folder, self.branch)

    def _is_on_branch(self, snapshot: str) -> bool:
        with self._confirming():
            commits = (commit.id for commit in self.repository.history.ancestry(branch=self.branch))
            return snapshot in takewhile(lambda commit: commit != self.tip, commits)

    @contextmanager
    def _confirming(self) -> Iterator[None]:
        """Raise a failure as one after which the data may or may not have changed."""
        try:
            with storage_errors(self.repository.location, "confirm a commit to"):
                yield
        except StoreError as error:
            if self.branch != DATA_BRANCH:
                raise
            raise UnconfirmedCommitError(
                f"{error}; the change may have been saved, which `glks runs` will show"
            ) from error


def _config(storage: icechunk.Storage) -> icechunk.RepositoryConfig:
    # By default a local chunk is fetched as five ranges, which only slows a read this small.
    settings = storage.default_settings()
    settings.concurrency = icechunk.StorageConcurrencySettings(max_concurrent_requests_for_object=1)
    return icechunk.RepositoryConfig(storage=settings)


def find_repository(location: Location) -> Repository | None:
    """Open a store, or return None if there is none.

    A store that cannot be read, is damaged or has a newer format raises `StoreError`.
    """
    folder = local_folder(location)
    with storage_errors(location, "read"):
        if folder and not _is_folder(folder):
            return None
        storage = storage_at(location)
        if not _exists(storage):
            # Asked twice, since another run may have created and filled the store in between.
            if holds_data(location) and not _exists(storage):
                raise DamagedStoreError(
                    f"the store {location} is damaged: it holds data, but the refs that name its "
                    "latest state are missing; restore it from a backup"
                )
            return None
        history = answer_to(icechunk.Repository.open_async(storage, _config(storage)))
        # On a disk, a commit that was given up could overwrite a later one. S3 would refuse it.
        if not folder:
            history = cast(icechunk.Repository, LimitedHistory(history))
        repository = Repository(os.fspath(location), history)
        version = repository.format_version
    if version > FORMAT_VERSION:
        raise StoreError(
            f"the store {location} has format version {version}, newer than this release's "
            f"{FORMAT_VERSION}; upgrade glks-monitor",
            code="newer-format",
        )
    return repository


def _exists(storage: icechunk.Storage) -> bool:
    return answer_to(icechunk.Repository.exists_async(storage))


def _is_folder(path: Path) -> bool:
    """Like `Path.is_dir`, but a folder that cannot be read always raises."""
    try:
        os.scandir(path).close()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def open_repository(location: Location) -> Repository:
    """Open a store that must exist."""
    repository = find_repository(location)
    if repository is None:
        raise NotInStoreError(f"there is no store at {location}; `glks run` creates it")
    return repository


@contextmanager
def sole_writer(location: Location) -> Iterator[Repository]:
    """Hold the writer's lock, and create the store if need be. The lock ends with its process.

    On S3 the lock covers this machine only. Between machines, the later commit is refused.
    """
    folder = local_folder(location)
    with storage_errors(location, "write to"):
        if folder and find_repository(location) is None:
            check_vacant(folder)
        lock_path = folder / LOCK_FILE if folder else private_file(location, ".lock")
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(lock_path, location):
            repository = find_repository(location)
            if repository is None:
                create_store(location)
            yield repository or open_repository(location)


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
            raise StoreError(
                f"another run still holds the lock on {location}", code="locked"
            ) from None
    try:
        yield
    finally:
        lock.release()
