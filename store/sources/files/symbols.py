"""The column that says which series each row of a long file belongs to."""

from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from store.sources.files.dates import NO_DAY
from store.sources.files.header import Header
from store.sources.files.layout import Layout
from store.sources.files.limits import LIMITS, check_limit
from store.sources.files.table import Integers, Table, encode
from store.sources.files.vocabulary import Field, fold, read_label

_INDEX_WORDS = ("index", "indice", "indeks")


@dataclass(frozen=True)
class Symbols:
    column: int
    codes: Integers
    """Each row's position in `names`, or -1 for a row without a date or a symbol."""
    names: list[str]


def find_symbols(table: Table, layout: Layout, header: Header, days: Integers) -> Symbols | None:
    def field(column: int) -> Field:
        label = read_label(header.cells[column])
        if fold(header.cells[column]) in _INDEX_WORDS or "name" in fold(header.cells[column]):
            return Field.NAME
        return label.field if label.field in (Field.SYMBOL, Field.NAME) else Field.UNKNOWN

    # Codes such as 7203 are numbers, and so are row ids; only repeated dates tell them apart.
    coded = [n for n in layout.numbers if field(n) is not Field.UNKNOWN and len(layout.numbers) > 1]
    coded += [n for n in layout.empty if field(n) is not Field.UNKNOWN]  # The ticker NA.
    columns = sorted(layout.texts, key=lambda n: field(n).value) + coded
    if not columns or len(layout.dates) > 1:
        return None
    dated = days != NO_DAY
    rows, distinct_days = int(dated.sum()), len(np.unique(days[dated]))
    for column in columns:
        symbols = _symbols(table, layout.start, column, days)
        count = len(symbols.names)
        if not count:
            continue
        if field(column) is not Field.SYMBOL:
            codes = symbols.codes[dated]
            pairs = len(np.unique(days[dated] * (count + 1) + codes))
            # A remark on one corrected day must not split a series in two.
            separates = pairs >= 1.2 * distinct_days and pairs > 0.6 * rows and codes.min() >= 0
            in_blocks = np.count_nonzero(np.diff(codes)) == count - 1 and codes.min() >= 0
            if column in coded:
                accepted = separates and (count < rows or distinct_days == 1)
            elif field(column) is Field.NAME:
                accepted = separates or (in_blocks and (count == 1 or count < rows))
            else:
                unheaded = column == 0 and not header.cells[column]
                accepted = separates or (unheaded and in_blocks and count < rows)
            if not accepted:
                continue
        check_limit("series", count)
        return symbols
    return None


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
