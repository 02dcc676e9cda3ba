"""Warnings about a table that can be read, but perhaps not as its owner means it."""

import numpy as np

from store.sources.files.meaning import Meaning
from store.sources.files.options import ReadOptions, listing, quoted, setting
from store.sources.files.table import Integers, encode
from store.sources.files.vocabulary import BAR, CLOSES, Field


def find_doubts(meaning: Meaning, options: ReadOptions) -> list[str]:
    """Return a warning for each guess that could be wrong, with the option that settles it."""
    found = [_prices_as_volatility(meaning, options)]
    return [warning for warning in found if warning]


def advice_on_repeated_days(meaning: Meaning, rows: Integers, days: Integers) -> str:
    """Say how to separate the `rows` of a series that has several closes on some of its `days`."""
    table, start = meaning.table, meaning.layout.start
    same_day = days[1:] == days[:-1]
    headers = meaning.layout.above[-1] if meaning.layout.above else []
    for column in meaning.layout.texts if headers and same_day.any() else ():
        codes, values = encode(table.cells(column, start).take(rows))
        if headers[column] and np.all((codes[1:] != codes[:-1])[same_day]):
            example = f"{headers[column]}={values[codes[same_day.argmax()]]}"
            return (
                f"its rows differ in {quoted(headers[column])} ({listing(values, 5)}), so "
                f"{setting('where')} to keep one kind, as in {quoted(example)}"
            )
    return (
        f"{setting('symbol_column')} to the column that tells them apart, or {setting('where')} "
        "to keep only some rows"
    )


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
