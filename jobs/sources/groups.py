"""Read a universe's `group_file`, which puts its markets into groups such as sectors."""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path

from store.errors import PriceFileError
from store.sources.files import read_content
from store.sources.files.formats.delimited import to_utf8
from store.sources.files.options import find_column, listing, quoted
from store.sources.files.vocabulary import NAMING, read_label

_MARKET_HEADERS = ("market", "ticker", "symbol")
_GROUP_HEADERS = ("group", "sector")
_MOST_TITLE_ROWS = 40


def read_groups(
    path: Path, group_column: str | None, markets: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Return each listed market's group, and warnings. Raise a PriceFileError for a bad file.

    The file has a header. Its first two columns are the market and the group, unless the header
    or `group_column` names other columns as those. `markets` are those of the universe.
    """
    content = read_content(path)
    try:
        groups, warnings = _parse(to_utf8(content, None)[0].decode(), group_column, markets)
    except PriceFileError as error:
        raise PriceFileError(f"{path}: {error}", code=error.code) from None
    except csv.Error as error:
        raise PriceFileError(f"{path}: {error}", code="cannot-split") from None
    return groups, [f"{path}: {warning}" for warning in warnings]


def _parse(
    text: str, group_column: str | None, markets: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    text = _without_titles(text, group_column)
    first_line = next((line for line in text.splitlines() if line.strip()), "")
    separator = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
    header = next(rows, [])
    if len(header) < 2:
        message = "it needs a header, and two columns: the market and its group"
        raise PriceFileError(message, code="no-group-column")
    if group_column is None:
        market_at = _headed(header, _MARKET_HEADERS, default=0)
        group_at = _headed(header, _GROUP_HEADERS, default=0 if market_at else 1)
    else:
        group_at = find_column(header, group_column, "group_column", has_flag=False)
        market_at = _headed(header, _MARKET_HEADERS, default=0 if group_at else 1)
    groups: dict[str, str] = {}
    for row in rows:
        cells = row + [""] * len(header)
        market, group = cells[market_at], cells[group_at]
        if market and group and groups.setdefault(market, group) != group:
            raise PriceFileError(
                f"line {reader.line_num} puts {market} in {group}, but it is in {groups[market]}",
                code="two-groups",
            )
    if markets and groups.keys().isdisjoint(markets):
        return groups, [
            f"this group_file names none of the markets, such as {quoted(min(markets))}, in its "
            f"column {market_at + 1}; give it a header, and head their column with 'market'"
        ]
    if header[market_at] in markets and header[market_at] not in groups:
        return groups, [f"this group_file needs a header, or {header[market_at]} gets no group"]
    if group_column is None and _may_be_names(groups, header, group_at):
        return groups, [
            f"nearly every market has a group of its own in the column {quoted(header[group_at])}; "
            f"set group_column to the one that holds the groups, among {listing(header)}"
        ]
    return groups, []


def _without_titles(text: str, group_column: str | None) -> str:
    """Blank the lines above a header that names both columns, as a fund's holdings have them."""
    group_headers = _GROUP_HEADERS if group_column is None else [group_column.casefold()]
    lines = text.splitlines()
    for number, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        cells = {cell.strip('" ').casefold() for cell in re.split("[,;\t]", line)}
        if cells.intersection(_MARKET_HEADERS) and cells.intersection(group_headers):
            return "\n" * number + "\n".join(lines[number:])
    return text


def _headed(header: list[str], names: tuple[str, ...], default: int) -> int:
    folded = [cell.casefold() for cell in header]
    return next((folded.index(name) for name in names if name in folded), default)


def _may_be_names(groups: dict[str, str], header: list[str], group_at: int) -> bool:
    """Tell whether a column that was taken only for its position may hold companies' names."""
    if header[group_at].casefold() in _GROUP_HEADERS:
        return False
    is_in_doubt = len(header) > 2 or read_label(header[group_at]).field in NAMING
    return is_in_doubt and len(set(groups.values())) > max(1, 0.8 * len(groups))
