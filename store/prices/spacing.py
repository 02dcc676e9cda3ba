"""Recognise closes that are weekly, monthly or sparser still."""

import numpy as np

from monitor.kernels.compiled import Integers

# The days between neighbouring closes, with room for holidays.
_PERIODS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (86, 96), "yearly": (360, 371)}
SHORTEST_WEEK = 5


def sparse_period(days: Integers) -> str | None:
    """Return a word such as "weekly" if ascending days are not daily. Scattered days are."""
    steps = days[1:] - days[:-1]
    gaps = steps[steps > 0]
    if len(gaps) < 3 or 2 * np.count_nonzero(gaps < SHORTEST_WEEK) > len(gaps):
        return None
    for period, (shortest, longest) in _PERIODS.items():
        # A few corrected days may lie about a week apart by chance, but hardly exactly a week.
        if period == "weekly" and len(gaps) < 8:
            shortest = longest = 7
        if np.mean((gaps >= shortest) & (gaps <= longest)) >= 0.8:
            return period
    return "less than daily" if len(gaps) >= 60 else None
