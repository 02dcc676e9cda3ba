"""Refuse series that can be read, but are not daily price levels."""

from collections.abc import Callable, Sequence

import numpy as np

from monitor.levels import what_else
from store.errors import PriceFileError
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.table import Floats, Integers

Cite = Callable[[Sequence[int]], str]
"""Says where some of a series' rows stand, given their positions: "lines 3 and 4"."""

# The days between neighbouring rows, with room for holidays.
_PERIODS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (86, 96), "yearly": (360, 371)}


class NotDailyError(PriceFileError):
    """A series is weekly, monthly or sparser still."""


def cite_lines(lines: Sequence[int]) -> str:
    """Return "line 3" or "lines 3 and 4"."""
    return f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]} and {lines[1]}"


def check_history(
    name: str, days: Integers, values: Floats, options: ReadOptions, cite: Cite, *, alone: bool
) -> None:
    """Raise a PriceFileError unless a whole series, on ascending days, holds daily levels.

    A constant series passes if it is `alone` in its file, and is left for the caller to judge.
    """
    found = what_else(values, options.kind)
    is_left_to_caller = alone and found in ("constant", "constant rate")
    may_be_rough_path = found == "returns" and options.kind == "path"
    if found and not is_left_to_caller and not may_be_rough_path:
        raise PriceFileError(f"{quoted(name)} {_explain(found, values, options, cite)}")
    if options.daily:
        _refuse_sparse(name, days, cite)


def _refuse_sparse(name: str, days: Integers, cite: Cite) -> None:
    steps = days[1:] - days[:-1]
    gaps = steps[steps > 0]
    if len(gaps) < 3 or 2 * np.count_nonzero(gaps < 5) > len(gaps):
        return
    period = "less than daily" if len(gaps) >= 60 else None
    for candidate, (shortest, longest) in _PERIODS.items():
        # A few corrected days may lie about a week apart by chance, but hardly exactly a week.
        if candidate == "weekly" and len(gaps) < 8:
            shortest = longest = 7
        if np.mean((gaps >= shortest) & (gaps <= longest)) >= 0.8:
            period = candidate
    if period:
        at = int(np.argmax(steps >= 5))
        raise NotDailyError(
            f"{quoted(name)} is {period} data ({cite([at, at + 1])} are {steps[at]} days apart); "
            "daily closes are needed"
        )


def _explain(found: str, values: Floats, options: ReadOptions, cite: Cite) -> str:
    """Say what the values are, if not levels, and what to do about it."""
    kind, negative = options.kind, values < 0
    signs = (
        f"{negative.sum()} of {len(values)} are negative, as on {cite([int(negative.argmax())])}"
    )
    as_path = f", or {setting('kind')} to 'path' to fit the values as they are"
    as_path = as_path if options.paths_allowed else ""
    subtracted = (
        ". Prices also cross zero if dividends or futures rolls were adjusted for by subtraction; "
        "in that case export ratio-adjusted prices"
    )
    causes = {
        "constant": f"is constant at {values[0]:g}, as a peg is, so there is nothing to estimate",
        "constant rate": "changes at a constant rate, so there is nothing to estimate",
        "returns": f"looks like returns, not {kind} levels: {signs}; give the levels, or "
        f"{setting('column')} to another column{as_path}",
        "gross returns": f"looks like gross returns, not prices: from {cite([0])} on it "
        "scatters around 1 with no memory; give the price levels, or if these are a peg's prices, "
        "multiply them by 100",
        "crosses zero": f"holds levels that cross zero ({signs}), but a {kind} is positive. For a "
        f"yield or a spread, give exp(value) in place of each value{as_path}"
        + (subtracted if kind == "price" else ""),
    }
    return causes[found]


def refuse_intraday(
    name: str, days: Integers, times: Integers, cite: Cite, advice: str | None
) -> None:
    """Refuse a series that has several closes on many days.

    `days` ascend, and exact duplicates are gone. Rows with equal `times` have the same time stamp.
    """
    repeats = np.diff(days) == 0
    if not repeats.any():
        return
    _, rows_per_day = np.unique(days, return_counts=True)
    crowded = rows_per_day > 1
    times_differ = repeats & (np.diff(times) != 0)
    at = int((times_differ if times_differ.any() else repeats).argmax())
    example = f"{cite([at, at + 1])} are both on {np.datetime64(int(days[at]), 'D')}"
    if times_differ.any() and (crowded.mean() > 0.4 or rows_per_day.max() > 3):
        raise PriceFileError(
            f"{quoted(name)} is intraday data ({example}); one close per day is needed"
        )
    if crowded.mean() > 0.5 and len(days) >= 20:
        advice = advice or (
            f"{setting('symbol_column')} to the column that tells them apart, or "
            f"{setting('where')} to keep only some rows"
        )
        raise PriceFileError(
            f"{quoted(name)} has several different closes on most days ({example}): it is intraday "
            f"data, or several series; {advice}"
        )


def refuse_percentages(cells: list[str], line: int) -> None:
    """Refuse a series whose first cells all end in a percent sign."""
    if all(cell.rstrip().endswith("%") for cell in cells):
        raise PriceFileError(
            f"line {line}: {quoted(cells[0])} is a percentage, so these are returns or rates, not "
            f"prices; give the prices, or for a volatility {setting('kind')}"
        )
