"""The closes of a market with `weights`, which are computed from those of its legs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.errors import InputError
from store.prices.closes import Closes, StoredCloses
from store.prices.records import Prices, Weighting
from store.prices.revision import M, Revision, revise

FIRST_CLOSE = 100.0
LARGEST_LOG_MOVE = 600  # From the first close. A little further, a float overflows.


@dataclass(frozen=True)
class Recomputation:
    """The closes that are to replace a market's own from the day `since` on."""

    closes: Closes
    since: int
    weighting: Weighting


def weighted_logs(legs: Sequence[Closes], weights: Sequence[float], since: int) -> Closes:
    """Return the weighted sum of the legs' log closes, on the days from `since` that all have."""
    days, counts = np.unique(np.concatenate([leg.days for leg in legs]), return_counts=True)
    shared = days[(counts == len(legs)) & (days >= since)]
    closes = np.array([leg.values[leg.days.searchsorted(shared)] for leg in legs])
    terms = np.array(weights)[:, None] * np.log(closes)
    # Adding the terms one by one, from the smallest, gives the same rounding however the legs are
    # named or ordered, and however many days are computed at once.
    return Closes(shared, np.sort(terms, axis=0).cumsum(axis=0)[-1])


def weighted_closes(logs: Closes, first_log: float) -> Closes:
    """Turn `weighted_logs` into closes. `first_log` is their value on the market's first day."""
    moves = logs.values - first_log
    if not (np.abs(moves) < LARGEST_LOG_MOVE).all():
        raise InputError(
            "its weights are too large to compute a close; give each leg's share of the value, "
            "such as 0.25, and not an amount",
            code="weights-too-large",
        )
    return Closes(logs.days, FIRST_CLOSE * np.exp(moves))


def recompute(change: Recomputation, market: M, stored: StoredCloses) -> Revision[M]:
    """Take the computed closes without any check, since their legs have passed the checks."""
    old = stored(change.since, 1)
    new = old.through(change.since - 1).overlaid_with(change.closes)
    return revise(market, old, new, {"kind": "price", "weighting": change.weighting})


def check_not_computed(market: Prices) -> None:
    """Refuse a change to the closes of a market with weights, which its legs would undo."""
    if market.weighting:
        raise InputError(
            "its closes are computed from its legs, so change those; to give it closes of its own, "
            "first drop it with `glks remove`",
            code="computed-from-legs",
        )
