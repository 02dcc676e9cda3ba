"""Find a file's new rows without parsing the old ones again.

A bookmark holds a digest of the bytes that were read. The newest line among them is the model: a
new line may differ from it only in ways that cannot change how the whole file is understood.
Anything else gives None, and the caller parses the file.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple, TypeVar

import numpy as np

from store.sources.files.new_lines import (
    COUNTED,
    ORDERS,
    SEPARATORS,
    Place,
    day_reader,
    line_at,
    mark_evidence,
    newest_lines,
    read_new_rows,
    require,
    short_digest,
    symbol_tag,
)
from store.sources.files.table import Floats, Integers
from store.sources.files.times import NO_DAY

Key = TypeVar("Key", bound=Hashable)

_FEWEST_DAYS = 32  # They cross a month's end, which tells a two-digit year from a day.
_BOM = "\ufeff".encode()


@dataclass(frozen=True, eq=False)
class NewRows:
    days: Integers
    """Strictly ascending, and later than every bookmarked row."""
    values: Floats
    bookmark: str


class PlainSeries(NamedTuple):
    column: int
    days: Integers
    values: Floats


@dataclass(frozen=True, eq=False)
class PlainText:
    """What a parse learnt about a text file that it read without remark."""

    separator: str
    is_utf8: bool
    first_line: int
    days: Integers
    """Of each line from `first_line` on."""
    date_column: int
    spelling: str
    mark: str
    mark_given: bool
    symbol_column: int | None
    series: dict[str, PlainSeries]


def make_bookmarks(text: PlainText, content: bytes, through: int) -> dict[str, str]:
    try:
        place = _find_place(text, content, through)
    except (ValueError, LookupError):
        return {}
    bookmarks = {}
    for name, (column, days, values) in text.series.items():
        count = int(np.searchsorted(days, through, "right"))
        gaps = np.diff(days[:count])
        if not gaps.all():
            return {}
        # The lead of daily steps over longer ones; while it lasts, the series counts as daily.
        lead = 2 * np.count_nonzero(gaps < 5) - len(gaps) if _stays_levels(values[:count]) else 0
        symbol = "" if text.symbol_column is None else symbol_tag(name)
        last = days[count - 1] if count else 0
        bookmarks[name] = f"{place}/{column}:{symbol}:{last}:{min(lead, 99)}"
    return bookmarks


def _stays_levels(values: Floats) -> bool:
    """Whether more positive values cannot make these constant, or returns."""
    if len(values) < 3 or not np.isfinite(values).all() or (len(values) < 30 and values.min() < 0):
        return False
    recent = values[-250:]
    if np.abs(recent[2:] * recent[:-2] - recent[1:-1] ** 2).max() <= 1e-9 * recent.max() ** 2:
        return False
    if abs(values.mean() - 1) > 0.05:
        return True
    return len(values) >= 250 and bool(np.diff(values).std() < 0.5 * values.std())


def _find_place(text: PlainText, content: bytes, through: int) -> Place:
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if b"\r" in content:
        require(np.array_equal(np.flatnonzero(codes == ord("\r")) + 1, ends))
    opening = len(_BOM) * content.startswith(_BOM)
    starts = np.concatenate([[opening], ends + 1])[text.first_line - 1 :]
    days = text.days[: len(text.days) - int(np.argmax(text.days[::-1] != NO_DAY))]
    require(days.min() > NO_DAY and len(starts) - len(text.days) in (0, 1))
    require(len(starts) == len(days) or not content[starts[len(days)] :].strip(b"\r\n"))
    newest_first = days[0] > days[-1]
    days = days[::-1] if newest_first else days
    steps = np.diff(days)
    count = int(np.searchsorted(days, through, "right"))
    require(count and steps.min() >= 0 and np.count_nonzero(steps[: count - 1]) >= _FEWEST_DAYS)
    if newest_first:
        head, tail = int(starts[0]), len(content) - int(starts[len(days) - count])
    else:
        start = int(starts[count - 1])
        head, tail = start + len(line_at(content, start)), 0
    order = (ORDERS | COUNTED)[text.spelling]
    if order in ("dmy", "mdy"):
        stamps = days[:count].astype("M8[D]")
        require(np.any(stamps - stamps.astype("M8[M]") >= np.timedelta64(12, "D")))
    place = Place(
        digest=_digest(content, head, tail),
        head=head,
        tail=tail,
        day=int(days[count - 1]),
        separator=SEPARATORS.index(text.separator),
        date_column=text.date_column,
        order=order,
        mark=text.mark,
        symbol_column=-1 if text.symbol_column is None else text.symbol_column,
        is_utf8=int(text.is_utf8),
    )
    newest = newest_lines(content, place, 12)
    model = newest[0][place.date_column]
    require(day_reader(model, place)(model) == place.day)
    columns = {series.column for series in text.series.values()}
    cells = (line[column] for line in newest for column in columns)
    if text.mark_given or any(mark_evidence(cell, text.mark) == "clear" for cell in cells):
        return place
    require(len({mark_evidence(line[n], text.mark) for line in newest for n in columns}) == 1)
    return place._replace(mark=text.mark + "?")


def rows_after(
    content: bytes, bookmarks: Mapping[Key, str], through: int
) -> dict[Key, NewRows] | None:
    """Each series' rows beyond its bookmark, which is moved on to day `through`.

    None means that the file must be parsed whole. The options must be those of the last parse.
    """
    try:
        return _rows_after(content, bookmarks, through)
    except (ValueError, LookupError, OverflowError):
        return None


def _rows_after(content: bytes, bookmarks: Mapping[Key, str], through: int) -> dict[Key, NewRows]:
    (shared,) = {bookmark.partition("/")[0] for bookmark in bookmarks.values()}
    place = Place.parse(shared)
    require(place.head + place.tail <= len(content))
    hashed = sha256(memoryview(content)[: place.head])
    whole = hashed.copy()
    whole.update(memoryview(content)[len(content) - place.tail :])
    require(short_digest(whole.digest(), 12) == place.digest)
    own = {key: bookmark.partition("/")[2].split(":") for key, bookmark in bookmarks.items()}
    found: dict[tuple[int, str], list[tuple[int, float]]] = {
        (int(column), symbol): [] for column, symbol, _, _ in own.values()
    }
    rows = read_new_rows(content, place, set(found))
    for row in rows:
        for series, value in row.values.items():
            found[series].append((row.day, value))
    if early := [row for row in rows if row.day <= through]:
        day, edge, _ = early[-1]
        hashed.update(memoryview(content)[-edge:] if place.tail else content[place.head : edge])
        head, tail = (place.head, edge) if place.tail else (edge, 0)
        shared = str(Place(short_digest(hashed.digest(), 12), head, tail, day, *place[4:]))
    result = {}
    for key, (column, symbol, *state) in own.items():
        last, lead = kept = int(state[0]), int(state[1])
        closes = found[int(column), symbol]
        for day, _ in closes:
            require(day > last and lead > (day - last >= 5))
            last, lead = day, min(lead + (1 if day - last < 5 else -1), 99)
            kept = (last, lead) if day <= through else kept
        result[key] = NewRows(
            np.array([day for day, _ in closes], np.int64),
            np.array([value for _, value in closes], np.float64),
            f"{shared}/{column}:{symbol}:{kept[0]}:{kept[1]}",
        )
    return result


def _digest(content: bytes, head: int, tail: int) -> str:
    hashed = sha256(memoryview(content)[:head])
    hashed.update(memoryview(content)[len(content) - tail :])
    return short_digest(hashed.digest(), 12)
