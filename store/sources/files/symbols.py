"""The column that says which series each row of a long file belongs to."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from store.sources.files.bars import typical_move
from store.sources.files.dates import NO_DAY
from store.sources.files.header import Header
from store.sources.files.layout import Layout
from store.sources.files.limits import LIMITS, check_limit
from store.sources.files.options import quoted
from store.sources.files.table import Floats, Integers, Table, encode
from store.sources.files.vocabulary import CLOSES, Field, fold, read_label

_INDEX_WORDS = ("index", "indice", "indeks")
_CODE = re.compile(r"(?=.*[A-Z\d])[\w^.:/=-]{2,20}", re.ASCII)


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    names: list[str]


def find_symbols(
    table: Table, layout: Layout, header: Header, days: Integers, values: Callable[[int], Floats]
) -> tuple[Symbols | None, list[str]]:
    """The symbols, or else a warning if some column may hold them."""

    def field(column: int) -> Field:
        label = read_label(header.cells[column])
        if fold(header.cells[column]) in _INDEX_WORDS or "name" in fold(header.cells[column]):
            return Field.NAME
        return label.field if label.field in (Field.SYMBOL, Field.NAME) else label.plain

    # Codes such as 7203 are numbers, and so are row ids; only repeats tell them apart.
    named, numbers = (Field.SYMBOL, Field.NAME), layout.numbers
    coded = [n for n in numbers if field(n) in named and len(numbers) > 1]
    coded += [n for n in layout.empty if field(n) in named]  # The ticker NA.
    if len(numbers) > 1 and field(numbers[0]) is Field.UNKNOWN and header.cells[numbers[0]]:
        first = table.columns[numbers[0]][layout.start].as_py()
        coded += numbers[: len(first) >= 4 and first.isdecimal()]
    columns = sorted(layout.texts, key=lambda n: (field(n) not in named, field(n).value)) + coded
    dated = days != NO_DAY
    if not columns or len(layout.dates) > 1 or not dated.any():
        return None, []
    rows, distinct_days = (
        int(dated.sum()),
        np.count_nonzero(np.bincount(days[dated] - days[dated].min())),
    )
    prices = [n for n in numbers if field(n) in CLOSES] + [n for n in numbers if n not in coded]
    found, doubts = [], []
    for column in columns:
        symbols = _symbols(table, layout.start, column, days)
        codes, count = symbols.codes[dated], len(symbols.names)
        if count and field(column) is Field.SYMBOL:
            found.append(((rows + 1, True), symbols))
            break
        if codes.min() < 0 or (column in coded and count == rows and distinct_days > 1):
            continue
        pairs = len(np.unique(days[dated] * count + codes))
        changes = np.flatnonzero(np.diff(codes))
        in_blocks = len(changes) == count - 1 and (count == 1 or count < rows)
        repeat = count > 1 and np.bincount(codes).min() > 1 and field(column) is not Field.OTHER
        are_codes = repeat and all(map(_CODE.fullmatch, symbols.names))
        leaps = bool(repeat and prices) and _leaps(values(prices[0])[dated], changes)
        # A remark on one corrected day must not split a series in two.
        accepted = leaps or (pairs >= 1.2 * distinct_days and pairs > 0.6 * rows)
        if field(column) in named or (column == 0 and not header.cells[column]):
            accepted |= in_blocks and (column not in coded or repeat)
        elif column in coded:
            accepted &= are_codes and 5 * count <= rows
        if accepted:
            found.append(((pairs, leaps), symbols))
        elif are_codes and in_blocks and column not in coded:
            doubts.append(
                f"{quoted(symbols.names[0])} becomes {quoted(symbols.names[1])} on line "
                f"{table.lines[layout.start :][dated][changes[0] + 1]}, but the prices run on as "
                f"one series; if they are several, head column {column + 1} 'symbol'"
            )
    if not found:
        return None, doubts
    best = max(found, key=lambda pair: pair[0])[1]
    check_limit("series", len(best.names))
    return best, []


def _leaps(prices: Floats, changes: Integers) -> bool:
    """Whether the price is on another level after most changes of code, and calm otherwise."""
    moves = [typical_move(prices[row : row + 2]) for row in changes[:50]]
    with np.errstate(all="ignore"):
        calm = np.delete(np.abs(np.diff(np.log(prices))), changes)
    calm = calm[np.isfinite(calm)]
    return len(calm) > 1 and bool(np.median(moves) > max(0.1, 10 * np.median(calm)))


def _symbols(table: Table, start: int, column: int, days: Integers) -> Symbols:
    codes, names = encode(table.cells(column, start))
    codes, names = _merge_spellings(codes, names, days)
    used = np.bincount(codes[days != NO_DAY], minlength=len(names)) > 0
    used &= np.array([name != "" for name in names])
    renumbered = np.where(used, used.cumsum() - 1, -1)
    kept = [normalize("NFC", name) for name, is_used in zip(names, used, strict=True) if is_used]
    return Symbols(column, np.where(days != NO_DAY, renumbered[codes], -1), kept)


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
