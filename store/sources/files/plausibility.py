"""Refuse series that read well but are not daily levels."""

from collections.abc import Callable

import numpy as np

from monitor.levels import what_else
from store.errors import PriceFileError
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.table import Floats, Integers

# The days between neighbouring rows, with room for holidays.
_PERIODS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (86, 96), "yearly": (360, 371)}


class NotDailyError(PriceFileError):
    """A series is weekly, monthly or sparser still."""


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
        raise NotDailyError(
            f"{quoted(name)} is {period} data (lines {lines[at]} and {lines[at + 1]} are "
            f"{days[at + 1] - days[at]} days apart); daily closes are needed"
        )


def refuse_percentages(cells: list[str], line: int) -> None:
    if all(cell.rstrip().endswith("%") for cell in cells):
        raise PriceFileError(
            f"line {line}: {quoted(cells[0])} is a percentage, so these are returns or rates, not "
            f"prices; give the prices, or for a volatility {setting('kind')}"
        )


def refuse_other_than_levels(
    name: str, values: Floats, lines: Integers, options: ReadOptions, alone: bool
) -> None:
    """A constant series that is `alone`, or a path, is left for the caller to judge."""
    found, kind = what_else(values, options.kind), options.kind
    if found is None or (found == "returns" and kind == "path") or (alone and "constant" in found):
        return
    negative = values < 0
    signs = f"{negative.sum()} of {len(values)} are negative, as on line {lines[negative.argmax()]}"
    as_path = f", or {setting('kind')} to 'path' to fit the values as they are"
    as_path = as_path if options.paths_allowed else ""
    causes = {
        "constant": f"is constant at {values[0]:g}, as a peg is, so there is nothing to estimate",
        "constant rate": "changes at a constant rate, so there is nothing to estimate",
        "returns": f"looks like returns, not {kind} levels: {signs}; give the levels, or "
        f"{setting('column')} to another column{as_path}",
        "gross returns": f"looks like gross returns, not prices: from line {lines.min()} on it "
        "scatters around 1 with no memory; give the price levels, or if these are a peg's prices, "
        "those times 100",
        "crosses zero": f"holds levels that cross zero, as a yield or a spread does ({signs}), and "
        f"a {kind} is positive; give exp(value) in place of each value{as_path}",
    }
    raise PriceFileError(f"{quoted(name)} {causes[found]}")
