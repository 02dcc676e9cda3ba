"""Find the columns that hold closes, when no option says which they are."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from store.errors import PriceFileError
from store.sources.files.layout.bars import (
    CountLikeness,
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
from store.sources.files.vocabulary import BAR, CLOSES, Field, read_label, vendor_field

ValuesOf = Callable[[Column], Floats]
# DIA, TS and SYM are words for these fields, and also tickers.
_ALSO_TICKERS = (Field.DATE, Field.TIME, Field.SYMBOL)


@dataclass(frozen=True)
class Clues:
    """What is known of a table, beyond its headers, when its closes are chosen."""

    kind: str
    values: ValuesOf
    """Gives a column's numbers, ordered by symbol and date."""
    empty: list[int]
    """The columns without any value."""
    is_long: bool
    is_one_day: bool


def ask_for_column(columns: list[Column], cause: str) -> PriceFileError:
    """Return the error that asks the user to choose one of `columns`."""
    titles = [column.title for column in columns]
    if len(titles) > 1 and len(set(titles)) == 1:
        titles = [str(column.index + 1) for column in columns]
    return PriceFileError(
        f"{cause}; {setting('column')} to one of {listing(titles)}", code="ambiguous-column"
    )


def only_one(rivals: list[Column], values: ValuesOf) -> Column:
    """Return the first of some columns if all are the same, and otherwise ask for a choice."""
    first = rivals[0]
    for other in rivals[1:]:
        if other.dates != first.dates or not np.array_equal(values(first), values(other), True):
            cause = f"several columns could be meant by {quoted(first.title)}"
            raise ask_for_column(rivals, cause)
    return first


def as_name_if_rare(column: Column) -> Column:
    """Treat a header that is only a rare word for a field, such as PRC, as the series' name."""
    return replace(column, field=Field.UNKNOWN) if read_label(column.header).is_rare else column


def find_closes(columns: list[Column], clues: Clues) -> list[Column]:
    """Return one security's close, or all series of a wide table.

    In a wide table, a column of blanks or of text is returned too, so that it can be reported.
    """
    usable = [c for c in columns if c.has_numbers or c.field in CLOSES[:3]] or columns
    if not any(column.header for column in usable):
        chosen = [_without_header(usable, clues.values)]
    else:
        chosen = _by_header([_as_ticker_if_prices(column, clues) for column in usable], clues)
    if clues.is_long or any(c.field is not Field.UNKNOWN or c.symbol for c in chosen):
        return chosen
    taken = {column.header for column in usable}
    unusable = {c.header: c for c in columns if c.field is Field.UNKNOWN and c.header not in taken}
    return sorted([*chosen, *unusable.values()], key=lambda column: column.index)


def _as_ticker_if_prices(column: Column, clues: Clues) -> Column:
    """Treat a header such as DIA or "Fund" as a series' name if there are prices below it."""
    is_ticker = re.fullmatch("[A-Z]{2,3}", column.header) and column.field in _ALSO_TICKERS
    if is_ticker or column.field in (Field.NAME, Field.CODE):
        is_series = not is_whole(clues.values(column))
    else:
        is_series = clues.kind == "volatility" and column.header.lower() == "vol"
    return replace(column, field=Field.UNKNOWN) if is_series else column


def _by_header(columns: list[Column], clues: Clues) -> list[Column]:
    priced = [c for c in map(as_name_if_rare, columns) if c.field in (*CLOSES, *BAR, Field.UNKNOWN)]
    if len(priced) == 1 and priced[0].field is Field.UNKNOWN:
        return priced
    unknown = [column for column in columns if column.field is Field.UNKNOWN]
    has_bar = any(column.field in BAR for column in columns)
    if any(column.field in CLOSES for column in columns):
        if unknown and clues.kind == "volatility":
            cause = "there are prices and other measures, and any may be the volatility"
            raise ask_for_column(columns, cause)
        return [_best_close(columns, clues)]
    # Two columns alone may be two series, whatever they are called.
    is_record = has_bar or clues.is_long or len(priced) > 2
    if is_record and clues.kind != "volatility" and (close := _vendor_close(unknown, clues)):
        return [close]
    if len(columns) == 1 and (has_bar or clues.kind == "path"):
        return columns
    if all(column.field is Field.CHANGE for column in columns):
        raise PriceFileError(
            f"{quoted(columns[0].title)} holds returns, not prices; give the price levels",
            code="returns",
        )
    if not unknown or has_bar or not all(column.header for column in unknown):
        raise ask_for_column(columns, "no column is headed as the close")
    chosen = _side_by_side(unknown, clues.values)
    if clues.kind == "price" and len(chosen) > 1:
        # A code or a volume suggests that the columns are one security's fields.
        has_code_or_volume = any(c.field in (Field.VOLUME, Field.NAME, Field.CODE) for c in columns)
        chosen = _mark_counts(chosen, clues.values, clues.is_long or has_code_or_volume)
    _refuse_fields_of_one_security(chosen, clues.values)
    return chosen


def _vendor_close(columns: list[Column], clues: Clues) -> Column | None:
    """Return the close under a vendor's own abbreviation, such as TRDPRC_1 or ClsPric."""
    for field in (Field.CLOSE, Field.LAST):
        if rivals := [column for column in columns if vendor_field(column.header) is field]:
            return replace(only_one(_well_filled(rivals, clues), clues.values), field=field)
    return None


def _best_close(columns: list[Column], clues: Clues) -> Column:
    """Choose among the columns that are headed as an adjusted close, a close or another price."""
    if len({column.dates for column in columns}) > 1:
        cause = "there are several columns of dates, but no name for each series"
        raise ask_for_column(columns, cause)
    unknown = [column for column in columns if column.field is Field.UNKNOWN]
    closes = [column for column in columns if column.field in CLOSES]
    closes = [column for column in closes if column.index not in clues.empty] or closes
    has_only_unknown_beside = len(unknown) == len(columns) - len(closes)
    closes = _well_filled(closes, clues)
    rank = min(CLOSES.index(column.field) for column in closes)
    best = CLOSES[rank]
    rivals = [column for column in closes if column.field is best]
    if best is not Field.ADJUSTED:
        # "Close XYZ" may be the adjusted close beside "Close", and the price beside "Value".
        rivals += [c for c in unknown if read_label(c.header).field in CLOSES[:rank]]
    if best is Field.PRICE and len(unknown) > 1 and has_only_unknown_beside:
        rivals += unknown  # "Value" may be one of several series.
    close = only_one(rivals, clues.values)
    if best is not Field.ADJUSTED and not clues.is_one_day:
        _refuse_unnamed_adjusted_close(close, unknown, clues.values)
    return close


def _well_filled(closes: list[Column], clues: Clues) -> list[Column]:
    """Leave out a close that is nearly empty beside a full one, as Last often is beside Settle.

    An adjusted close is never left out, because raw prices could then silently take its place.
    """
    if len(closes) == 1:
        return closes
    counts = [np.count_nonzero(clues.values(column) > 0) for column in closes]
    return [
        column
        for column, count in zip(closes, counts, strict=True)
        if 4 * count >= max(counts) or column.field is Field.ADJUSTED
    ]


def _refuse_unnamed_adjusted_close(close: Column, unknown: list[Column], values: ValuesOf) -> None:
    """Ask for a choice if another column follows the close and meets it only at the end."""
    for other in unknown:
        if other.dates == close.dates and follows(values(other), values(close)):
            gaps = np.abs(values(other) - values(close)) / np.maximum(values(close), 1e-300)
            gaps = gaps[np.isfinite(gaps)]
            if gaps[-1] < 1e-6 and gaps.max() > 1e-3:
                cause = f"{quoted(other.title)} may be the adjusted close"
                raise ask_for_column([close, other], cause)


def _mark_counts(columns: list[Column], values: ValuesOf, is_record: bool) -> list[Column]:
    """Give a fault to the columns that look like volumes, if a price stands beside them.

    A column that could also be a price gets the fault only if there is just one clear price.
    """
    likeness = [count_likeness(values(column)) for column in columns]
    prices = [c for c, like in zip(columns, likeness, strict=True) if like == CountLikeness.PRICE]
    too_short = len(values(columns[0])) < 10 and not is_record
    if too_short or not any(typical_move(values(column)) < 0.06 for column in prices):
        return columns
    refused_from = CountLikeness.COUNT if len(prices) > 1 else CountLikeness.EITHER
    why = f"looks like volumes or counts, not prices; to read it anyway, {setting('column')} to it"
    return [
        replace(column, fault=PriceFileError(f"{quoted(column.title)} {why}", code="counts"))
        if like >= refused_from
        else column
        for column, like in zip(columns, likeness, strict=True)
    ]


def _refuse_fields_of_one_security(columns: list[Column], values: ValuesOf) -> None:
    """Refuse a few columns whose values show them to be one security's, whatever their headers."""
    prices = [column for column in columns if not column.fault]
    if not 2 <= len(prices) <= 16 or len({column.dates for column in prices}) > 1:
        return
    series = list(map(values, prices))
    if len(series[0]) < 10:
        return
    if bar := find_bar(series):
        # Among many yields, some four lie between each other too, but those also move in step.
        first = bar[0]
        if (first == 0 and len(prices) <= 8) or not follows(series[first], series[first + 3]):
            cause = "the columns look like one series' open, high, low and close"
            raise ask_for_column(prices, cause)
    for (one, mine), (other, theirs) in permutations(zip(prices, series, strict=True), 2):
        fields = [read_label(column.header).field for column in (one, other)]
        is_adjusted = (
            fields[0] is Field.ADJUSTED and fields[1] in CLOSES[1:] and follows(mine, theirs)
        )
        is_market_value = np.mean(mine > 1000 * theirs) > 0.9 and follows(mine, theirs, 0.05)
        is_open = len(columns) <= 8 and follows(mine[1:], theirs[:-1])
        if is_adjusted or is_market_value or is_open:
            pair = f"{quoted(other.title)} and {quoted(one.title)}"
            raise ask_for_column(prices, f"{pair} move together, as fields of one series do")


def _side_by_side(columns: list[Column], values: ValuesOf) -> list[Column]:
    """Return the series of a wide table, without the volumes and returns that go with them."""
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
            chosen.append(replace(rivals[0], fault=doubt))
    return chosen


def _without_header(columns: list[Column], values: ValuesOf) -> Column:
    """Return the only column, or the close of a bar, unless an adjusted close may be beside it."""
    if len(columns) == 1:
        return columns[0]
    if not np.any(values(columns[0])):  # A time of day, written 000000.
        return _without_header(columns[1:], values)
    first, at = find_bar([values(column) for column in columns[:16]]) or (0, None)
    if at is not None:
        close, others = values(columns[at]), map(values, columns[first + 4 :])
        alike = [other for other in others if follows(other, close)]
        # Yahoo puts the adjusted close in the fifth of six columns, whatever its values.
        is_yahoo = len(columns) == 6 and follows(values(columns[4]), close)
        if all(
            np.array_equal(other, close, True) or (straddles(other, close) and not is_yahoo)
            for other in alike
        ):
            return columns[at]
    raise ask_for_column(columns, "no header says which column holds the close")
