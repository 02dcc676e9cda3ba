"""The column that says which series each row of a long file belongs to."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd

from store.errors import PriceFileError
from store.sources.files.bars import is_whole, typical_move
from store.sources.files.header import Header
from store.sources.files.layout import Layout
from store.sources.files.limits import LIMITS, check_limit
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.times import NO_DAY
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label

_NAMING = (Field.SYMBOL, Field.NAME, Field.CODE)  # Best first.
_CODE = re.compile(r"(?=.*[A-Z\d])[\w^.:/=-]{2,20}", re.ASCII)
_CALM, _ODD, _APART = range(3)


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    names: list[str]
    are_codes: bool
    """Codes only tell series apart: a lone series goes by its file's name."""


def find_symbols(
    table: Table,
    layout: Layout,
    header: Header,
    days: Integers,
    values: Callable[[int], Floats],
    options: ReadOptions,
) -> tuple[Symbols | None, list[str]]:
    """The symbols, or else a warning if some column may hold them."""
    fields, dated = [_field(cell) for cell in header.cells], days != NO_DAY
    coded = _numeric_codes(table, layout, fields, values)
    columns = sorted(layout.texts, key=lambda n: (*_NAMING, fields[n]).index(fields[n])) + coded
    if not columns or len(layout.dates) > 1 or not dated.any():
        return None, []
    rows, distinct_days = int(dated.sum()), len(pd.unique(days[dated]))
    closes = [n for n in layout.numbers if fields[n] in CLOSES]
    priced = closes[:1] or [n for n in layout.numbers if n not in coded][:16] or layout.numbers[:1]
    found, doubts = [], []
    for column in columns:
        symbols = _symbols(table, layout.start, column, days, fields[column] is Field.CODE)
        codes, names, count = symbols.codes[dated], symbols.names, len(symbols.names)
        if count and fields[column] is Field.SYMBOL:
            found.append(((rows + 1, True), symbols))
            break
        if codes.min() < 0 or (column in coded and count == rows and distinct_days > 1):
            continue
        pairs = len(np.unique(days[dated] * count + codes))
        changes = np.flatnonzero(np.diff(codes))
        in_blocks = len(changes) == count - 1 and (count == 1 or count < rows)
        repeat = count > 1 and np.bincount(codes).min() > 1 and fields[column] is not Field.OTHER
        # A remark on one corrected day must not split a series in two.
        share_days = pairs >= 1.2 * distinct_days and pairs > 0.6 * rows
        leap = max(_leap(values(n)[dated], changes) for n in priced) if repeat else _CALM
        accepted = share_days or leap == _APART
        if column in coded and fields[column] not in _NAMING:
            # Shares and factors leap with the price at a split, but make up for it.
            with np.errstate(all="ignore"):
                offset = [(values(priced[0]) * values(column) ** sign)[dated] for sign in (1, -1)]
            apart = leap == _APART and all(_leap(both, changes) for both in offset)
            accepted = repeat and (in_blocks or len(names[0]) > 3) and (share_days or apart)
        elif fields[column] in _NAMING or (column == 0 and not header.cells[column]):
            accepted |= in_blocks and (column not in coded or repeat)
        are_codes = repeat and in_blocks and (column in coded or all(map(_CODE.fullmatch, names)))
        asked = {fold(str(wanted)) for wanted in (options.symbol, options.column) if wanted}
        asked -= {str(n + 1) for n in layout.numbers}
        if accepted or (are_codes and asked.intersection(map(fold, names))):
            found.append(((pairs, leap == _APART), symbols))
        elif are_codes:
            before, after = days[dated][changes], days[dated][changes + 1]
            months = np.array([before, after]).astype("M8[D]").astype("M8[M]")
            # Numbers after the date are more often sizes than codes, and labels may be quarters.
            may_name = column not in coded or column < layout.dates[0]
            is_odd = leap != _CALM or np.median(np.abs(after - before)) > 14
            if leap == _APART or (may_name and (is_odd or np.any(months[0] == months[1]))):
                line = table.lines[layout.start :][dated][changes[0] + 1]
                change = f"{quoted(names[0])} becomes {quoted(names[1])} on line {line}"
                doubts.append((may_name and is_odd and options.column is None, change))
    if found:
        best = max(found, key=lambda pair: pair[0])[1]
        check_limit("series", len(best.names))
        return best, []
    several = f"to read one of them, {setting('symbol')}, or for all, head their column 'symbol'"
    if unclear := [change for is_unclear, change in doubts if is_unclear]:
        raise PriceFileError(
            f"{unclear[0]}, so these may be several series; {several}; if they are one, "
            f"{setting('column')} to the close"
        )
    return None, [
        f"{change}, but the prices are read as one series; {several}" for _, change in doubts
    ]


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


def _leap(prices: Floats, changes: Integers) -> int:
    """How far the price moves at most changes of code, against its other moves."""
    move = np.median([typical_move(prices[row : row + 2]) for row in changes[:50]])
    with np.errstate(all="ignore"):
        others = np.delete(np.abs(np.diff(np.log(prices))), changes)
    others = others[np.isfinite(others)]
    usual = np.median(others) if len(others) > 1 else np.inf
    return _APART if move > max(0.1, 10 * usual) else _ODD if move > max(0.02, 5 * usual) else _CALM


def _symbols(table: Table, start: int, column: int, days: Integers, are_codes: bool) -> Symbols:
    codes, names = encode(table.cells(column, start))
    codes, names = _merge_spellings(codes, names, days)
    used = np.bincount(codes[days != NO_DAY], minlength=len(names)) > 0
    used &= np.array([name != "" for name in names])
    renumbered = np.where(used, used.cumsum() - 1, -1)
    kept = [normalize("NFC", name) for name, is_used in zip(names, used, strict=True) if is_used]
    return Symbols(column, np.where(days != NO_DAY, renumbered[codes], -1), kept, are_codes)


def _merge_spellings(
    codes: Integers, names: list[str], days: Integers
) -> tuple[Integers, list[str]]:
    """A stray "spx" belongs to "SPX", unless both have closes on the same days."""
    if len(names) > 2 * LIMITS["series"]:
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
