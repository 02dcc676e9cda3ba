"""Look at a store's files directly, for the questions that Icechunk cannot answer."""

import os
import re
import shutil
import uuid
from pathlib import Path

from store.repository import s3
from store.repository.location import Location, local_folder

OBJECT_FOLDERS = ("chunks", "manifests", "snapshots", "transactions")
STRAY_FOLDER = "stray-files"
# The id that Icechunk's format gives to the empty snapshot with which every repository begins.
FIRST_SNAPSHOT = "1CECHNKREP0F1RSTCMT0"

_OBJECT_ID = re.compile("[0-9A-Z]{20}")


def object_ids(location: Location, *folders: str) -> set[str]:
    """Return the names of Icechunk's files in some of `OBJECT_FOLDERS`, without any stray file.

    A folder that does not exist is empty. One that cannot be listed raises OSError.
    """
    if store := local_folder(location):
        names = [name for folder in folders for name in _names_in(store / folder)]
    else:
        files = s3.Files(os.fspath(location))
        names = [name for folder in folders for name in files.names_in(folder)]
    return set(filter(_OBJECT_ID.fullmatch, names))


def holds_data(location: Location) -> bool:
    """Return whether anything was ever committed. Icechunk itself looks only for the branch."""
    return bool(object_ids(location, "snapshots", "manifests", "chunks") - {FIRST_SNAPSHOT})


def move_stray_files(location: Location) -> None:
    """Move the files that would stop Icechunk from freeing space into `STRAY_FOLDER`.

    It refuses anything in `refs` that is not a branch or a tag, such as `.DS_Store`, and
    elsewhere a name that is not valid text. Other stray files do no harm, and stay.
    """
    if store := local_folder(location):
        for stray in _strays_in_folder(store):
            (store / STRAY_FOLDER).mkdir(exist_ok=True)
            shutil.move(stray, store / STRAY_FOLDER / _unique(stray.name))
    else:
        files = s3.Files(os.fspath(location))
        for name in files.names_in("refs"):
            files.move(f"refs/{name}", f"{STRAY_FOLDER}/{_unique(name)}")


def _strays_in_folder(store: Path) -> list[Path]:
    strays = [
        store / folder / name
        for folder in OBJECT_FOLDERS
        for name in _names_in(store / folder)
        if not name.isprintable()
    ]
    for ref in (store / "refs").iterdir():
        if ref.name.startswith(("branch.", "tag.")) and (ref / "ref.json").is_file():
            strays += [file for file in ref.iterdir() if not file.name.isprintable()]
        else:
            strays.append(ref)
    return strays


def _unique(name: str) -> str:
    return f"{uuid.uuid4().hex[:8]}-{name}"


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each of many thousand files is slow)
    except FileNotFoundError:
        return []
