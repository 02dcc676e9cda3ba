"""Warnings about a table that can be read, but perhaps not as its owner means it."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from store.sources.files.layout.bars import follows, typical_move
from store.sources.files.layout.header import Column
from store.sources.files.layout.symbols import Symbols, read_symbols
from store.sources.files.meaning import Meaning
from store.sources.files.options import NO_SYMBOL_COLUMN, ReadOptions, listing, quoted, setting
from store.sources.files.table import Integers, encode
from store.sources.files.vocabulary import BAR, CLOSES, Field, fold, read_label
from store.sources.rows import Identifiers, Pairs, Rows

# Identifiers that stay with a security for life, and others that may outlast a name or a ticker.
_PERMANENT_ID = re.compile(r"(?i)[kl]?y?permno|gvkey|sec_?id|figi|perm_?id")
_OTHER_ID = re.compile(r"(?i:permco|isin|cusip|sedol|wkn|^cik$|(^|[_ ])id$)|[a-z]I[dD]$")
# CRSP's, Compustat's and other names for the factor that adjusts a raw price.
_ADJUSTMENT_FACTOR = re.compile(
    r"\w*facpr|ajexd?i?|(cum\w*)?(price)?(adj|split)\w*(factor|fac|ratio|coefficient|coef)"
    r"|(cum\w*)?factor|\w*(复权|復權)因子|調整係数"
)
# A futures contract: a root, the letter of a month, and a year.
_CONTRACT = re.compile(r"(.+?)[FGHJKMNQUVXZ](\d\d?|\d{4})(\W.*)?")
_MOST_PAIRS = 100_000


def find_doubts(
    meaning: Meaning, rows: Rows, identifiers: Identifiers, options: ReadOptions
) -> list[str]:
    """Return a warning for each guess that could be wrong, with the option that settles it."""
    found = [_prices_as_volatility(meaning, options)]
    has_other_columns = len(meaning.table.columns) > 2
    if has_other_columns and not meaning.clues.is_one_day:
        if options.kind == "price":
            found.append(_unapplied_factor(meaning, rows))
        if options.column is None and options.symbol is None:
            found += [_series_left_out(meaning), _fuller_close(meaning)]
        if options.symbol_column is None and meaning.symbols:
            mismatch = describe_mismatch(identifiers, len(meaning.wanted), meaning.only_symbol)
            found.append(mismatch or _chain_of_symbols(rows))
    return [warning for warning in found if warning]


def find_row_kinds(meaning: Meaning, rows: Integers, days: Integers) -> str | None:
    """Advise `where` if a column of text separates those `rows` of a series that share a day."""
    same_day = days[1:] == days[:-1]
    for column in meaning.layout.texts if same_day.any() else ():
        header = meaning.headers[column]
        codes, kinds = encode(meaning.table.cells(column, meaning.layout.start).take(rows))
        if header and all(kinds) and np.all((codes[1:] != codes[:-1])[same_day]):
            return (
                f"its rows differ in {quoted(header)} ({listing(kinds, 5)}), so "
                f"{setting('where')} to keep one kind, as in {quoted(f'{header}={kinds[0]}')}"
            )
    return None


def find_identifiers(meaning: Meaning, options: ReadOptions) -> Identifiers:
    """Pair the symbols with each column such as PERMNO, which may tell securities apart better."""
    symbols, headers = meaning.symbols, meaning.headers
    if options.symbol_column or not symbols or _PERMANENT_ID.search(headers[symbols.column]):
        return {}
    days = meaning.stamps[meaning.layout.dates[0]].days
    columns = [n for n, header in enumerate(headers) if _is_identifier(header)]
    return {
        (headers[symbols.column] or str(symbols.column + 1), headers[column]): _pairs(
            symbols, read_symbols(meaning.table, meaning.layout.start, column, days), days
        )
        for column in sorted(columns, key=lambda n: not _PERMANENT_ID.search(headers[n]))
        if column != symbols.column
    }


def _is_identifier(header: str) -> bool:
    is_code = read_label(header).plain is Field.CODE or fold(header) == "code"
    return bool(is_code or _PERMANENT_ID.search(header) or _OTHER_ID.search(header))


def _pairs(symbols: Symbols, ids: Symbols, days: Integers) -> Pairs:
    rows = np.flatnonzero((symbols.codes >= 0) & (ids.codes >= 0))
    own, others, count = symbols.codes[rows], ids.codes[rows], len(ids.names)
    days_by_id = len(pd.unique(days[rows] * count + others))
    if days_by_id < 0.99 * len(pd.unique(days[rows] * len(symbols.names) + own)):
        return {}  # Many securities share it on a day, so it is an exchange's or a sector's.
    pairs = pd.unique(own * count + others)[:_MOST_PAIRS].tolist()
    return {(symbols.names[pair // count], ids.names[pair % count]): None for pair in pairs}


def describe_mismatch(identifiers: Identifiers, rows: int, only: str | None = None) -> str | None:
    """Warn of a symbol that has two identifiers, or of an identifier that has two symbols."""
    for (title, header), pairs in identifiers.items():
        just_numbers_the_rows = 2 * len(pairs) > min(rows, _MOST_PAIRS)
        if not just_numbers_the_rows and (mismatch := _find_mismatch(pairs, header, only)):
            return (
                f"{mismatch}; to tell securities apart by {quoted(header)}, "
                f"{setting('symbol_column')} to it, or to {quoted(title)} to keep these series"
            )
    return None


def _find_mismatch(pairs: Pairs, header: str, only: str | None) -> str | None:
    by_symbol, by_id = defaultdict(list), defaultdict(list)
    for symbol, identifier in pairs:
        by_symbol[symbol].append(identifier)
        by_id[identifier].append(symbol)
    for symbol, identifiers in by_symbol.items():
        if len(identifiers) > 1 and only in (None, symbol):
            return (
                f"the series {quoted(symbol)} may join different securities, as it has the "
                f"{header} {listing(identifiers, 3)}"
            )
    for identifier, names in by_id.items():
        if len(names) > 1 and only in (None, *names):
            return (
                f"the series {listing(names, 3)} may be one security, as they share the "
                f"{header} {quoted(identifier)}"
            )
    return None


def _chain_of_symbols(rows: Rows) -> str | None:
    """Warn if each series starts where another ends, as contracts of a continuous future do."""
    bounds = rows.bounds()
    firsts, lasts = bounds[:-1], bounds[1:] - 1

    def is_chain(series: list[int]) -> bool:
        series.sort(key=lambda number: rows.days[firsts[number]])
        ends, starts = lasts[series[:-1]], firsts[series[1:]]
        gaps = rows.days[starts] - rows.days[ends]
        before, after = rows.values[ends], rows.values[starts]
        runs_on = np.abs(after - before) < 0.25 * np.abs(before)
        return len(series) > 1 and bool(np.all((gaps >= 0) & (gaps <= 7)) and runs_on.mean() > 0.5)

    by_root = defaultdict(list)
    for number, name in enumerate(rows.names):
        if contract := _CONTRACT.fullmatch(name):
            by_root[contract[1]].append(number)
    for series in (list(range(len(rows.names))), *by_root.values()):
        if len(series) > 1 and is_chain(series):
            names = listing((rows.names[number] for number in series), 3)
            is_all = len(series) == len(rows.names)
            only_these = "" if is_all else f", and {setting('where')} to their symbols"
            return (
                f"{names} follow one another, as the contracts of a continuous future do, but are "
                f"read as separate series; to read them as one, {setting('symbol_column')} to "
                f"{NO_SYMBOL_COLUMN!r}{only_these}"
            )
    return None


def _unapplied_factor(meaning: Meaning, rows: Rows) -> str | None:
    """Warn if raw prices are read, though the table has an adjustment factor that changes."""
    close = meaning.chosen[0]
    if len(meaning.chosen) > 1 or read_label(close.header).field is Field.ADJUSTED:
        return None
    for column in meaning.choices.columns:
        letters = re.sub(r"[\W_]", "", fold(column.header))
        if column.index == close.index or not _ADJUSTMENT_FACTOR.fullmatch(letters):
            continue
        factors = meaning.numbers.guess(column.index)[np.searchsorted(meaning.lines, rows.lines)]
        codes = np.repeat(np.arange(len(rows.names)), rows.sizes)
        known = np.flatnonzero(np.isfinite(factors) & (factors > 0))
        steps = np.abs(np.diff(np.log(factors[known]))) * (np.diff(codes[known]) == 0)
        if steps.any():
            row = known[steps.round(9).argmax() + 1]  # The first of the largest changes.
            return (
                f"{quoted(close.title)} is read as it stands, but the file has an adjustment "
                f"factor, {quoted(column.title)}, which changes on "
                f"{np.datetime64(int(rows.days[row]), 'D')} for "
                f"{quoted(rows.names[codes[row]])}; if the prices are raw, apply the factor "
                "with a query, as the manual's page on price files shows"
            )
    return None


def _series_left_out(meaning: Meaning) -> str | None:
    """Warn if a header such as "Value" was taken for a field, though it may be a series' name."""
    close, columns, values = meaning.chosen[0], meaning.choices.columns, meaning.clues.values
    is_one_security = close.symbol or any(c.field in (*BAR, Field.VOLUME) for c in columns)
    if meaning.symbols or is_one_security or close.field not in (Field.PRICE, Field.UNKNOWN):
        return None
    chosen = {column.header for column in meaning.chosen}

    def is_another_series(column: Column) -> bool:
        if column.header in chosen or not column.has_numbers or column.dates != close.dates:
            return False
        own = values(column)[np.isfinite(values(column))]
        steps = np.diff(own)
        wanders = np.any(steps > 0) and np.any(steps < 0)
        if not (wanders and own.min() > 0 and 0 < typical_move(own) < 0.06):
            return False
        # A bid or an average follows the price loosely. Two indices can be about as close.
        closeness = 0.8 if column.field in (Field.OTHER, *CLOSES) else 0.1
        return not follows(values(column), values(close), closeness)

    left_out = [column.title for column in columns if is_another_series(column)]
    if not left_out:
        return None
    return (
        f"only {listing((column.title for column in meaning.chosen), 5)} is read, but "
        f"{listing(left_out, 5)} may hold prices too; {setting('column')} to the one you want, or "
        "to read all, head each with a name that is not also a word for a field"
    )


def _fuller_close(meaning: Meaning) -> str | None:
    """Warn if the chosen close is mostly empty beside another."""
    close, values = meaning.chosen[0], meaning.clues.values
    if len(meaning.chosen) > 1 or close.field not in CLOSES:
        return None
    for other in meaning.choices.columns:
        if other.field in CLOSES and other.index != close.index and other.symbol == close.symbol:
            own, theirs = (np.count_nonzero(values(column) > 0) for column in (close, other))
            if 2 * own < theirs:
                return (
                    f"{quoted(close.title)} is read, but has only {own} values where "
                    f"{quoted(other.title)} has {theirs}; {setting('column')} to the one you want"
                )
    return None


def _prices_as_volatility(meaning: Meaning, options: ReadOptions) -> str | None:
    """Warn of traded prices that are read as a volatility. The VIX has bars too, so allow it."""
    close, columns = meaning.chosen[0], meaning.choices.columns
    if options.kind != "volatility" or options.column is not None:
        return None
    traded = any(c.field in (*BAR, Field.VOLUME, Field.ADJUSTED) for c in columns)
    if (close.field in CLOSES and traded) or (not close.header and len(columns) >= 4):
        return (
            f"column {quoted(close.title)} looks like the close of traded prices, but is read "
            "as a volatility; for prices use the kind 'price', and for a volatility index "
            f"{setting('column')} to {quoted(close.title)}"
        )
    return None
