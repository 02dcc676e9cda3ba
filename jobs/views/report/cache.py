"""Keep the packed old part of each chart from one night to the next, on this machine.

It only saves time: whatever is wrong with it, the night packs those parts again.
"""

import logging
import sqlite3
import zlib
from collections.abc import Callable, Collection
from contextlib import closing, suppress

import icechunk

from jobs.views.report.history import Part
from monitor.cube.schema import VARIABLES
from store.repository.chunks import CHUNK_MARKETS
from store.repository.location import private_file
from store.repository.storage import Repository

log = logging.getLogger(__name__)

Pack = Callable[[Collection[int]], dict[int, Part]]

_TABLES = """
    CREATE TABLE IF NOT EXISTS origin (snapshot TEXT, recipe TEXT);
    CREATE TABLE IF NOT EXISTS parts (
        row INTEGER PRIMARY KEY, before INTEGER, last_day INTEGER, packed TEXT, checksum INTEGER
    );
"""


def cached_parts(
    repository: Repository, snapshot: str, recipe: str, ends: dict[int, int], pack: Pack
) -> dict[int, Part]:
    """Return the part of each row of the store that lies before its day in `ends`.

    A kept part is used if it has the same end and recipe, and no long chunk of its block has been
    written since. That covers revisions, repairs and settings alike.
    """
    path = None
    try:
        path = private_file(repository.location, ".charts")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)  # It holds closes.
        with closing(sqlite3.connect(path, timeout=0)) as database, database:
            database.executescript(f"{_TABLES} BEGIN IMMEDIATE;")
            _forget_outdated(database, repository, snapshot, recipe)
            parts = {row: kept for row in ends if (kept := _kept(database, row, ends[row]))}
            packed = pack(ends.keys() - parts.keys())
            database.executemany(
                "REPLACE INTO parts VALUES (?, ?, ?, ?, ?)",
                ((row, ends[row], *part, _checksum(part)) for row, part in packed.items()),
            )
            return parts | packed
    except (sqlite3.Error, OSError, RuntimeError) as error:  # The last if there is no home.
        log.debug("The report's cache cannot be used: %s", error)
        if path:
            with suppress(OSError):
                path.unlink()
        return pack(ends)


def _forget_outdated(
    database: sqlite3.Connection, repository: Repository, snapshot: str, recipe: str
) -> None:
    origin = database.execute("SELECT snapshot FROM origin WHERE recipe = ?", [recipe]).fetchone()
    blocks = _blocks_written(repository, origin[0], snapshot) if origin else None
    if blocks is None:
        database.execute("DELETE FROM parts")
    else:
        forget = "DELETE FROM parts WHERE row / ? = ?"
        database.executemany(forget, ((CHUNK_MARKETS, block) for block in blocks))
    database.execute("DELETE FROM origin")
    database.execute("INSERT INTO origin VALUES (?, ?)", [snapshot, recipe])


def _blocks_written(repository: Repository, earlier: str, later: str) -> set[int] | None:
    """Return the blocks whose long chunks have changed, or None if any may have."""
    if earlier == later:
        return set()
    try:
        diff = repository.history.diff(from_snapshot_id=earlier, to_snapshot_id=later)
    except (icechunk.IcechunkError, ValueError):  # It has expired, or was of another store.
        return None
    long_arrays = {f"/{name}" for name in VARIABLES}
    if long_arrays & {*diff.new_arrays, *diff.deleted_arrays}:
        return None
    return {index[0] for path in long_arrays for index in diff.updated_chunks.get(path, ())}


def _kept(database: sqlite3.Connection, row: int, before: int) -> Part | None:
    find = "SELECT last_day, packed, checksum FROM parts WHERE row = ? AND before = ?"
    found = database.execute(find, [row, before]).fetchone()
    return Part(*found[:2]) if found and _checksum(Part(*found[:2])) == found[2] else None


def _checksum(part: Part) -> int:
    return zlib.crc32(f"{part.last_day} {part.packed}".encode())
