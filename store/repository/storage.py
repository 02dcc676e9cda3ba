"""Open, create, lock and commit to the Icechunk repository behind a store."""

import hashlib
import inspect
import logging
import os
import re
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
from store.repository.arrays import CATALOG, read_document, root_of
from store.repository.catalog import Catalog
from store.repository.disk import list_objects, sync_new_objects, sync_paths

log = logging.getLogger(__name__)

Location = str | os.PathLike[str]

DATA_BRANCH = "main"
LOCK_FILE = "writer.lock"
LOCK_WAIT_SECONDS = 600
_NURSERY = ".creating"

_CAUSES = {
    "No space left|quota exceeded|File too large": "the disk is full, or a size limit was reached",
    "Read-only file|Permission denied|not permitted": "it is read-only, or permission is denied",
    "Object at location .* not found": "a part is missing, so that night has expired or is damaged",
    "NoSuchBucket": "the bucket does not exist",
    "AccessDenied|InvalidAccessKey|SignatureDoesNot|ExpiredToken": "S3 refused the credentials",
    "no credentials found|no providers in chain": "no AWS credentials were found",
    "dispatch failure|Connection refused": "S3 cannot be reached",
}

# Icechunk warns on standard output that local commits can race. The writer's lock prevents that.
icechunk.set_logs_filter(os.environ.get("ICECHUNK_LOG", "off"))


@dataclass(frozen=True)
class Repository:
    location: str
    history: icechunk.Repository

    @property
    def folder(self) -> Path | None:
        return local_folder(self.location)

    def latest(self) -> icechunk.Session:
        return self.history.readonly_session(DATA_BRANCH)

    def catalog(self) -> Catalog | None:
        """Return the latest catalog, or None before the first data commit."""
        return read_document(self.latest(), CATALOG, Catalog)

    def begin(self, branch: str = DATA_BRANCH) -> "Transaction":
        known = list_objects(self.folder) if self.folder else set()
        return Transaction(self, self.history.writable_session(branch), branch, known)


@dataclass(frozen=True)
class Transaction:
    repository: Repository
    session: icechunk.Session
    branch: str
    known_objects: set[str]

    def commit(self, message: str, metadata: dict[str, Any] | None = None) -> None:
        folder = self.repository.folder
        if folder is None:
            self.session.commit(message, metadata=metadata)
            return
        # The branch moves only once all that it points to is on disk, in case of a power cut.
        parent = self.session.snapshot_id
        snapshot = self.session.flush(message, metadata=metadata)
        sync_new_objects(folder, self.known_objects)
        self.repository.history.reset_branch(self.branch, snapshot, from_snapshot_id=parent)
        sync_paths([*(folder / "refs").rglob("*"), folder / "refs"])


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


@contextmanager
def storage_errors(location: Location, action: str) -> Iterator[None]:
    """Turn a failure of the storage into one plain sentence."""
    try:
        yield
    except icechunk.ConflictError as error:
        raise StoreError(
            f"another run committed to {location} first, so this one changed nothing; run again"
        ) from error
    except RuntimeError as error:
        if "Zstd" not in str(error):
            raise
        raise StoreError(f"the store {location} is damaged: a chunk fails its checksum") from error
    except (icechunk.IcechunkError, OSError) as error:
        said = str(error)
        first_line = said.strip().split("\n")[0].lstrip("x ")
        cause = next((c for signs, c in _CAUSES.items() if re.search(signs, said)), first_line)
        raise StoreError(f"cannot {action} the store {location}: {cause}") from error


def _storage(location: Location) -> icechunk.Storage:
    if folder := local_folder(location):
        return icechunk.local_filesystem_storage(str(folder))
    bucket, _, prefix = os.fspath(location).removeprefix("s3://").partition("/")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix.strip("/") or None,
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
        endpoint_url=endpoint,
        allow_http=bool(endpoint and endpoint.startswith("http://")),
        force_path_style=bool(endpoint),
        from_env=True,
    )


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
        storage = _storage(location)
        if not icechunk.Repository.exists(storage):
            return None
        repository = Repository(
            os.fspath(location), icechunk.Repository.open(storage, _config(storage))
        )
        root = root_of(repository.latest())
    version = FORMAT_VERSION if root is None else root.attrs.get("format_version")
    if not isinstance(version, int):
        raise StoreError(f"{location} is an Icechunk repository, but not a glks store")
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
        icechunk.Repository.create(_storage(location), **options)
        return open_repository(location)
    if any((folder / name).exists() for name in ("refs", "chunks", "manifests")):
        raise StoreError(f"the store {location} is damaged: its main branch is missing")
    # Icechunk wants an empty folder. The refs go in last, since they make it a repository.
    nursery = folder / _NURSERY
    shutil.rmtree(nursery, ignore_errors=True)
    nursery.mkdir()
    icechunk.Repository.create(_storage(nursery), **options)
    sync_paths(nursery.rglob("*"))
    for entry in sorted(nursery.iterdir(), key=lambda entry: entry.name == "refs"):
        shutil.rmtree(folder / entry.name, ignore_errors=True)
        entry.replace(folder / entry.name)
    nursery.rmdir()
    sync_paths([folder, folder.parent])
    return open_repository(location)
