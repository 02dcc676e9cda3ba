"""Notice when a source has rescaled its history, as it does after a dividend or a split."""

import numpy as np

from monitor.kernels.compiled import Floats, Integers
from store.prices.closes import Closes

# Vendors send single-precision numbers, which wobble by about this much between replies.
WOBBLE = 2e-6
_NEIGHBOURS = 5


def _ratios(stored: Closes, offered: Closes) -> tuple[Integers, Floats]:
    ratios = offered.values / stored.on(offered.days)
    shared = np.isfinite(ratios) & (ratios > 0)
    return offered.days[shared], ratios[shared]


def starts_rescaled(stored: Closes, offered: Closes) -> bool:
    """Tell whether the first days in common differ, so that the days before probably do too."""
    _, ratios = _ratios(stored, offered)
    return len(ratios) > 0 and bool((np.abs(ratios[:2] - 1) > WOBBLE).all())


def false_jump(stored: Closes, offered: Closes) -> float | None:
    """Return the factor by which a whole overlap was rescaled, if stored days precede it."""
    days, ratios = _ratios(stored, offered)
    if len(days) < _NEIGHBOURS or stored.days[0] >= offered.days[0]:
        return None
    factor = float(np.median(ratios))
    # Rounding to cents scatters the ratios, but by much less than any factor worth noticing.
    uniform = np.ptp(ratios) < abs(factor - 1) / 2
    return factor if uniform and abs(factor - 1) > 1e-4 else None


def with_missing_days(stored: Closes, history: Closes) -> Closes:
    """Add to a refetched history the stored days it lacks, rescaled like the days after them."""
    days, ratios = _ratios(stored, history)
    missing = stored.without(history.days)
    if not len(days):
        return history
    following = np.searchsorted(days, missing.days).clip(max=len(days) - 1)
    starts, start_of = np.unique(following, return_inverse=True)
    factors = np.array([np.median(ratios[k : k + _NEIGHBOURS]) for k in starts])[start_of]
    rescaled = Closes(missing.days, missing.values * factors)[np.abs(factors - 1) > WOBBLE]
    return rescaled.overlaid_with(history)
