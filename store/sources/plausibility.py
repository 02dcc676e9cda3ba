"""Refuse series that can be read, but are not daily price levels."""

import numpy as np

from monitor.kernels.compiled import Floats
from monitor.levels import what_else
from store.errors import NotDailyError, PriceFileError
from store.prices.spacing import sparse_period
from store.sources.files.options import quoted, setting
from store.sources.rows import Cite
from store.sources.series import JoinedSeries

# Up to this many days on which files differ are corrections, however short the series is.
_FEW_DAYS = 5


def refuse_other_values(
    series: JoinedSeries, kind: str, paths_allowed: bool, may_be_constant: bool
) -> None:
    """Raise a PriceFileError unless a series, on ascending days, holds levels of this kind."""
    found = what_else(series.values, kind)
    is_allowed = may_be_constant and found in ("constant", "constant rate")
    may_be_rough_path = found == "returns" and kind == "path"
    if found and not is_allowed and not may_be_rough_path:
        why = _explain(found, series.values, kind, paths_allowed, series.cite)
        raise PriceFileError(f"{quoted(series.name)} {why}", code=found.replace(" ", "-"))


def refuse_sparse(series: JoinedSeries) -> None:
    if period := sparse_period(series.days):
        steps = np.diff(series.days)
        at = int(np.argmax(steps >= 5))
        raise NotDailyError(
            f"{quoted(series.name)} is {period} data ({series.cite([at, at + 1])} are {steps[at]} "
            "days apart); daily closes are needed"
        )


def _explain(found: str, values: Floats, kind: str, paths_allowed: bool, cite: Cite) -> str:
    """Say what the values are, if not levels, and what to do about it."""
    negative = values < 0
    signs = (
        f"{negative.sum()} of {len(values)} are negative, as on {cite([int(negative.argmax())])}"
    )
    as_path = f", or {setting('kind')} to 'path' to fit the values as they are"
    as_path = as_path if paths_allowed else ""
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


def refuse_crowded_days(series: JoinedSeries, shared_days: int, advice: str) -> None:
    """Refuse a series that has several closes on many days.

    Its days ascend, and exact repeats are gone. With those, `shared_days` had several rows.
    """
    days, name, origins = series.days, quoted(series.name), series.origins
    repeats = np.flatnonzero(days[1:] == days[:-1])
    between_files = repeats[origins[repeats] != origins[repeats + 1]]
    if (count := len(np.unique(days[between_files]))) > max(_FEW_DAYS, shared_days // 10):
        at = between_files[0]
        raise PriceFileError(
            f"files give different closes for {name} on {count:,} days, such as "
            f"{series.labels[origins[at]]} and {series.labels[origins[at + 1]]} on "
            f"{days[at].astype('M8[D]')}; keep one of them",
            code="files-disagree",
        )
    if not len(repeats):
        return
    _, rows_per_day = np.unique(days, return_counts=True)
    crowded, clocks = np.mean(rows_per_day > 1), series.clocks
    at_other_times = [] if clocks is None else repeats[clocks[repeats] != clocks[repeats + 1]]
    at = int(at_other_times[0] if len(at_other_times) else repeats[0])
    example = f"{series.cite([at, at + 1])} are both on {days[at].astype('M8[D]')}"
    if len(at_other_times) and (crowded > 0.4 or rows_per_day.max() > 3):
        raise PriceFileError(
            f"{name} is intraday data ({example}); one close per day is needed. For its daily "
            f"realized variance, {setting('realized')} to an interval such as '5min'",
            code="intraday",
        )
    if crowded > 0.5 and len(days) >= 20:
        advice = advice or (
            f"{setting('symbol_column')} to the column that tells them apart, or "
            f"{setting('where')} to keep only some rows"
        )
        raise PriceFileError(
            f"{name} has several different closes on most days ({example}): it is intraday "
            f"data, or several series; {advice}",
            code="several-closes-a-day",
        )
