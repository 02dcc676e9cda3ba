"""The price files that a path, a folder or a glob stands for."""

import glob
import os
from pathlib import Path

from store.errors import PriceFileError

# In a folder, anything else is taken for notes or leftovers.
SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")  # fmt: skip  # noqa: E501


def find_files(pattern: Path, base: Path | None = None) -> list[Path]:
    """Return them sorted, without hidden and lock files. `base` is a folder that is no pattern."""
    if pattern.is_file():
        return [pattern]
    try:
        if pattern.is_dir():
            entries = [entry for entry in os.scandir(pattern) if entry.is_file()]
            found = [entry.path for entry in entries if _looks_like_prices(entry.name.lower())]
        else:
            root = base if base and pattern.is_relative_to(base) else Path(pattern.anchor)
            literal = str(Path(glob.escape(str(root))) / pattern.relative_to(root))
            found = list(filter(os.path.isfile, glob.glob(literal, recursive=True)))  # noqa: PTH207
    except OSError as error:
        raise PriceFileError(f"cannot list {pattern}: {error.strerror}") from error
    files = [file for file in map(Path, sorted(found)) if not file.name.startswith((".", "~$"))]
    if not files:
        raise PriceFileError(f"there is no price file at {pattern}")
    return files


def _looks_like_prices(name: str) -> bool:
    return name.endswith(SUFFIXES) and not name.startswith(("readme", "license"))
