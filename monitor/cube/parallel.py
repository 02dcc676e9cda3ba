"""The Dask map: spans of markets go out to workers, and arrays come back."""

import hashlib
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from monitor.cube.cells import Cells, Span, compute_cells

# In days. Each part repeats some set-up, and a long one keeps other workers waiting at the end.
SHORTEST_PART, LONGEST_PART = 256, 4096
MOST_BUNDLED = 8


class WrongVersionError(Exception):
    """A worker would compute with other code than the driver."""


@cache
def code_version() -> str:
    """Identify the mathematics as installed. The version number alone may not have changed."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*")):
        if file.suffix in (".py", ".npz"):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('glks-monitor')} ({digest.hexdigest()[:8]})"


def _compute(spans: list[Span], version: str) -> list[Cells]:
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    return [compute_cells(span) for span in spans]


@dataclass
class Task:
    """Stretches that one worker computes in one go. Its future gives a list of their cells."""

    spans: list[Span] = field(default_factory=list)
    future: Any = None


class Part(NamedTuple):
    span: Span
    task: Task
    place: int


class CellMap:
    """Cuts long spans up and bundles short ones, so that tasks are worth their overhead."""

    def __init__(self, client: Any, parts_per_span: int) -> None:
        self._client, self._parts_per_span = client, parts_per_span
        self._open = Task()

    def add(self, span: Span) -> list[Part]:
        days = -(-span.count // self._parts_per_span)
        parts = []
        for piece in span.split(min(max(days, SHORTEST_PART), LONGEST_PART)):
            task = self._open
            parts.append(Part(piece, task, len(task.spans)))
            task.spans.append(piece)
            if piece.count >= SHORTEST_PART // 2 or len(task.spans) == MOST_BUNDLED:
                self.flush()
        return parts

    def flush(self) -> None:
        """Submit the spans that are still waiting for company."""
        task, self._open = self._open, Task()
        if task.spans:
            # As a partial, or Dask would search the spans for futures and hash them.
            work = partial(_compute, task.spans, code_version())
            task.future = self._client.submit(work, key=f"cells-{uuid4().hex}")
