"""What a file's path says about its contents. Nothing here touches the disk."""

import os
import re
from pathlib import PurePath
from urllib.parse import unquote

from store.sources.files.vocabulary import Field, read_label

_SURROGATE = re.compile("[\ud800-\udfff]")
_KEY_AND_VALUE = re.compile(r"(\w[\w .-]*)=(.+)")


def printable(path: str | os.PathLike[str]) -> str:
    r"""Return a path as text that can be stored and printed.

    Python holds each byte of a name that is not UTF-8 as a surrogate, which no encoding accepts.
    It becomes an escape such as \xe9.
    """

    def escape(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"

    text = os.fspath(path)
    return text if text.isascii() else _SURROGATE.sub(escape, text)


def stem_of(path: str | os.PathLike[str]) -> str:
    """Return a file's name without its extension. It names a series that has no other name."""
    name = os.path.basename(path)  # noqa: PTH119
    if name.lower().endswith((".gz", ".zip")):
        name = name.rpartition(".")[0]
    stem, _, extension = name.rpartition(".")
    return printable(stem if stem and extension else name)


def key_and_value(folder: str) -> tuple[str, str] | None:
    """Split the name of a folder such as symbol=AAA. Return None for an ordinary folder."""
    found = _KEY_AND_VALUE.fullmatch(printable(folder))
    # Spark and Arrow write ^GSPC as %5EGSPC.
    return (found[1], unquote(found[2])) if found else None


def folder_columns(path: str | os.PathLike[str]) -> dict[str, str]:
    """Return the keys and values of the key=value folders that a file is in."""
    if "=" not in os.fspath(path):
        return {}
    return dict(filter(None, map(key_and_value, PurePath(path).parts[:-1])))


def folder_symbol(columns: dict[str, str]) -> str | None:
    """Return the value of the folder column that is headed as a symbol, if there is one."""
    for key, value in columns.items():
        if read_label(key).plain is Field.SYMBOL:
            return value
    return None
