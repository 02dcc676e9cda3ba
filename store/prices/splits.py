"""Keep a split that a person has declared in force, whether or not the source adjusts for it."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np

from store.prices.closes import Closes, day_of

_DAYS_COMPARED = 5


def adjust_for_splits(splits: Mapping[date, float], offered: Closes, stored: Closes) -> Closes:
    """Divide the offered closes before each split by its ratio, unless they are adjusted already.

    They are if they stand to the stored closes as the offered closes after the split do.
    """
    for day, ratio in sorted(splits.items(), reverse=True):
        valid = offered.valid()
        earlier = valid.through(day_of(day) - 1)
        if not (len(earlier) and len(stored)):
            continue
        later = valid[len(earlier) :].through(stored.days[-1])
        step = _level(earlier[-_DAYS_COMPARED:], stored) - _level(later[:_DAYS_COMPARED], stored)
        if abs(step - math.log(ratio)) < abs(step):
            offered = divided_before(offered, day, ratio)
    return offered


def divided_before(closes: Closes, day: date, ratio: float) -> Closes:
    return Closes(closes.days, closes.values / np.where(closes.days < day_of(day), ratio, 1))


def _level(offered: Closes, stored: Closes) -> float:
    """Return the log of the usual ratio of offered closes to the stored ones around their days."""
    ratios = offered.values / np.interp(offered.days, stored.days, stored.values)
    return math.log(np.median(ratios)) if len(ratios) else 0.0
