"""Send tasks and their results as plain bytes, which Dask neither searches nor hashes."""

import hashlib
import pickle
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np


class WrongVersionError(Exception):
    """A worker would compute with other code than the run's own process."""


@cache
def code_version() -> str:
    """Return the version number and a hash of the code, which can change under one number."""
    digest = hashlib.sha256()
    for package in ("monitor", "store", "jobs"):
        files = (Path(__file__).parents[3] / package).rglob("*")
        for file in sorted((f for f in files if f.suffix in (".py", ".npz")), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('glks-monitor')} ({digest.hexdigest()[:8]})"


def packed(function: Callable[[Any], Any], job: Any) -> Callable[[], bytes]:
    """Return a call without arguments that gives the pickled result of `function(job)`."""
    pieces: list[bytes] = []
    pickle.dump((function, job), SimpleNamespace(write=pieces.append), pickle.HIGHEST_PROTOCOL)
    # Dask sends arrays as they are, but would copy one long string of bytes several times.
    arrays = [np.frombuffer(piece, np.uint8) for piece in pieces]
    return partial(_run, code_version(), arrays)


def _run(version: str, pieces: list[Any]) -> bytes:
    # Checked in each task, because a worker can join at any time.
    if version != code_version():
        raise WrongVersionError(
            f"a worker has glks-monitor version {code_version()}, not {version}"
        )
    function, job = pickle.loads(b"".join(pieces))
    return pickle.dumps(function(job), pickle.HIGHEST_PROTOCOL)
