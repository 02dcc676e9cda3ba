"""The types of config values that sources and the config itself share."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo


def beside_config(value: object, info: ValidationInfo) -> Path:
    """Return a path from the config. A relative one starts at the config's folder."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be a path in quotes")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError("has a backslash that TOML read as an escape; write / in paths")
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", value):
        raise ValueError("names a Windows drive, which this machine does not have")
    folder: Path = info.context["path"].parent if info.context else Path.cwd()
    try:
        return folder / Path(value if os.name == "nt" else value.replace("\\", "/")).expanduser()
    except RuntimeError:
        raise ValueError("starts with ~ and names no user; for your own home, write ~/") from None


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be blank")
    return name


ConfigPath = Annotated[Path, BeforeValidator(beside_config)]
Name = Annotated[str, AfterValidator(_check_name)]
# A column or a sheet, which may be given by its number.
NameOrNumber = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]

# The config keys that are passed on to the file reader, as `ReadOptions` of the same names.
FILE_OPTIONS: dict[str, Any] = {
    "column": NameOrNumber,
    "symbol": str,
    "symbol_column": NameOrNumber,
    "where": dict[str, NameOrNumber | Annotated[list[NameOrNumber], Field(min_length=1)]],
    "date_format": str,
    "decimal": Literal[".", ","],
    "encoding": str,
    "sheet": NameOrNumber,
    "timezone": str,
}
