"""Find a snapshot, which is the store as one commit left it, and read from it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import groupby

import icechunk

from store.errors import NotInStoreError
from store.prices.closes import Closes
from store.repository.arrays.chunks import CHUNK_MARKETS, ChunkId
from store.repository.arrays.zarr_arrays import absent_arrays
from store.repository.backend.repository import DATA_BRANCH, Repository
from store.repository.backend.sessions import format_of, get_chunks
from store.repository.block import ALL_CLOSES, Block, LoadedRange, StoredBlock
from store.repository.records.catalog import Catalog, Settings, read_catalog
from store.repository.records.ledger import read_ledger


@dataclass(frozen=True)
class Snapshot:
    """One commit of the store, with its catalog already read."""

    session: icechunk.Session
    catalog: Catalog

    @classmethod
    def of(cls, session: icechunk.Session, settings: Settings) -> "Snapshot":
        """Read a session's catalog. An empty store gets an empty one with `settings`."""
        return cls(session, read_catalog(session, Catalog) or Catalog(settings=settings))

    @cached_property
    def absent(self) -> frozenset[str]:
        """The arrays that this commit's format does not have."""
        return absent_arrays(format_of(self.session))

    def block(self, index: int, loaded: LoadedRange) -> StoredBlock:
        """Fetch a block's chunks, and decode none."""
        extent, columns = self.catalog.extents.get(index), self.catalog.settings.columns
        if extent is None:
            return StoredBlock(columns)
        return StoredBlock(columns, extent, loaded, self.chunks(index, loaded.places(extent)))

    def chunks(self, index: int, chunk_ids: Iterable[ChunkId]) -> dict[ChunkId, bytes]:
        """Fetch those of a block's chunks that were ever written."""
        wanted = [chunk_id for chunk_id in chunk_ids if chunk_id.array not in self.absent]
        fetched = get_chunks(self.session.store, (chunk_id.key(index) for chunk_id in wanted))
        pairs = zip(wanted, fetched, strict=True)
        return {chunk_id: chunk for chunk_id, chunk in pairs if chunk is not None}

    def blocks(self, names: Iterable[str], loaded: LoadedRange) -> Iterator[tuple[str, Block]]:
        """Yield each market with its block, in the order that reads each chunk once."""
        markets = self.catalog.markets
        by_row = sorted(names, key=lambda name: markets[name].row)
        for index, neighbours in groupby(by_row, lambda name: markets[name].row // CHUNK_MARKETS):
            block = Block(self.block(index, loaded))
            yield from ((name, block) for name in neighbours)

    def closes(self, names: Iterable[str]) -> Iterator[tuple[str, Closes]]:
        for name, block in self.blocks(names, ALL_CLOSES):
            yield name, block.closes(self.catalog.markets[name], None)


@dataclass(frozen=True)
class Commit:
    """A commit of data. A long backfill makes several under one run id."""

    snapshot: str
    written: datetime
    run: str
    night: str
    action: str = "run"
    summary: str = ""
    first: bool = False  # It is the store's first commit, and not merely the oldest one kept.


def data_commits(repository: Repository) -> list[Commit]:
    """Return the commits of data that are still kept, newest first."""
    known = ("run", "night", "action", "summary", "first")
    return [
        Commit(info.id, info.written_at, **{k: v for k, v in info.metadata.items() if k in known})
        for info in repository.history.ancestry(branch=DATA_BRANCH)
        if "night" in info.metadata
    ]


def session_of_run(repository: Repository, run: str | date) -> icechunk.Session:
    """Return the store as a run left it, or as it stood at the end of a day."""
    commits = data_commits(repository)
    if isinstance(run, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", str(run)):
        matches = [commit for commit in commits if commit.night <= str(run)[:10]]
    else:
        matches = [commit for commit in commits if commit.run == run]
        matches = matches or _left_by(repository, commits, run)
    if not matches:
        raise _unknown(repository, commits, run)
    return repository.session_at(matches[0].snapshot)


def session_before_run(repository: Repository, run: str) -> icechunk.Session | None:
    """Return the store as a run found it, or None if it was empty."""
    commits = data_commits(repository)
    own = [position for position, commit in enumerate(commits) if commit.run == run]
    if own and commits[own[-1]].first:
        return None
    earlier = commits[own[-1] + 1 :] if own else _left_by(repository, commits, run)
    if own and not earlier:
        raise NotInStoreError(f"{repository.location} keeps nothing from before {run}")
    if not earlier:
        raise _unknown(repository, commits, run)
    return repository.session_at(earlier[0].snapshot)


def _left_by(repository: Repository, commits: list[Commit], run: str) -> list[Commit]:
    """Return the commit at which a run left the store, for a run that committed nothing itself."""
    left = {past.id: past.snapshot for past in read_ledger(repository).runs}.get(run)
    return [commit for commit in commits if commit.snapshot == left]


def _unknown(repository: Repository, commits: list[Commit], run: str | date) -> NotInStoreError:
    oldest = f"; the oldest night kept is {commits[-1].night}" if commits else ""
    return NotInStoreError(
        f"{repository.location} has no run {run}: it is unknown or has expired{oldest}"
    )
