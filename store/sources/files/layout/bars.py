"""Recognise what columns hold from their values, which are given in date order."""

from enum import IntEnum

import numpy as np

from store.sources.files.table import Floats


def typical_move(values: Floats) -> float:
    """Return the median size of the log return from one value to the next."""
    steps = np.abs(np.diff(np.log(values[(values > 0) & (values < np.inf)])))
    return float(np.median(steps)) if len(steps) else 0.0


def is_bar(opening: Floats, high: Floats, low: Floats, close: Floats) -> bool:
    """Tell whether, on most days, the open and the close lie within a narrow high and low."""
    known = np.all([values > 0 for values in (opening, high, low, close)], axis=0)
    holds = (low <= np.minimum(opening, close)) & (np.maximum(opening, close) <= high)
    return bool(2 * np.sum(known & holds & (high / 1.5 < low)) >= known.sum())


def find_bar(columns: list[Floats]) -> tuple[int, int | None] | None:
    """Find four neighbouring columns that behave as an open, a high, a low and a close.

    Return the position of the first of them, and that of the close if it can be told.
    """
    for first in range(len(columns) - 3):
        bar = np.array(columns[first : first + 4])
        bar = bar[:, np.all(np.isfinite(bar) & (bar > 0), axis=0)]
        if not bar.size or np.median(bar.max(axis=0) / bar.min(axis=0)) > 1.15:
            continue
        on_top, below = (np.mean(bar == edge, axis=1) >= 0.95 for edge in (bar.max(0), bar.min(0)))
        is_usual = first == 0 and on_top[1] and below[2]
        edges = {1, 2} if is_usual else {int(on_top.argmax()), int(below.argmax())}
        if not on_top.any() or not below.any() or len(edges) < 2:
            continue
        one, other = (n for n in range(4) if n not in edges)
        # Separate series at similar levels keep their ranks; an open and a close swap theirs.
        swaps = np.count_nonzero(np.diff(np.sign(bar[one] - bar[other])))
        if not is_usual and 4 * swaps <= bar.shape[1]:
            continue
        for opening, close in ((one, other), (other, one)) if bar.shape[1] >= 10 else ():
            # A day opens near the last close.
            overnight = np.abs(bar[opening, 1:] - bar[close, :-1]).mean()
            if 3 * overnight < np.abs(bar[close, 1:] - bar[opening, :-1]).mean():
                return first, first + close
        return first, 3 if is_usual else None
    return None


def follows(other: Floats, close: Floats, within: float = 0.45) -> bool:
    """Tell whether a column is the close times a factor that seldom changes, as when adjusted."""
    both = (other > 0) & (close > 0) & (other < np.inf) & (close < np.inf)
    return typical_move(other[both] / close[both]) < within * typical_move(close[both])


def straddles(other: Floats, close: Floats) -> bool:
    """Tell whether a column is often above the close and often below, as a day's mean is."""
    sides = np.sign(other - close) * ~np.isclose(other, close, rtol=1e-4, atol=0)
    return bool(5 * np.count_nonzero(sides[1:] * sides[:-1] < 0) > len(sides))


def is_whole(values: Floats) -> bool:
    return not np.any(np.floor(values) < values)


class CountLikeness(IntEnum):
    """How much a column looks like volumes or numbers of shares."""

    PRICE = 0
    EITHER = 1
    COUNT = 2


def count_likeness(values: Floats) -> CountLikeness:
    """Judge whether values are counts and not prices.

    Volumes leap from day to day, but so do power prices. A number of shares stands still, but so
    does a managed exchange rate. Only their size tells them apart.
    """
    values = values[np.isfinite(values)]
    if len(values) < 3 or values.min() < 0:
        return CountLikeness.PRICE
    move, size = typical_move(values), np.median(values)
    stands_still = np.mean(np.diff(values) == 0) > 0.9
    if stands_still:
        return CountLikeness(int(size >= 1000) + int(size >= 1e5))
    is_calm = move <= (0.05 if size >= 1e6 else 0.1)
    # A penny stock leaps too, but only among a few ticks.
    if is_calm or size < 1 or 2 * len(np.unique(values)) <= min(len(values), 100):
        return CountLikeness.PRICE
    is_large = size >= (50 if is_whole(values) else 1000)
    return CountLikeness.COUNT if is_large else CountLikeness.EITHER
