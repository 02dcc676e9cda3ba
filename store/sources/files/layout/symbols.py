"""The column that says which series each row of a long file belongs to."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import compress
from unicodedata import normalize

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files.layout.bars import is_whole, typical_move
from store.sources.files.layout.header import Header, find_column
from store.sources.files.layout.structure import Layout
from store.sources.files.limits import LIMITS
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.values.times import NO_DAY
from store.sources.files.vocabulary import CLOSES, Field, Label, fold, read_label

_NAMING = (Field.SYMBOL, Field.NAME, Field.CODE)  # Best first.
_LABEL = re.compile(r"[a-z _-]*|(?i:true|false)")  # Such as "pre" and "post", and no code.


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    days: Integers
    names: list[str]
    are_codes: bool
    """Codes only tell series apart: a lone series goes by its file's name."""

    @cached_property
    def pairs(self) -> int:
        """How many rows a symbol and a day tell apart."""
        return len(pd.unique((self.days * len(self.names) + self.codes)[self.codes >= 0]))


class _Evidence(IntEnum):
    """How strongly a column shows that the rows belong to several series."""

    NONE = 0
    WEAK = 1
    UNCLEAR = 2
    CLEAR = 3


def find_symbols(
    table: Table,
    layout: Layout,
    header: Header,
    days: Integers,
    values: Callable[[int], Floats],
    options: ReadOptions,
) -> tuple[Symbols | None, list[str]]:
    """The symbols, or else a warning if some column may hold them."""
    if options.symbol_column is not None:
        return _given_symbols(table, layout, header, days, str(options.symbol_column)), []
    fields, dated = [_field(cell) for cell in header.cells], days != NO_DAY
    coded = _numeric_codes(table, layout, fields, values)
    columns = sorted(layout.texts, key=lambda n: (*_NAMING, fields[n]).index(fields[n])) + coded
    if not columns or len(layout.dates) > 1 or not dated.any():
        return None, []
    closes = [n for n in layout.numbers if fields[n] in CLOSES]
    priced = closes[:1] or [n for n in layout.numbers if n not in coded][:16] or coded
    asked = {fold(str(wanted)) for wanted in (options.symbol, options.column) if wanted}
    asked -= {str(n + 1) for n in layout.numbers}
    judged = []
    for column in columns:
        field = fields[column]
        symbols = _symbols(table, layout.start, column, days, field is Field.CODE)
        if symbols.names and field is Field.SYMBOL:
            return symbols, []
        if column == 0 and not header.cells[0] and column not in coded:
            field = Field.NAME  # A frame's index.
        numbers = values(column)[dated] if column in coded else None
        prices = (values(n)[dated] for n in priced)
        leads = column < (layout.dates[0] if column in coded else priced[0])
        label = Label(field, read_label(header.cells[column]).rest)
        evidence = _judge(symbols, label, numbers, leads, prices)
        if evidence and asked and asked.intersection(map(fold, symbols.names)):
            evidence = _Evidence.CLEAR
        # Of rival columns, the one that tells the most rows apart; then the one with several names.
        judged.append((evidence, symbols.pairs, len(symbols.names) > 1, symbols))
    evidence, *_, best = max(judged, key=lambda entry: entry[:3])
    if evidence is _Evidence.CLEAR:
        return best, []
    if evidence is _Evidence.NONE:
        return None, []
    line = table.lines[layout.start + int(np.argmax(best.codes == 1))]
    change = f"{quoted(best.names[0])} becomes {quoted(best.names[1])} on line {line}"
    several = f"to read one of them, {setting('symbol')}, or for all, head their column 'symbol'"
    if evidence is _Evidence.UNCLEAR and options.column is None:
        as_one = f"if they are one, {setting('column')} to the close"
        raise PriceFileError(f"{change}, so these may be several series; {several}; {as_one}")
    return None, [f"{change}, but the prices are read as one series; {several}"]


def _given_symbols(
    table: Table, layout: Layout, header: Header, days: Integers, wanted: str
) -> Symbols:
    column = find_column(header.cells, wanted, "symbol_column")
    symbols = _symbols(table, layout.start, column, days, are_codes=False)
    if column in layout.dates or not symbols.names:
        content = "holds the dates" if symbols.names else "is empty"
        raise PriceFileError(
            f"column {quoted(wanted)} {content}; {setting('symbol_column')} to another"
        )
    if all(re.fullmatch(r"\d+\.0", name) for name in symbols.names):
        # pandas writes whole numbers as 70001.0 in a column that has a gap.
        return replace(symbols, names=[name.removesuffix(".0") for name in symbols.names])
    return symbols


def _judge(
    symbols: Symbols,
    label: Label,
    numbers: Floats | None,
    leads: bool,
    prices: Iterable[Floats],
) -> _Evidence:
    """The evidence of one column, which may hold `numbers`, and `leads` the row as codes do."""
    names, pairs, dated = symbols.names, symbols.pairs, symbols.days != NO_DAY
    codes, days = symbols.codes[dated], symbols.days[dated]
    count, rows, distinct_days = len(names), len(days), len(pd.unique(days))
    if codes.min() < 0 or (numbers is not None and count == rows and distinct_days > 1):
        return _Evidence.NONE
    is_named, is_text = label.field in _NAMING, numbers is None
    changes = np.flatnonzero(np.diff(codes))
    in_blocks = len(changes) == count - 1 and (count == 1 or count < rows)
    repeats = count > 1 and np.bincount(codes).min() > 1
    like_codes = not any(map(_LABEL.fullmatch, names)) if is_text else len(names[0]) > 3
    # A remark on one corrected day must not split a series in two.
    share_days = pairs >= 1.2 * distinct_days and pairs > 0.6 * rows
    if share_days and (is_text or is_named or (repeats and (in_blocks or like_codes))):
        return _Evidence.CLEAR
    if is_named and in_blocks and (is_text or (repeats and count <= 3 and not label.rest)):
        return _Evidence.CLEAR
    if not repeats:
        return _Evidence.NONE
    leap = max(_leap(own, numbers, changes) for own in prices)
    if label.field is Field.OTHER or leap is _Evidence.WEAK:
        return _Evidence.WEAK if leap in (_Evidence.WEAK, _Evidence.CLEAR) else _Evidence.NONE
    if leap is _Evidence.CLEAR:
        return leap if in_blocks and (like_codes or is_named) else _Evidence.UNCLEAR
    if not (in_blocks and like_codes and (leads or is_named)):
        return _Evidence.NONE
    if count > 3:  # So many codes at one level are a chain of contracts, or of weeks.
        return min(leap, _Evidence.WEAK)
    if leap or np.median(np.abs(np.diff(days)[changes])) > 14:
        return _Evidence.CLEAR if is_named else _Evidence.UNCLEAR
    months = days.astype("M8[D]").astype("M8[M]")  # Labels may be years or quarters.
    return _Evidence.WEAK if np.any(months[changes] == months[changes + 1]) else _Evidence.NONE


def _numeric_codes(
    table: Table, layout: Layout, fields: list[Field], values: Callable[[int], Floats]
) -> list[int]:
    """Columns of whole numbers that may be codes such as 7203: so headed, or few and repeated."""
    beside_prices = {0, *layout.numbers[:16]}.difference(layout.dates, layout.texts)
    if len(layout.numbers) == 1:
        beside_prices -= {*layout.numbers}

    def may_be_codes(n: int) -> bool:
        cells, is_named = table.columns[n], fields[n] in _NAMING
        if is_named or (fields[n] is Field.UNKNOWN and cells[layout.start].as_py().isdecimal()):
            return 5 * len(cells.unique()) <= len(table) + 5 or (is_named and is_whole(values(n)))
        return False

    blank = {n for n in layout.empty if fields[n] in _NAMING}  # The ticker NA.
    return sorted(blank.union(filter(may_be_codes, beside_prices)))


def _field(header: str) -> Field:
    label = read_label(header)
    if fold(header) in ("index", "indice", "indeks") or "name" in fold(header):
        return Field.NAME
    return label.field if label.field in _NAMING else label.plain


def _leap(prices: Floats, numbers: Floats | None, changes: Integers) -> _Evidence:
    """How far the price moves at most changes of code, against its other moves."""
    move = np.median([typical_move(prices[row : row + 2]) for row in changes[:50]])
    with np.errstate(all="ignore"):
        others = np.delete(np.abs(np.diff(np.log(prices))), changes)
        # Shares and factors leap with the price at a split, but make up for it.
        offset = [] if numbers is None else [prices * numbers, prices / numbers]
    others = others[np.isfinite(others)]
    usual = np.median(others) if len(others) > 1 else np.inf
    if move <= max(0.25, 10 * usual):
        return _Evidence.UNCLEAR if move > max(0.02, 5 * usual) else _Evidence.NONE
    return _Evidence.CLEAR if all(_leap(both, None, changes) for both in offset) else _Evidence.WEAK


def _symbols(table: Table, start: int, column: int, days: Integers, are_codes: bool) -> Symbols:
    codes, names = encode(table.cells(column, start))
    codes, names = _merge_spellings(codes, names, days)
    used = np.bincount(codes[days != NO_DAY], minlength=len(names)) > 0
    if "" in names:
        used[names.index("")] = False
    renumbered = np.where(used, used.cumsum() - 1, -1)
    kept = list(compress(names, used.tolist()))
    if not "".join(kept).isascii():
        kept = [normalize("NFC", name) for name in kept]
    return Symbols(column, np.where(days != NO_DAY, renumbered[codes], -1), days, kept, are_codes)


def _merge_spellings(
    codes: Integers, names: list[str], days: Integers
) -> tuple[Integers, list[str]]:
    """A stray "spx" belongs to "SPX", unless both have closes on the same days."""
    dated = days[days != NO_DAY]
    if len(names) > 2 * LIMITS["series"] or not len(dated) or dated.min() == dated.max():
        return codes, names
    counts, merged = np.bincount(codes), list(names)
    earliest: dict[str, int] = {}
    for code, name in enumerate(names):
        twin = earliest.setdefault(fold(normalize("NFKC", name)), code)
        if twin != code and not np.isin(days[codes == code], days[codes == twin]).any():
            codes = np.where(codes == code, twin, codes)
            if counts[code] > counts[twin]:
                merged[twin] = name
    return codes, merged
