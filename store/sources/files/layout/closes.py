"""Which columns hold closes, where no option says so."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations

import numpy as np

from store.errors import PriceFileError
from store.sources.files.layout.bars import (
    count_likeness,
    find_bar,
    follows,
    is_whole,
    straddles,
    typical_move,
)
from store.sources.files.layout.header import Column
from store.sources.files.options import listing, quoted, setting
from store.sources.files.table import Floats
from store.sources.files.vocabulary import BAR, CLOSES, Field, read_label

Values = Callable[[Column], Floats]
_ALSO_TICKERS = (Field.DATE, Field.TIME, Field.SYMBOL)


def which(columns: list[Column], cause: str) -> PriceFileError:
    titles = [column.title for column in columns]
    if len(set(titles)) == 1 < len(titles):
        titles = [str(column.index + 1) for column in columns]
    return PriceFileError(f"{cause}; {setting('column')} to one of {listing(titles)}")


def only_one(rivals: list[Column], values: Values) -> Column:
    first = rivals[0]
    for other in rivals[1:]:
        if other.dates != first.dates or not np.array_equal(values(first), values(other), True):
            raise which(rivals, f"several columns could be meant by {quoted(first.title)}")
    return first


def as_name_if_rare(column: Column) -> Column:
    return replace(column, field=Field.UNKNOWN) if read_label(column.header).is_rare else column


def find_closes(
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
    priced = [c for c in map(as_name_if_rare, columns) if c.field in (*CLOSES, *BAR, Field.UNKNOWN)]
    if len(priced) == 1 and priced[0].field is Field.UNKNOWN:
        return priced
    unknown = [column for column in columns if column.field is Field.UNKNOWN]
    has_close = any(column.field in CLOSES for column in columns)
    has_bar = any(column.field in BAR for column in columns)
    if has_close and unknown and kind == "volatility":
        raise which(columns, "there are prices and other measures, and any may be the volatility")
    if has_close:
        return [_best_close(columns, values, empty)]
    if len(columns) == 1 and (has_bar or kind == "path"):
        return columns
    if all(column.field is Field.CHANGE for column in columns):
        raise PriceFileError(
            f"{quoted(columns[0].title)} holds returns, not prices; give the price levels"
        )
    if not unknown or has_bar or not all(column.header for column in unknown):
        raise which(columns, "no column is headed as the close")
    # A code or a volume suggests that the columns are one security's fields.
    is_record = is_long or any(c.field in (Field.VOLUME, Field.NAME, Field.CODE) for c in columns)
    chosen = _side_by_side(unknown, values)
    if kind == "price" and len(chosen) > 1:
        chosen = _counts_refused(chosen, values, is_record)
    _refuse_fields(chosen, values)
    return chosen


def _best_close(columns: list[Column], values: Values, empty: list[int]) -> Column:
    unknown = [column for column in columns if column.field is Field.UNKNOWN]
    closes = [column for column in columns if column.field in CLOSES]
    if len({column.dates for column in columns}) > 1:
        raise which(columns, "there are several columns of dates, but no name for each series")
    closes = [column for column in closes if column.index not in empty] or closes
    best = min(CLOSES.index(column.field) for column in closes)
    rivals = [column for column in closes if column.field is CLOSES[best]]
    if CLOSES[best] is not Field.ADJUSTED:
        # "Close XYZ" beside "Close" may be an adjusted close, and beside "Value" the price.
        rivals += [c for c in unknown if read_label(c.header).field in CLOSES[: max(best, 1)]]
    if CLOSES[best] is Field.PRICE and 1 < len(unknown) == len(columns) - len(closes):
        rivals += unknown
    return _unless_adjusted(only_one(rivals, values), unknown, values)


def _counts_refused(columns: list[Column], values: Values, is_record: bool) -> list[Column]:
    """Counts show only beside a price, and doubtful ones only beside a lone price."""
    likeness = [count_likeness(values(c)) for c in columns]
    prices = [column for column, like in zip(columns, likeness, strict=True) if not like]
    too_short = len(values(columns[0])) < 10 and not is_record
    if too_short or not any(typical_move(values(column)) < 0.06 for column in prices):
        return columns
    why = f"looks like volumes or counts, not prices; to read it anyway, {setting('column')} to it"
    return [
        replace(c, fault=f"{quoted(c.title)} {why}") if like > (len(prices) > 1) else c
        for c, like in zip(columns, likeness, strict=True)
    ]


def _refuse_fields(columns: list[Column], values: Values) -> None:
    """Refuse a few columns whose values show them to be one security's, whatever their headers."""
    prices = [column for column in columns if not column.fault]
    if not 2 <= len(prices) <= 16 or len({column.dates for column in prices}) > 1:
        return
    series = list(map(values, prices))
    if len(series[0]) < 10:
        return
    if bar := find_bar(series):
        # Among many yields, some four bracket each other, but they also move in step.
        first = bar[0]
        if (not first and len(prices) <= 8) or not follows(series[first], series[first + 3]):
            raise which(prices, "the columns look like one series' open, high, low and close")
    for (one, mine), (other, theirs) in permutations(zip(prices, series, strict=True), 2):
        fields = [read_label(column.header).field for column in (one, other)]
        is_adjusted = (
            fields[0] is Field.ADJUSTED and fields[1] in CLOSES[1:] and follows(mine, theirs)
        )
        is_market_value = np.mean(mine > 1000 * theirs) > 0.9 and follows(mine, theirs, 0.05)
        is_open = len(columns) <= 8 and follows(mine[1:], theirs[:-1])
        if is_adjusted or is_market_value or is_open:
            pair = f"{quoted(other.title)} and {quoted(one.title)}"
            raise which(prices, f"{pair} move together, as fields of one series do")


def _unless_adjusted(close: Column, unknown: list[Column], values: Values) -> Column:
    """An adjusted close under an unknown header ends where the raw one does."""
    for other in unknown if close.field is not Field.ADJUSTED else ():
        if other.dates == close.dates and follows(values(other), values(close)):
            gaps = np.abs(values(other) - values(close)) / np.maximum(values(close), 1e-300)
            gaps = gaps[np.isfinite(gaps)]
            if gaps[-1] < 1e-6 < 1e-3 < gaps.max():
                raise which([close, other], f"{quoted(other.title)} may be the adjusted close")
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
            chosen.append(only_one(rivals, values))
        except PriceFileError as doubt:
            chosen.append(replace(rivals[0], fault=str(doubt)))
    return chosen


def _without_header(columns: list[Column], values: Values) -> Column:
    """A lone column, or the close of a bar, unless an adjusted close may stand beside it."""
    if len(columns) == 1:
        return columns[0]
    if not np.any(values(columns[0])):  # A time of day, written 000000.
        return _without_header(columns[1:], values)
    first, at = find_bar([values(column) for column in columns[:16]]) or (0, None)
    if at is not None:
        close, others = values(columns[at]), map(values, columns[first + 4 :])
        alike = [other for other in others if follows(other, close)]
        # The fifth of six is where Yahoo puts the adjusted close, whatever its values.
        is_yahoo = len(columns) == 6 and follows(values(columns[4]), close)
        if all(
            np.array_equal(x, close, True) or (straddles(x, close) and not is_yahoo) for x in alike
        ):
            return columns[at]
    raise which(columns, "no header says which column holds the close")
