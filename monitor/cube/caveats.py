"""Reasons not to act on an estimate: it is out of date, or its market is pegged or thin."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from monitor.cube.slicing import MOST_CELLS
from monitor.kernels.compiled import Floats, Integers

Caveat = Literal["pegged", "thin", ""]

CURRENT_DAYS = 30  # An estimate is current if it is at most this much older than the newest close.
PEGGED_MOVE = 0.0005  # A market is pegged if its median absolute log return is smaller.
THIN_SHARE = 0.03  # A market is thin if a larger share of its closes equal the one before.
FEWEST_RETURNS = 50  # With fewer, one or two unchanged closes would make a market thin.

EXPLANATIONS = {
    "pegged": "its price hardly moves, so its signal most likely comes from the bid-ask spread",
    "thin": (
        "its close often repeats, so its signal most likely comes from the bid-ask spread or from "
        "old quotes"
    ),
}


class WindowReturns(NamedTuple):
    """One market's log returns in a window, and the position of each on the cube's date axis."""

    positions: Integers
    values: Floats


def caveat_of(returns: Floats) -> Caveat:
    """Return "pegged", "thin" or "" for a price, given its daily log returns.

    >>> caveat_of(np.tile([0.01, -0.02, 0.0, 0.01], 25))
    'thin'
    """
    if len(returns) < FEWEST_RETURNS:
        return ""
    moves = np.abs(returns)
    # Counting is much quicker than finding the median, and rules out most markets.
    is_quiet = 2 * np.count_nonzero(moves < PEGGED_MOVE) >= len(moves)
    if is_quiet and np.median(moves) < PEGGED_MOVE:
        return "pegged"
    return "thin" if np.count_nonzero(moves == 0) > THIN_SHARE * len(moves) else ""


def read_windows(
    read_closes: Callable[[Integers, slice], Floats],
    ends: Integers,
    window: int,
    *,
    is_path: bool = False,
) -> Iterator[tuple[int, WindowReturns]]:
    """Yield each market's number, and the returns between its last `window` closes up to its end.

    `read_closes` takes some markets' numbers and a slice of the date axis, and returns a 2-D array.
    `ends` holds a position on the date axis for each market, or -1 to leave the market out. Only
    the dates that are needed are read. The markets come in no particular order. With `is_path`,
    the closes are logarithms already.
    """
    pending = np.flatnonzero(ends >= 0)
    # The axis also has days on which a market did not trade, so a window can be longer on it.
    length = window + window // 16
    while len(pending):
        too_short = []
        for rows in _batches(pending, ends, length):
            start = max(0, int(ends[rows].min()) + 1 - length)
            block = read_closes(rows, slice(start, int(ends[rows].max()) + 1))
            for row, closes in zip(rows.tolist(), block, strict=True):
                traded = np.isfinite(closes[: ends[row] + 1 - start]).nonzero()[0][-window:]
                if len(traded) < window and start > 0:
                    too_short.append(row)
                else:
                    logs = closes[traded] if is_path else np.log(closes[traded])
                    yield row, WindowReturns(start + traded[1:], logs[1:] - logs[:-1])
        pending, length = np.sort(too_short).astype(int), 2 * length


def _batches(rows: Integers, ends: Integers, length: int) -> Iterator[Integers]:
    """Group markets that end near each other, in batches that fit in memory."""
    periods = (ends.max() - ends[rows]) // length
    size = max(1, MOST_CELLS // length)
    for period in np.unique(periods):
        together = rows[periods == period]
        yield from (together[top : top + size] for top in range(0, len(together), size))
