"""The lines beyond a bookmark, each held to the shape of the newest bookmarked line."""

import re
from base64 import urlsafe_b64encode
from collections.abc import Callable
from datetime import date
from functools import cache
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from store.prices.closes import date_of, day_of
from store.sources.files.limits import LIMITS
from store.sources.files.numbers import is_missing, is_number, read_number
from store.sources.files.spellings import is_date
from store.sources.files.table import PADDING
from store.sources.files.vocabulary import month_number

# Raise it when the reader comes to understand some file differently, so that each is read anew.
_VERSION = "3"
SEPARATORS = (",", ";", "\t", "|")
_LAST_DAY = day_of(date(2100, 1, 1))
ORDERS = {"year-month-day": "ymd", "day-month-year": "dmy", "month-day-year": "mdy"}
COUNTED = {"Excel serials": "x", "Unix times in UTC": "u"}
_PARTS = re.compile(r"([0-9]{1,4}|[A-Za-z]{3,9})(\W+)([0-9]{1,2}|[A-Za-z]{3,9})(\W+)([0-9]+)(.*)")
_COMPACT = re.compile(r"([0-9]{4})()([0-9]{2})()([0-9]{2})(.*)")


class Place(NamedTuple):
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
    def parse(cls, text: str) -> "Place":
        version, digest, head, tail, day, separator, dates, order, mark, *rest = text.split(":")
        require(version == _VERSION and len(rest) == 2)
        numbers = int(head), int(tail), int(day), int(separator), int(dates)
        return cls(digest, *numbers, order, mark, int(rest[0]), int(rest[1]))


class Row(NamedTuple):
    day: int
    edge: int
    """How many bytes a bookmark that ends with this row covers, on the side that grows."""
    values: dict[tuple[int, str], float]
    """By column and symbol."""


def require(condition: object) -> None:
    if not condition:
        raise ValueError("only a whole parse can tell")


def read_new_rows(content: bytes, place: Place, series: set[tuple[int, str]]) -> list[Row]:
    lines = _new_lines(content, place)
    if not lines:
        return []
    model, *older = newest_lines(content, place, 5)
    if len(content) > LIMITS["rows"] or len(content) * len(model) > LIMITS["cells"]:
        count = content.count(b"\n") + 1
        require(count <= LIMITS["rows"] and count * len(model) <= LIMITS["cells"])
    read_day = day_reader(model[place.date_column], place)
    columns, mark = {column for column, _ in series}, place.mark[0]
    is_long = len({symbol for _, symbol in series}) > 1
    steps = {} if is_long else _steady_steps([model, *older], columns)
    rows: list[Row] = []
    for line, edge in lines:
        require(place.is_utf8 or line.isascii())
        cells = _cells(line, place)
        day = read_day(cells[place.date_column])
        require(len(cells) == len(model) and place.day < day < _LAST_DAY)
        require(not rows or day >= rows[-1].day + (not is_long))
        symbol = "" if place.symbol_column < 0 else symbol_tag(cells[place.symbol_column])
        values = {}
        for column, cell in enumerate(cells):
            if column in columns:
                require((column, symbol) in series)
                if place.mark != mark:
                    require(mark_evidence(cell, mark) == mark_evidence(model[column], mark))
                    require(b'"' not in line or b'"' in content[: place.head])
                if not is_missing(cell):
                    values[column, symbol] = value = read_number(cell, mark)
                    require(0 <= value < np.inf)
            elif column in (place.date_column, place.symbol_column):
                continue
            elif column in steps:
                expected = int(model[column]) + steps[column] * (len(rows) + 1)
                require(cell == (str(expected) if steps[column] else model[column]))
            else:
                require(_is_harmless(cell, model[column], mark, is_long))
        rows.append(Row(day, edge, values))
    return rows


def _steady_steps(newest: list[list[str]], read: set[int]) -> dict[int, int]:
    """The columns that may hold a code or count the rows, each with its step."""
    found = {}
    for column, cells in enumerate(zip(*newest, strict=True)):
        if column not in read and cells[0] != cells[1] and len(set(cells[1:])) == 1:
            # A code that has just changed starts a series of its own once it repeats.
            require(is_missing(cells[0]) or (is_number(cells[0]) and not cells[0].isdecimal()))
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


def _new_lines(content: bytes, place: Place) -> list[tuple[bytes, int]]:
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
    require(not rest)  # The last bookmarked line has grown, or a new one runs into the first.
    return lines


def newest_lines(content: bytes, place: Place, count: int) -> list[list[str]]:
    lines = []
    start = len(content) - place.tail if place.tail else content.rfind(b"\n", 0, place.head) + 1
    for _ in range(count):
        lines.append(_cells(line_at(content, start), place))
        if place.tail:
            start = content.index(b"\n", start) + 1
        else:
            start = content.rfind(b"\n", 0, start - 1) + 1
    return lines


def line_at(content: bytes, start: int) -> bytes:
    end = content.find(b"\n", start)
    return content[start : end if end >= 0 else None].removesuffix(b"\r")


def _cells(line: bytes, place: Place) -> list[str]:
    require(len(line) <= LIMITS["bytes in a line"] and b"\r" not in line and b"\0" not in line)
    text, separator = (
        line.decode("utf-8" if place.is_utf8 else "ascii"),
        SEPARATORS[place.separator],
    )
    if '"' in text:
        cells: list[str] = _cell_pattern(separator).findall(text + separator)
        require(separator.join(cells) == text)
    else:
        cells = text.split(separator)
    return [cell.strip(PADDING) for cell in cells]


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    return re.compile(f'("[^"]*"|[^"{separator}]*)[{separator}]')


def day_reader(model: str, place: Place) -> Callable[[str], int]:
    """Reads dates that are spelt as the model's is, down to the time of day."""
    if place.order in COUNTED.values():
        origin = int(model.removesuffix(".0"))
        units = (1,) if place.order == "x" else (86400 * 1000**power for power in range(4))
        per_day = min(units, key=lambda unit: abs(origin / unit - place.day))
        has_time = origin % per_day > 0

        def read(cell: str) -> int:
            days, rest = divmod(int(cell.removesuffix(".0")) - origin, per_day)
            require(not rest and cell.isascii() and cell.removesuffix(".0").isdecimal())
            return place.day + days

    else:
        pattern = _COMPACT if model[:8].isdecimal() else _PARTS
        shape = _parts(pattern, model)
        year_at, month_at, day_at = (2 * place.order.index(letter) for letter in "ymd")
        has_time = bool(shape[5].strip("0:.+TZ "))

        def read(cell: str) -> int:
            parts = _parts(pattern, cell)
            year, month, day = parts[year_at], parts[month_at], parts[day_at]
            require(parts[1::2] == shape[1::2] and len(year) == len(shape[year_at]))
            require(month.isalpha() == shape[month_at].isalpha() and max(len(day), 2) == 2)
            require(month.isalpha() or len(month) <= 2)
            number = int(year)
            if len(year) == 2:
                known = date_of(place.day).year
                number = known + (number - known) % 100
                require(number <= min(known + 1, date.today().year))
            named = month_number(month) if month.isalpha() else int(month)
            return day_of(date(number, named, int(day)))

    def read_day(cell: str) -> int:
        day = read(cell)
        # A Sunday with a time of day may be Monday at the exchange.
        require(not has_time or day % 7 != 3 or cell == model)
        return day

    return read_day


def _parts(pattern: re.Pattern[str], cell: str) -> tuple[str, ...]:
    match = pattern.fullmatch(cell)
    if match is None:
        raise ValueError("not a date of the known shape")
    return match.groups()


def mark_evidence(cell: str, mark: str) -> str:
    """What a cell says about the decimal mark."""
    if is_missing(cell):
        return "missing"
    if "." not in cell and "," not in cell:
        return "whole"
    other = read_number(cell, "," if mark == "." else ".")
    return "clear" if np.isnan(other) else "either"


def symbol_tag(symbol: str) -> str:
    return short_digest(sha256(normalize("NFC", symbol).encode()).digest(), 6)


def short_digest(digest: bytes, size: int) -> str:
    return urlsafe_b64encode(digest[:size]).decode()
