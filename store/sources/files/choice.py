"""Which of a table's columns to read."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from store.errors import PriceFileError
from store.sources.files.bars import (
    find_bar,
    follows,
    is_whole,
    may_be_counts,
    moves_like_counts,
    straddles,
    typical_move,
)
from store.sources.files.header import Column
from store.sources.files.options import ReadOptions, listing, quoted, setting
from store.sources.files.table import Floats
from store.sources.files.vocabulary import BAR, CLOSES, Field, fold, read_label

Values = Callable[[Column], Floats]
_ALSO_TICKERS = (Field.DATE, Field.TIME, Field.SYMBOL)


@dataclass(frozen=True)
class Menu:
    """What `column` and `symbol` choose from, and what was read without them."""

    columns: list[Column]
    symbols: list[str]
    read: dict[int, list[str]]
    """The series that each column gave."""

    @property
    def names(self) -> list[str]:
        return self.symbols or [column.symbol or column.title for column in self.columns]

    def series_meant(self, wanted: str) -> str | None:
        meant = [self.read.get(column.index, []) for column in _named(self.columns, wanted)]
        symbol = _find(self.names, wanted)
        if symbol in self.symbols:
            meant += [[symbol] if symbol in names else [] for names in self.read.values()]
        elif symbol:
            own = [c.index for c in self.columns if symbol == (c.symbol or c.title)]
            meant.append([name for index in own for name in self.read.get(index, [])])
        is_clear = meant and len(meant[0]) == 1 and all(names == meant[0] for names in meant)
        return meant[0][0] if is_clear else None


def choose_columns(
    menu: Menu, options: ReadOptions, values: Values, empty: list[int]
) -> tuple[list[Column], str | None]:
    """The columns to read, and which of a long file's `symbols`, if only one."""
    wanted = None if options.symbol is None else str(options.symbol)
    columns, symbols, names, picked = menu.columns, menu.symbols, menu.names, None
    if options.column is not None:
        picked = _named(columns, str(options.column))
        if not picked and wanted is None and _find(names, str(options.column)):
            wanted = str(options.column)
        elif not picked:
            choices = [column.title for column in columns] + names
            raise PriceFileError(
                f"no column {options.column!r}; {setting('column')} to one of {listing(choices)}"
            )
    if wanted is not None:
        found = _find(names, wanted)
        if found is None:
            raise PriceFileError(
                f"no symbol {wanted!r}; {setting('symbol')} to one of {listing(names)}"
            )
        wanted = found
    pool = picked or columns
    if wanted is not None and not symbols:
        pool = [column for column in pool if wanted == (column.symbol or column.title)]
        if not pool:
            raise PriceFileError(f"{wanted!r} has no column {options.column!r}")
    groups: dict[str, list[Column]] = defaultdict(list)
    for column in pool:
        groups[column.symbol].append(column)
    chosen = []
    for group in groups.values():
        if picked:
            chosen.append(_as_name_if_rare(_only(group, values)))
        else:
            chosen += _with_unusable(group, options.kind, values, empty, bool(symbols))
    if len(chosen) > 1 and (len(symbols) > 1 or len(chosen) > len(groups) > 1):
        raise _which(chosen, "each symbol has several columns of values")
    if len(chosen) > len(groups):  # Side by side under one symbol, they go by their headers.
        chosen = [replace(column, symbol="") for column in chosen]
    return chosen, wanted if symbols else None


def _find(names: list[str], wanted: str) -> str | None:
    if wanted in names:
        return wanted
    alike = [name for name in dict.fromkeys(names) if fold(name) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None


def _named(columns: list[Column], wanted: str) -> list[Column]:
    def squeezed(text: str) -> str:
        return "".join(filter(str.isalnum, fold(text))) or text

    field = read_label(wanted).plain
    is_field = field is not Field.UNKNOWN  # "Close" picks AAPL.Close and MSFT.Close.
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.header == wanted,
        lambda column: squeezed(column.header) == squeezed(wanted),
        lambda column: is_field and column.field is field and bool(read_label(column.header).rest),
        lambda column: str(column.index + 1) == wanted,
    )
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def _which(columns: list[Column], cause: str) -> PriceFileError:
    titles = [column.title for column in columns]
    if len(set(titles)) == 1 < len(titles):
        titles = [str(column.index + 1) for column in columns]
    return PriceFileError(f"{cause}; {setting('column')} to one of {listing(titles)}")


def _only(rivals: list[Column], values: Values) -> Column:
    first = rivals[0]
    for other in rivals[1:]:
        if other.dates != first.dates or not np.array_equal(values(first), values(other), True):
            raise _which(rivals, f"several columns could be meant by {quoted(first.title)}")
    return replace(first, by_values=True) if len(rivals) > 1 else first


def _as_name_if_rare(column: Column) -> Column:
    return replace(column, field=Field.UNKNOWN) if read_label(column.header).is_rare else column


def _with_unusable(
    columns: list[Column], kind: str, values: Values, empty: list[int], is_long: bool
) -> list[Column]:
    """Where series stand side by side, a column of blanks or of text is a series as well."""
    usable = [c for c in columns if c.has_numbers or c.field in CLOSES[:3]] or columns
    chosen = _by_header(usable, kind, values, empty, is_long)
    if is_long or any(c.field is not Field.UNKNOWN or c.symbol for c in chosen):
        return chosen
    taken = {column.header for column in usable}
    unusable = {c.header: c for c in columns if c.field is Field.UNKNOWN and c.header not in taken}
    return sorted([*chosen, *unusable.values()], key=lambda column: column.index)


def _by_header(
    columns: list[Column], kind: str, values: Values, empty: list[int], is_long: bool
) -> list[Column]:
    if not any(column.header for column in columns):
        return [_without_header(columns, values)]

    def is_series(column: Column) -> bool:
        is_ticker = re.fullmatch("[A-Z]{2,3}", column.header) and column.field in _ALSO_TICKERS
        if is_ticker or column.field in (Field.NAME, Field.CODE):  # DIA or "Fund" over prices.
            return not is_whole(values(column))
        return kind == "volatility" and column.header.lower() == "vol"

    columns = [replace(c, field=Field.UNKNOWN) if is_series(c) else c for c in columns]
    priced = [
        c for c in map(_as_name_if_rare, columns) if c.field in (*CLOSES, *BAR, Field.UNKNOWN)
    ]
    if len(priced) == 1 and priced[0].field is Field.UNKNOWN:
        return priced
    unknown = [column for column in columns if column.field is Field.UNKNOWN]
    closes = [column for column in columns if column.field in CLOSES]
    bars = [column for column in columns if column.field in BAR]
    if closes and unknown and kind == "volatility":
        raise _which(columns, "there are prices and other measures, and any may be the volatility")
    if closes:
        if len({column.dates for column in columns}) > 1:
            raise _which(columns, "there are several columns of dates, but no name for each series")
        closes = [column for column in closes if column.index not in empty] or closes
        best = min(CLOSES.index(column.field) for column in closes)
        rivals = [column for column in closes if column.field is CLOSES[best]]
        if CLOSES[best] is not Field.ADJUSTED:
            # "Close XYZ" beside "Close" may be an adjusted close, and beside "Value" the price.
            rivals += [c for c in unknown if read_label(c.header).field in CLOSES[: max(best, 1)]]
        if CLOSES[best] is Field.PRICE and 1 < len(unknown) == len(columns) - len(closes):
            rivals += unknown
        return [_unless_adjusted(_only(rivals, values), unknown, values)]
    if len(columns) == 1 and (bars or kind == "path"):
        return columns
    if all(column.field is Field.CHANGE for column in columns):
        raise PriceFileError(
            f"{quoted(columns[0].title)} holds returns, not prices; give the price levels"
        )
    if not unknown or bars or not all(column.header for column in unknown):
        raise _which(columns, "no column is headed as the close")
    # A code or a volume suggests that the columns are one security's fields.
    is_record = is_long or any(c.field in (Field.VOLUME, Field.NAME, Field.CODE) for c in columns)
    chosen = _side_by_side(unknown, values)
    if kind == "price" and len(chosen) > 1:
        chosen = _counts_refused(chosen, values, is_record)
    _refuse_fields(chosen, values, is_record)
    return chosen


def _counts_refused(columns: list[Column], values: Values, is_record: bool) -> list[Column]:
    """Volumes and numbers of shares show only beside a price."""
    columns = [replace(c, by_values=True) if may_be_counts(values(c)) else c for c in columns]
    counts = {c.index for c in columns if c.by_values and moves_like_counts(values(c), is_record)}
    if not any(c.index not in counts and typical_move(values(c)) < 0.06 for c in columns):
        return columns
    why = f"looks like volumes or counts, not prices; to read it anyway, {setting('column')} to it"
    return [
        replace(c, fault=f"{quoted(c.title)} {why}") if c.index in counts else c for c in columns
    ]


def _refuse_fields(columns: list[Column], values: Values, is_record: bool) -> None:
    """Refuse a few columns whose values show them to be one security's, whatever their headers."""
    prices = [column for column in columns if not column.fault]
    if (
        not 2 <= len(prices) <= 16
        or len({c.dates for c in prices}) > 1
        or len(values(prices[0])) < 10
    ):
        return
    if find_bar(list(map(values, prices))):
        raise _which(prices, "the columns look like one series' open, high, low and close")
    # Two funds on one index move together too, so it takes another sign of a record.
    adjusted = {read_label(column.header).field is Field.ADJUSTED for column in prices}
    if is_record or len(prices) < len(columns) <= 8 or len(adjusted) > 1:
        for one, other in permutations(prices, 2):
            first, second = values(one), values(other)
            if follows(first, second) or follows(first[1:], second[:-1]):
                pair = f"{quoted(other.title)} and {quoted(one.title)}"
                raise _which(prices, f"{pair} move together, as fields of one series do")


def _unless_adjusted(close: Column, unknown: list[Column], values: Values) -> Column:
    """An adjusted close under an unknown header meets the raw one at its start or its end."""
    for other in unknown if close.field is not Field.ADJUSTED else ():
        if other.dates == close.dates and follows(values(other), values(close)):
            gaps = np.abs(values(other) - values(close)) / np.maximum(values(close), 1e-300)
            gaps = gaps[np.isfinite(gaps)]
            if min(gaps[0], gaps[-1]) < 1e-6 < 1e-3 < gaps.max():
                raise _which([close, other], f"{quoted(other.title)} may be the adjusted close")
            close = replace(close, by_values=True)
    return close


def _side_by_side(columns: list[Column], values: Values) -> list[Column]:
    """The series of a wide file, each under its own name."""
    names = {column.header for column in columns}
    names |= {label.rest for label in map(read_label, names) if label.field in CLOSES}
    series: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        label = read_label(column.header)
        if label.field not in (Field.VOLUME, Field.CHANGE) or label.rest not in names:
            series[column.header].append(column)
    chosen = []
    for rivals in series.values() or [[column] for column in columns]:
        try:
            chosen.append(_only(rivals, values))
        except PriceFileError as doubt:
            chosen.append(replace(rivals[0], fault=str(doubt)))
    return chosen


def _without_header(columns: list[Column], values: Values) -> Column:
    """A lone column, or the close of a bar, unless an adjusted close may stand beside it."""
    if len(columns) == 1:
        return columns[0]
    if not np.any(values(columns[0])):  # A time of day, written 000000.
        return replace(_without_header(columns[1:], values), by_values=True)
    first, at = find_bar([values(column) for column in columns[:16]]) or (0, None)
    if at is not None:
        close, others = values(columns[at]), map(values, columns[first + 4 :])
        alike = [other for other in others if follows(other, close)]
        # The fifth of six is where Yahoo puts the adjusted close, whatever its values.
        is_yahoo = len(columns) == 6 and follows(values(columns[4]), close)
        if all(
            np.array_equal(x, close, True) or (straddles(x, close) and not is_yahoo) for x in alike
        ):
            return replace(columns[at], by_values=bool(alike) or at != 3)
    raise _which(columns, "no header says which column holds the close")
