"""The options that settle what a file leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass

from store.errors import PriceFileError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a price file. Whatever is left as None is recognised from the file."""

    column: str | None = None
    """A value column, by header or by position from 1, or one series of a file with several."""
    symbol: str | None = None
    """One series of a file with several, for when `column` names the field."""
    date_format: str | None = None
    """Such as "%d/%m/%Y" or "DD/MM/YYYY"."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    encoding: str | None = None
    """A Python codec name, such as "cp1250"."""
    sheet: str | None = None
    """A workbook's sheet, by name or by position from 1."""
    timezone: str | None = None
    """The zone in which Unix times become dates, such as "Asia/Tokyo"."""
    kind: str = "price"
    """One of "price", "volatility" and "path"."""
    # Booleans, typed loosely so that a mapping of the text options can be unpacked beside them.
    daily: bool = True
    """False admits weekly and sparser data."""
    paths_allowed: bool = True
    """False keeps the kind "path" out of advice, for a command that cannot take it."""

    def __post_init__(self) -> None:
        if self.kind not in ("price", "volatility", "path"):
            raise PriceFileError(f"kind must be price, volatility or path, not {self.kind!r}")
        if self.decimal not in (None, ".", ","):
            raise PriceFileError(f"decimal must be '.' or ',', not {self.decimal!r}")


def setting(option: str) -> str:
    """How a message points to an option: "set date_format (--date-format)"."""
    return f"set {option} (--{option.replace('_', '-')})"


def listing(choices: Iterable[str], most: int = 40) -> str:
    names = list(dict.fromkeys(choices))
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def quoted(cell: str) -> str:
    """A cell for a message: short, on one line, with control characters escaped."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
