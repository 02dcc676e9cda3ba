"""Find a file's new rows without parsing the old ones again.

A bookmark holds a digest of the bytes that were read. The newest line among them is the model: a
new line may differ from it only in ways that cannot change how the whole file is understood.
Anything else gives None, and the caller parses the file.
"""

import re
from base64 import urlsafe_b64encode
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple, TypeVar
from unicodedata import normalize

import numpy as np

from store.sources.files.dates import NO_DAY
from store.sources.files.limits import LIMITS
from store.sources.files.numbers import is_missing, is_number, read_number
from store.sources.files.spellings import is_date
from store.sources.files.table import PADDING, Floats, Integers
from store.sources.files.vocabulary import month_number

Key = TypeVar("Key", bound=Hashable)

# Raise it when the reader comes to understand some file differently, so that each is read anew.
_VERSION = "1"
_SEPARATORS = (",", ";", "\t", "|")
_FEWEST_DAYS = 32  # They cross a month's end, which tells a two-digit year from a day.
_EPOCH = date(1970, 1, 1).toordinal()
_LAST_DAY = date(2100, 1, 1).toordinal() - _EPOCH
_ORDERS = {"year-month-day": "ymd", "day-month-year": "dmy", "month-day-year": "mdy"}
_COUNTED = {"Excel serials": "x", "Unix times in UTC": "u"}
_PARTS = re.compile(r"([0-9]{1,4}|[A-Za-z]{3,9})(\W+)([0-9]{1,2}|[A-Za-z]{3,9})(\W+)([0-9]+)(.*)")
_COMPACT = re.compile(r"([0-9]{4})()([0-9]{2})()([0-9]{2})(.*)")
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


class _Place(NamedTuple):
    """The part of a bookmark that is the same for all series of a file."""

    digest: str
    head: int
    """The bookmarked bytes at the file's start."""
    tail: int
    """Those at its end, if new rows come in at the top."""
    day: int
    """The model line's."""
    separator: int
    date_column: int
    order: str
    mark: str
    """The decimal mark, and "?" after it if only the want of other evidence chose it."""
    symbol_column: int
    is_utf8: int

    def __str__(self) -> str:
        return ":".join([_VERSION, *map(str, self)])

    @classmethod
    def parse(cls, text: str) -> "_Place":
        version, digest, head, tail, day, separator, dates, order, mark, *rest = text.split(":")
        _require(version == _VERSION and len(rest) == 2)
        numbers = int(head), int(tail), int(day), int(separator), int(dates)
        return cls(digest, *numbers, order, mark, int(rest[0]), int(rest[1]))


class _Row(NamedTuple):
    day: int
    edge: int
    """How many bytes a bookmark that ends with this row covers, on the side that grows."""
    values: dict[tuple[int, str], float]
    """By column and symbol."""


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("only a whole parse can tell")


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
        symbol = "" if text.symbol_column is None else _tag(name)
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


def _find_place(text: PlainText, content: bytes, through: int) -> _Place:
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    if b"\r" in content:
        _require(np.array_equal(np.flatnonzero(codes == ord("\r")) + 1, ends))
    opening = len(_BOM) * content.startswith(_BOM)
    starts = np.concatenate([[opening], ends + 1])[text.first_line - 1 :]
    days = text.days[: len(text.days) - int(np.argmax(text.days[::-1] != NO_DAY))]
    _require(days.min() > NO_DAY and len(starts) - len(text.days) in (0, 1))
    _require(len(starts) == len(days) or not content[starts[len(days)] :].strip(b"\r\n"))
    newest_first = days[0] > days[-1]
    days = days[::-1] if newest_first else days
    steps = np.diff(days)
    count = int(np.searchsorted(days, through, "right"))
    _require(count and steps.min() >= 0 and np.count_nonzero(steps[: count - 1]) >= _FEWEST_DAYS)
    if newest_first:
        head, tail = int(starts[0]), len(content) - int(starts[len(days) - count])
    else:
        start = int(starts[count - 1])
        head, tail = start + len(_line_at(content, start)), 0
    order = (_ORDERS | _COUNTED)[text.spelling]
    if order in ("dmy", "mdy"):
        stamps = days[:count].astype("M8[D]")
        _require(np.any(stamps - stamps.astype("M8[M]") >= np.timedelta64(12, "D")))
    place = _Place(
        digest=_digest(content, head, tail),
        head=head,
        tail=tail,
        day=int(days[count - 1]),
        separator=_SEPARATORS.index(text.separator),
        date_column=text.date_column,
        order=order,
        mark=text.mark,
        symbol_column=-1 if text.symbol_column is None else text.symbol_column,
        is_utf8=int(text.is_utf8),
    )
    newest = _newest_lines(content, place, 12)
    model = newest[0][place.date_column]
    _require(_day_reader(model, place)(model) == place.day)
    columns = {series.column for series in text.series.values()}
    cells = (line[column] for line in newest for column in columns)
    if text.mark_given or any(_evidence(cell, text.mark) == "clear" for cell in cells):
        return place
    _require(len({_evidence(line[n], text.mark) for line in newest for n in columns}) == 1)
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
    place = _Place.parse(shared)
    _require(place.head + place.tail <= len(content))
    hashed = sha256(memoryview(content)[: place.head])
    whole = hashed.copy()
    whole.update(memoryview(content)[len(content) - place.tail :])
    _require(_short(whole.digest(), 12) == place.digest)
    own = {key: bookmark.partition("/")[2].split(":") for key, bookmark in bookmarks.items()}
    found: dict[tuple[int, str], list[tuple[int, float]]] = {
        (int(column), symbol): [] for column, symbol, _, _ in own.values()
    }
    rows = _new_rows(content, place, set(found))
    for row in rows:
        for series, value in row.values.items():
            found[series].append((row.day, value))
    if early := [row for row in rows if row.day <= through]:
        day, edge, _ = early[-1]
        hashed.update(memoryview(content)[-edge:] if place.tail else content[place.head : edge])
        head, tail = (place.head, edge) if place.tail else (edge, 0)
        shared = str(_Place(_short(hashed.digest(), 12), head, tail, day, *place[4:]))
    result = {}
    for key, (column, symbol, *state) in own.items():
        last, lead = kept = int(state[0]), int(state[1])
        closes = found[int(column), symbol]
        for day, _ in closes:
            _require(day > last and lead > (day - last >= 5))
            last, lead = day, min(lead + (1 if day - last < 5 else -1), 99)
            kept = (last, lead) if day <= through else kept
        result[key] = NewRows(
            np.array([day for day, _ in closes], np.int64),
            np.array([value for _, value in closes], np.float64),
            f"{shared}/{column}:{symbol}:{kept[0]}:{kept[1]}",
        )
    return result


def _new_rows(content: bytes, place: _Place, series: set[tuple[int, str]]) -> list[_Row]:
    lines = _new_lines(content, place)
    if not lines:
        return []
    model, *older = _newest_lines(content, place, 5)
    if len(content) > LIMITS["rows"] or len(content) * len(model) > LIMITS["cells"]:
        count = content.count(b"\n") + 1
        _require(count <= LIMITS["rows"] and count * len(model) <= LIMITS["cells"])
    day_of = _day_reader(model[place.date_column], place)
    columns, mark = {column for column, _ in series}, place.mark[0]
    is_long = len({symbol for _, symbol in series}) > 1
    steps = {} if is_long else _steady_steps([model, *older])
    rows: list[_Row] = []
    for line, edge in lines:
        _require(place.is_utf8 or line.isascii())
        cells = _cells(line, place)
        day = day_of(cells[place.date_column])
        _require(len(cells) == len(model) and place.day < day < _LAST_DAY)
        _require(not rows or day >= rows[-1].day + (not is_long))
        symbol = "" if place.symbol_column < 0 else _tag(cells[place.symbol_column])
        values = {}
        for column, cell in enumerate(cells):
            if column in columns:
                _require((column, symbol) in series)
                if place.mark != mark:
                    _require(_evidence(cell, mark) == _evidence(model[column], mark))
                    _require(b'"' not in line or b'"' in content[: place.head])
                if not is_missing(cell):
                    values[column, symbol] = value = read_number(cell, mark)
                    _require(0 <= value < np.inf)
            elif column in (place.date_column, place.symbol_column):
                continue
            elif column in steps:
                expected = int(model[column]) + steps[column] * (len(rows) + 1)
                _require(cell == (str(expected) if steps[column] else model[column]))
            else:
                _require(_is_harmless(cell, model[column], mark, is_long))
        rows.append(_Row(day, edge, values))
    return rows


def _steady_steps(newest: list[list[str]]) -> dict[int, int]:
    """The columns that may hold a code or count the rows, each with its step."""
    found = {}
    for column, cells in enumerate(zip(*newest, strict=True)):
        if all(map(str.isdecimal, cells)):
            steps = {int(later) - int(earlier) for later, earlier in pairwise(cells)}
            if steps == {0} or (column == 0 and steps in ({1}, {-1})):
                found[column] = steps.pop()
    return found


def _is_harmless(cell: str, model: str, mark: str, is_long: bool) -> bool:
    """Whether a cell that is not read leaves its column what it was."""
    if cell == model:
        return True
    if is_missing(model):
        return is_missing(cell)
    if is_number(model):
        return is_missing(cell) or read_number(cell.rstrip("%KMB"), mark) > -np.inf
    if is_date(model):
        return re.sub("[0-9]", "0", cell) == re.sub("[0-9]", "0", model)
    return is_long and ":" not in model and not (is_missing(cell) or is_number(cell))


def _new_lines(content: bytes, place: _Place) -> list[tuple[bytes, int]]:
    """The lines beyond the bookmark, oldest first, each with its edge."""
    added = content[place.head : len(content) - place.tail]
    lines, edge = [], place.tail or place.head
    if place.tail:
        *pieces, rest = added.split(b"\n")
        for piece in reversed(pieces):
            edge += len(piece) + 1
            lines.append((piece.removesuffix(b"\r"), edge))
    else:
        rest, *pieces = added.rstrip(b"\r\n").split(b"\n")
        edge += len(rest)
        rest = rest.removesuffix(b"\r")
        for piece in pieces:
            edge += len(piece) + 1
            lines.append((piece.removesuffix(b"\r"), edge - piece.endswith(b"\r")))
    _require(not rest)  # The last bookmarked line has grown, or a new one runs into the first.
    return lines


def _newest_lines(content: bytes, place: _Place, count: int) -> list[list[str]]:
    lines = []
    start = len(content) - place.tail if place.tail else content.rfind(b"\n", 0, place.head) + 1
    for _ in range(count):
        lines.append(_cells(_line_at(content, start), place))
        if place.tail:
            start = content.index(b"\n", start) + 1
        else:
            start = content.rfind(b"\n", 0, start - 1) + 1
    return lines


def _line_at(content: bytes, start: int) -> bytes:
    end = content.find(b"\n", start)
    return content[start : end if end >= 0 else None].removesuffix(b"\r")


def _cells(line: bytes, place: _Place) -> list[str]:
    _require(len(line) <= LIMITS["bytes in a line"] and b"\r" not in line and b"\0" not in line)
    text, separator = (
        line.decode("utf-8" if place.is_utf8 else "ascii"),
        _SEPARATORS[place.separator],
    )
    if '"' in text:
        cells: list[str] = _cell_pattern(separator).findall(text + separator)
        _require(separator.join(cells) == text)
    else:
        cells = text.split(separator)
    return [cell.strip(PADDING) for cell in cells]


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    return re.compile(f'("[^"]*"|[^"{separator}]*)[{separator}]')


def _day_reader(model: str, place: _Place) -> Callable[[str], int]:
    """Reads dates that are spelt as the model's is, down to the time of day."""
    if place.order in _COUNTED.values():
        origin = int(model.removesuffix(".0"))
        units = (1,) if place.order == "x" else (86400 * 1000**power for power in range(4))
        per_day = min(units, key=lambda unit: abs(origin / unit - place.day))
        has_time = origin % per_day > 0

        def read(cell: str) -> int:
            days, rest = divmod(int(cell.removesuffix(".0")) - origin, per_day)
            _require(not rest and cell.isascii() and cell.removesuffix(".0").isdecimal())
            return place.day + days

    else:
        pattern = _COMPACT if model[:8].isdecimal() else _PARTS
        shape = _parts(pattern, model)
        year_at, month_at, day_at = (2 * place.order.index(letter) for letter in "ymd")
        has_time = bool(shape[5].strip("0:.+TZ "))

        def read(cell: str) -> int:
            parts = _parts(pattern, cell)
            year, month, day = parts[year_at], parts[month_at], parts[day_at]
            _require(parts[1::2] == shape[1::2] and len(year) == len(shape[year_at]))
            _require(month.isalpha() == shape[month_at].isalpha() and max(len(day), 2) == 2)
            _require(month.isalpha() or len(month) <= 2)
            number = int(year)
            if len(year) == 2:
                known = date.fromordinal(_EPOCH + place.day).year
                number = known + (number - known) % 100
                _require(number <= min(known + 1, date.today().year))
            named = month_number(month) if month.isalpha() else int(month)
            return date(number, named, int(day)).toordinal() - _EPOCH

    def day_of(cell: str) -> int:
        day = read(cell)
        # A Sunday with a time of day may be Monday at the exchange.
        _require(not has_time or day % 7 != 3 or cell == model)
        return day

    return day_of


def _parts(pattern: re.Pattern[str], cell: str) -> tuple[str, ...]:
    match = pattern.fullmatch(cell)
    if match is None:
        raise ValueError("not a date of the known shape")
    return match.groups()


def _evidence(cell: str, mark: str) -> str:
    """What a cell says about the decimal mark."""
    if is_missing(cell):
        return "missing"
    if "." not in cell and "," not in cell:
        return "whole"
    other = read_number(cell, "," if mark == "." else ".")
    return "clear" if np.isnan(other) else "either"


def _digest(content: bytes, head: int, tail: int) -> str:
    hashed = sha256(memoryview(content)[:head])
    hashed.update(memoryview(content)[len(content) - tail :])
    return _short(hashed.digest(), 12)


def _tag(symbol: str) -> str:
    return _short(sha256(normalize("NFC", symbol).encode()).digest(), 6)


def _short(digest: bytes, size: int) -> str:
    return urlsafe_b64encode(digest[:size]).decode()
