"""The Dask map: stretches of markets go out to workers, and arrays come back."""

import hashlib
from functools import cache, partial
from importlib import metadata, resources
from typing import Any
from uuid import uuid4

from monitor.cells import Cells, Stretch, compute_cells

# In days. Each task repeats some set-up, and a long one keeps other workers waiting at the end.
SHORTEST_TASK, LONGEST_TASK = 256, 4096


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


def _compute(stretch: Stretch, version: str) -> Cells:
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    return compute_cells(stretch)


def map_stretch(client: Any, stretch: Stretch, tasks: int) -> list[tuple[Stretch, Any]]:
    """Submit a stretch in at least `tasks` parts, if it is long enough. Returns their futures."""
    parts = stretch.split(min(max(-(-stretch.count // tasks), SHORTEST_TASK), LONGEST_TASK))
    # As partials, or Dask would search each stretch for futures and hash it.
    return [
        (part, client.submit(partial(_compute, part, code_version()), key=f"cells-{uuid4().hex}"))
        for part in parts
    ]
