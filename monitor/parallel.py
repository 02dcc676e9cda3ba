"""The Dask map: stretches of markets go out to workers, and arrays come back."""

import hashlib
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import metadata, resources
from typing import Any, NamedTuple
from uuid import uuid4

from monitor.cells import Cells, Stretch, compute_cells

# In days. Each part repeats some set-up, and a long one keeps other workers waiting at the end.
SHORTEST_PART, LONGEST_PART = 256, 4096
MOST_BUNDLED = 8


class WrongVersionError(Exception):
    """A worker would compute with other code than the driver."""


@cache
def code_version() -> str:
    """Identify the mathematics as installed. The version number alone may not have changed."""
    digest = hashlib.sha256()
    for file in sorted(resources.files("monitor").iterdir(), key=lambda file: file.name):
        if file.name.endswith((".py", ".npz")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('glks-monitor')} ({digest.hexdigest()[:8]})"


def _compute(stretches: list[Stretch], version: str) -> list[Cells]:
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    return [compute_cells(stretch) for stretch in stretches]


@dataclass
class Task:
    """Stretches that one worker computes in one go. Its future gives a list of their cells."""

    stretches: list[Stretch] = field(default_factory=list)
    future: Any = None


class Part(NamedTuple):
    stretch: Stretch
    task: Task
    place: int


class CellMap:
    """Cuts long stretches up and bundles short ones, so that tasks are worth their overhead."""

    def __init__(self, client: Any, parts_per_stretch: int) -> None:
        self._client, self._parts_per_stretch = client, parts_per_stretch
        self._open = Task()

    def add(self, stretch: Stretch) -> list[Part]:
        days = -(-stretch.count // self._parts_per_stretch)
        parts = []
        for piece in stretch.split(min(max(days, SHORTEST_PART), LONGEST_PART)):
            task = self._open
            parts.append(Part(piece, task, len(task.stretches)))
            task.stretches.append(piece)
            if piece.count >= SHORTEST_PART // 2 or len(task.stretches) == MOST_BUNDLED:
                self.flush()
        return parts

    def flush(self) -> None:
        """Submit the stretches that are still waiting for company."""
        task, self._open = self._open, Task()
        if task.stretches:
            # As a partial, or Dask would search the stretches for futures and hash them.
            work = partial(_compute, task.stretches, code_version())
            task.future = self._client.submit(work, key=f"cells-{uuid4().hex}")
