"""Read a universe's `group_file`, which puts its markets into groups such as sectors."""

import csv
import io
from pathlib import Path

from store.errors import PriceFileError
from store.sources.files import read_content
from store.sources.files.formats.delimited import to_utf8

_MARKET_HEADERS = ("market", "ticker", "symbol")
_GROUP_HEADERS = ("group", "sector")


def read_groups(path: Path) -> dict[str, str]:
    """Return each listed market's group, or raise a PriceFileError that says what is wrong.

    The file has a header. Its first two columns are the market and the group, unless the header
    names other columns as those.
    """
    content = read_content(path)
    try:
        return _parse(to_utf8(content, None)[0].decode())
    except (PriceFileError, csv.Error) as error:
        raise PriceFileError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, str]:
    first_line = next((line for line in text.splitlines() if line.strip()), "")
    separator = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
    header = [cell.casefold() for cell in next(rows, [])]
    if len(header) < 2:
        raise PriceFileError("it needs a header, and two columns: the market and its group")
    market_column = _column(header, _MARKET_HEADERS, default=0)
    group_column = _column(header, _GROUP_HEADERS, default=0 if market_column else 1)
    groups: dict[str, str] = {}
    for row in rows:
        cells = row + [""] * len(header)
        market, group = cells[market_column], cells[group_column]
        if market and group and groups.setdefault(market, group) != group:
            raise PriceFileError(
                f"line {reader.line_num} puts {market} in {group}, but it is in {groups[market]}"
            )
    return groups


def _column(header: list[str], names: tuple[str, ...], default: int) -> int:
    return next((header.index(name) for name in names if name in header), default)
