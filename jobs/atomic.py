"""Write a file or folder atomically: it appears complete, or not at all."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jobs.errors import UsageError
from store.repository.backend.objects import sync_paths


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. If the block succeeds, move the result to `path`."""
    try:
        # If `path` is a symbolic link, replace its target and keep the link.
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".glks-{secrets.token_hex(4)}.tmp")
        try:
            yield draft
            sync_paths([draft, *draft.rglob("*")] if draft.is_dir() else [draft])
            _move(draft, target)
            sync_paths([target.parent])
        finally:
            _remove(draft)
    except FileExistsError as error:
        raise UsageError(f"cannot write {path}: {error.filename} is not a folder") from error
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror or error}") from error


def _move(draft: Path, target: Path) -> None:
    if not (draft.is_dir() and target.is_dir()):
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
        return
    # A folder cannot be renamed over another, so move the old one aside first.
    shutil.copymode(target, draft)
    earlier = target.rename(draft.with_suffix(".old"))
    try:
        draft.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
    _remove(earlier)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
