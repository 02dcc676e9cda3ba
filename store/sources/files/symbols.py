"""The column that says which series each row of a long file belongs to."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd

from store.sources.files.bars import typical_move
from store.sources.files.header import Header
from store.sources.files.layout import Layout
from store.sources.files.limits import LIMITS, check_limit
from store.sources.files.options import quoted
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.times import NO_DAY
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label

_NAMING = (Field.SYMBOL, Field.NAME, Field.CODE)  # Best first.
_CODE = re.compile(r"(?=.*[A-Z\d])[\w^.:/=-]{2,20}", re.ASCII)


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    names: list[str]
    are_codes: bool
    """Codes only tell series apart: a lone series goes by its file's name."""


def find_symbols(
    table: Table, layout: Layout, header: Header, days: Integers, values: Callable[[int], Floats]
) -> tuple[Symbols | None, list[str]]:
    """The symbols, or else a warning if some column may hold them."""

    fields, numbers = [_field(cell) for cell in header.cells], layout.numbers
    # Codes such as 7203 are numbers, and so are row ids; only repeats tell them apart.
    coded = [n for n in numbers if fields[n] in _NAMING and len(numbers) > 1]
    coded += [n for n in layout.empty if fields[n] in _NAMING]  # The ticker NA.
    closes = [n for n in numbers if fields[n] in CLOSES]
    for n in numbers if closes else numbers[: len(numbers) > 1]:
        first = table.columns[n][layout.start].as_py()
        if fields[n] is Field.UNKNOWN and len(first) >= 4 and first.isdecimal():
            coded += [n] if 5 * len(table.columns[n].unique()) <= len(table) + 5 else []
    columns = sorted(layout.texts, key=lambda n: (*_NAMING, fields[n]).index(fields[n])) + coded
    dated = days != NO_DAY
    if not columns or len(layout.dates) > 1 or not dated.any():
        return None, []
    rows, distinct_days = int(dated.sum()), len(pd.unique(days[dated]))
    priced = closes + [n for n in numbers if n not in coded]
    found, doubts = [], []
    for column in columns:
        symbols = _symbols(table, layout.start, column, days, fields[column] is Field.CODE)
        codes, count = symbols.codes[dated], len(symbols.names)
        if count and fields[column] is Field.SYMBOL:
            found.append(((rows + 1, True), symbols))
            break
        if codes.min() < 0 or (column in coded and count == rows and distinct_days > 1):
            continue
        pairs = len(np.unique(days[dated] * count + codes))
        changes = np.flatnonzero(np.diff(codes))
        in_blocks = len(changes) == count - 1 and (count == 1 or count < rows)
        repeat = count > 1 and np.bincount(codes).min() > 1 and fields[column] is not Field.OTHER
        like_codes = repeat and all(map(_CODE.fullmatch, symbols.names))
        leaps = bool(repeat and priced) and _leaps(values(priced[0])[dated], changes)
        # A remark on one corrected day must not split a series in two.
        share_days = pairs >= 1.2 * distinct_days and pairs > 0.6 * rows
        accepted = leaps or share_days
        if column in coded and fields[column] not in _NAMING:
            # A number of shares leaps with the price at a split, but their product does not.
            apart = leaps and _leaps((values(priced[0]) * values(column))[dated], changes)
            accepted = like_codes and (share_days or apart)
        elif fields[column] in _NAMING or (column == 0 and not header.cells[column]):
            accepted |= in_blocks and (column not in coded or repeat)
        if accepted:
            found.append(((pairs, leaps), symbols))
        elif like_codes and in_blocks and (leaps or column not in coded):
            doubts.append(
                f"{quoted(symbols.names[0])} becomes {quoted(symbols.names[1])} on line "
                f"{table.lines[layout.start :][dated][changes[0] + 1]}, but the prices are read as "
                f"one series; if they are several, head column {column + 1} 'symbol'"
            )
    if not found:
        return None, doubts
    best = max(found, key=lambda pair: pair[0])[1]
    check_limit("series", len(best.names))
    return best, []


def _field(header: str) -> Field:
    label = read_label(header)
    if fold(header) in ("index", "indice", "indeks") or "name" in fold(header):
        return Field.NAME
    return label.field if label.field in _NAMING else label.plain


def _leaps(prices: Floats, changes: Integers) -> bool:
    """Whether the price is on another level after most changes of code, and calm otherwise."""
    moves = [typical_move(prices[row : row + 2]) for row in changes[:50]]
    with np.errstate(all="ignore"):
        calm = np.delete(np.abs(np.diff(np.log(prices))), changes)
    calm = calm[np.isfinite(calm)]
    return len(calm) > 1 and bool(np.median(moves) > max(0.1, 10 * np.median(calm)))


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
