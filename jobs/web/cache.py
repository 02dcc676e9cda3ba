"""Keep the old part of each chart from one night to the next, in a file on this machine.

Without it, every night would read all of history to write the report. It only saves time: if the
file is missing or damaged, those parts are computed again.
"""

import gzip
import json
import logging
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import icechunk

from monitor.cube.schema import VARIABLES
from store.repository.backend.location import private_file
from store.repository.backend.repository import Repository

log = logging.getLogger(__name__)

# RuntimeError is raised if the user has no home folder.
_UNUSABLE = (OSError, RuntimeError, EOFError, ValueError, KeyError, TypeError, zlib.error)


class ChartCache:
    """Texts that were computed from the long chunks of a block, by block and key.

    A text stays valid until one of its block's long chunks is written. That covers revisions,
    repairs and new settings alike.
    """

    def __init__(self) -> None:
        self._earlier: dict[int, dict[str, str]] = {}
        self._used: dict[int, dict[str, str]] = defaultdict(dict)

    def get(self, block: int, key: str, compute: Callable[[], str]) -> str:
        text = self._earlier.get(block, {}).get(key)
        self._used[block][key] = compute() if text is None else text
        return self._used[block][key]

    def load(self, repository: Repository, snapshot: str, version: str) -> None:
        """Take up the texts that were saved with the same `version`, and are still valid."""
        try:
            saved = json.loads(gzip.decompress(_path(repository).read_bytes()))
            if saved["version"] == version:
                blocks = {int(block): texts for block, texts in saved["blocks"].items()}
                valid = _unchanged(set(blocks), repository, saved["snapshot"], snapshot)
                self._earlier = {block: blocks[block] for block in valid}
        except _UNUSABLE as error:
            log.debug("The report's cache cannot be read: %s", error)

    def save(self, repository: Repository, snapshot: str, version: str) -> None:
        """Save only the texts that were used, so that the file stays smaller than the page."""
        content = json.dumps({"version": version, "snapshot": snapshot, "blocks": self._used})
        try:
            path = _path(repository)
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                draft = Path(folder, path.name)
                draft.touch(0o600)  # It holds closes.
                # The texts are compressed already. gzip is here for its checksum.
                draft.write_bytes(gzip.compress(content.encode(), compresslevel=0))
                draft.replace(path)
        except _UNUSABLE as error:
            log.debug("The report's cache cannot be written: %s", error)


def _path(repository: Repository) -> Path:
    return private_file(repository.location, ".charts")


def _unchanged(blocks: set[int], repository: Repository, earlier: str, later: str) -> set[int]:
    """Return the blocks whose long chunks are certainly the same in both snapshots."""
    if earlier == later:
        return blocks
    try:
        diff = repository.history.diff(from_snapshot_id=earlier, to_snapshot_id=later)
    except (icechunk.IcechunkError, ValueError):  # It has expired, or was of another store.
        return set()
    long_arrays = {f"/{name}" for name in VARIABLES}
    if long_arrays & {*diff.new_arrays, *diff.deleted_arrays}:
        return set()
    written = (index for path in long_arrays for index in diff.updated_chunks.get(path, ()))
    return blocks - {index[0] for index in written}
