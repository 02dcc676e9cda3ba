"""Refuse series that read well but are not daily levels."""

from collections.abc import Callable

import numpy as np

from store.errors import PriceFileError
from store.sources.files.options import quoted, setting
from store.sources.files.table import Floats, Integers

# The days between neighbouring rows, with room for holidays.
_PERIODS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (86, 96), "yearly": (360, 371)}


def refuse_intraday(
    name: str, days: Integers, lines: Integers, stamps: Callable[[], Integers]
) -> None:
    """`days` ascend and hold no exact duplicates. `stamps` tells the times of day apart."""
    repeats = np.diff(days) == 0
    if not repeats.any():
        return
    _, rows_per_day = np.unique(days, return_counts=True)
    crowded = rows_per_day > 1
    times_differ = repeats & (np.diff(stamps()) != 0)
    at = int((times_differ if times_differ.any() else repeats).argmax())
    where = f"lines {lines[at]} and {lines[at + 1]} are both on {np.datetime64(int(days[at]), 'D')}"
    if times_differ.any() and (crowded.mean() > 0.4 or rows_per_day.max() > 3):
        raise PriceFileError(
            f"{quoted(name)} is intraday data ({where}); one close per day is needed"
        )
    if crowded.mean() > 0.5 and len(days) >= 20:
        raise PriceFileError(
            f"{quoted(name)} has several different closes on most days ({where}): it is intraday "
            "data, or several series without a symbol column"
        )


def refuse_sparse(name: str, days: Integers, lines: Integers) -> None:
    gaps = np.diff(days)
    gaps = gaps[gaps > 0]
    if len(gaps) < 3 or 2 * np.count_nonzero(gaps < 5) > len(gaps):
        return
    period = "less than daily" if len(gaps) >= 60 else None
    for candidate, (shortest, longest) in _PERIODS.items():
        # A few corrected days may lie about a week apart by chance, but hardly exactly.
        if candidate == "weekly" and len(gaps) < 8:
            shortest = longest = 7
        if np.mean((gaps >= shortest) & (gaps <= longest)) >= 0.8:
            period = candidate
    if period:
        at = int(np.argmax(np.diff(days) >= 5))
        raise PriceFileError(
            f"{quoted(name)} is {period} data (lines {lines[at]} and {lines[at + 1]} are "
            f"{days[at + 1] - days[at]} days apart); daily closes are needed"
        )


def refuse_returns(name: str, values: Floats, lines: Integers, kind: str) -> None:
    if kind == "path":
        return
    negative = values < 0
    count = np.count_nonzero(negative)
    tiny = count > 0 and kind == "price" and np.abs(values).max() < 0.5
    if 4 * count >= len(values) and (count >= 3 or tiny):
        raise PriceFileError(
            f"{quoted(name)} looks like returns, not {kind} levels: {count} of {len(values)} "
            f"values are negative, as on line {lines[negative.argmax()]}; give the levels, "
            f"{setting('column')} to another column, or for a path such as a log price "
            f"{setting('kind')} to 'path'"
        )
    if kind == "price" and _are_gross_returns(values):
        raise PriceFileError(
            f"{quoted(name)} looks like gross returns, not prices: from line {lines.min()} on it "
            "scatters around 1 with no memory; give the price levels"
        )


def _are_gross_returns(values: Floats) -> bool:
    if len(values) < 50 or not 0.5 < values[0] < 1.5 or not np.all(np.abs(values - 1) < 0.5):
        return False
    # A pegged currency also stays near 1, but closer, and it remembers yesterday.
    if abs(values.mean() - 1) > 0.01 or np.median(np.abs(values - 1)) < 0.001:
        return False
    centred = values - values.mean()
    return bool(centred[1:] @ centred[:-1] < 0.3 * (centred @ centred))
