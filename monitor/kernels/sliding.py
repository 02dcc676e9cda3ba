"""Fit every window of a path, by updating the sorted samples of the neighbouring window.

Windows are visited from the last to the first, so each step adds one older value. That value adds
one term to each filtered value, and it is the term that filtering the window from scratch would add
last. Nothing is ever subtracted. So every window equals a separate fit bit for bit, wherever the
sweep began.
"""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, kernel
from monitor.kernels.distance import (
    grid_minimum,
    midpoint,
    no_hint,
    normalised,
    touches_edge,
)
from monitor.kernels.filtering import (
    add_contribution,
    burn_in,
    fill_weights,
    mean_increment,
    rule_alpha,
    rule_gamma,
)
from monitor.kernels.ordering import approximate_order, count_below

HURST, STATISTIC, ALPHA, AT_EDGE = range(4)  # The rows of a sweep's result.
FILTERED_FROM, SORTED_FROM, SORTED_TO = range(3)  # The positions in `Filtering.bounds`.


class Filtering(NamedTuple):
    """Work arrays that hold the filtered increments of the current window."""

    alpha: Floats  # One element: the filter order of `weights`, `totals` and `filtered`.
    weights: Floats
    totals: Floats
    filtered: Floats  # By position in the path, not yet centred.
    centred: Floats  # The same, centred.
    ranked: Floats  # The window's centred values past the burn-in, sorted.
    positions: Integers  # The position in the path of each value of `ranked`.
    bounds: Integers  # Where the filter begins, and the range of positions that `ranked` holds.


@kernel
def _new_filtering(increments: Floats, size: int, lag: int) -> Filtering:
    end = len(increments)
    return Filtering(
        np.zeros(1),
        np.empty((size + lag - 1) // lag),
        np.empty(size),
        np.zeros(end),
        np.empty(end),
        np.empty(size),
        np.empty(size, np.int64),
        np.full(3, end),
    )


@kernel
def _last_kept(increments: Floats, size: int) -> Floats:
    """Return what `_unfiltered` needs for the last window: all but its first increment, sorted."""
    values = increments[len(increments) - size + 1 :]
    kept = np.full(size + 1, np.inf)
    kept[0] = -np.inf
    for k, t in enumerate(approximate_order(values - values.mean())):
        place = k + 1
        while kept[at(place - 1)] > values[t]:
            kept[at(place)] = kept[at(place - 1)]
            place -= 1
        kept[at(place)] = values[t]
    return kept


@kernel
def _unfiltered(kept: Floats, ordered: Floats, first: float, last: float, mean: float) -> None:
    """Fill `ordered` with the sorted, centred increments of the window from `first` to `last`.

    `kept` has all of them but `first`, sorted and between two infinities. It is left with all but
    `last`, for the next window. No loop looks for a place, so all are vectorised.
    """
    size = len(ordered)
    for k in range(size):
        ordered[at(k)] = min(max(first, kept[at(k)]), kept[at(k + 1)])
    for k in range(size - 1):
        own, following = ordered[at(k)], ordered[at(k + 1)]
        kept[at(k + 1)] = own if own < last else following
    for k in range(size):
        ordered[at(k)] -= mean


@kernel
def _restart_filter(
    work: Filtering, increments: Floats, lag: int, start: int, alpha: float
) -> None:
    """Filter the whole window at `start` again, with another order."""
    filtered, end = work.filtered, start + len(work.totals)
    work.alpha[0], work.bounds[FILTERED_FROM] = alpha, start
    fill_weights(alpha, lag, work.weights, work.totals)
    filtered[start:end] = 0.0
    # Loop over the weights first. That adds the same terms in the same order as
    # `add_contribution`, and can be vectorised at any lag.
    for k, weight in enumerate(work.weights):
        back = k * lag
        for t in range(start + back, end):
            filtered[at(t)] += weight * increments[at(t - back)]


@kernel
def _resort(
    ranked: Floats, positions: Integers, centred: Floats, size: int, first: int, end: int
) -> int:
    """Update and sort those of `size` values that lie from `first` to `end`. Return their number.

    An insertion sort is quickest, because few values change places between neighbouring windows.
    """
    count, largest = 0, -np.inf
    for k in range(size):
        t = positions[at(k)]
        if at(t - first) >= at(end - first):  # Unsigned, this also holds before `first`.
            continue
        value, place = centred[at(t)], count
        if value >= largest:
            largest = value
        else:
            while place > 0 and ranked[at(place - 1)] > value:
                ranked[at(place)] = ranked[at(place - 1)]
                positions[at(place)] = positions[at(place - 1)]
                place -= 1
        ranked[at(place)], positions[at(place)] = value, t
        count += 1
    return count


@kernel
def _filtered(
    work: Filtering,
    increments: Floats,
    lag: int,
    start: int,
    mean: float,
    alpha: float,
    dropped: int,
) -> int:
    """Sort the window's centred, filtered values past the burn-in. Return their number."""
    first, end = start + dropped, start + len(work.totals)
    if alpha != work.alpha[0]:
        _restart_filter(work, increments, lag, start, alpha)
    for t in range(min(work.bounds[FILTERED_FROM], end) - 1, start - 1, -1):
        add_contribution(increments[t], work.weights, lag, work.filtered, t, end)
    for t in range(first, end):
        work.centred[at(t)] = work.filtered[at(t)] - mean * work.totals[at(t - start)]
    sorted_from, sorted_to = work.bounds[SORTED_FROM], work.bounds[SORTED_TO]
    # Too many values are new to insert them one by one, so sort the window again.
    if sorted_from - first > len(work.totals) // 8:
        for k, t in enumerate(approximate_order(work.centred[first:end])):
            work.positions[k] = first + t
        sorted_from, sorted_to = first, end
    count = _resort(work.ranked, work.positions, work.centred, sorted_to - sorted_from, first, end)
    for t in range(first, min(sorted_from, end)):
        place = count_below(work.ranked, count, work.centred[t])
        for k in range(count, place, -1):
            work.ranked[at(k)] = work.ranked[at(k - 1)]
        for k in range(count, place, -1):
            work.positions[at(k)] = work.positions[at(k - 1)]
        work.ranked[place], work.positions[place] = work.centred[t], t
        count += 1
    work.bounds[FILTERED_FROM] = start
    work.bounds[SORTED_FROM], work.bounds[SORTED_TO] = first, end
    return count


@kernel
def _fit_window(
    x: Floats, y: Floats, factors: Floats, hint: Integers, fits: Floats, k: int
) -> None:
    """Minimise the distance between two sorted samples, and write the fit to column `k`."""
    first, last, least = grid_minimum(x, y, factors, hint)
    fits[HURST, k] = midpoint(first, last)
    fits[STATISTIC, k] = normalised(least, len(x), len(y))
    fits[AT_EDGE, k] = touches_edge(first, last)


@kernel
def sweep(
    path: Floats, window: int, scale: int, factors: Floats, alpha: float, gamma: float
) -> Floats:
    """Fit each window of `path`, with the given filter or, if `alpha` is NaN, by the paper's rule.

    The result has the rows HURST, STATISTIC, ALPHA and AT_EDGE, and a column for each window.
    """
    adaptive = np.isnan(alpha)
    fits = np.zeros((4, len(path) - window + 1))
    unit, scaled = path[1:] - path[:-1], path[scale:] - path[:-scale]
    n, m = window - 1, window - scale
    unit_kept, scaled_kept = unit, scaled  # A fixed filter needs no unfiltered samples.
    if adaptive:
        unit_kept, scaled_kept = _last_kept(unit, n), _last_kept(scaled, m)
    unit_work, scaled_work = _new_filtering(unit, n, 1), _new_filtering(scaled, m, scale)
    x, y = np.empty(n), np.empty(m)
    pilot_hint, hint = no_hint(), no_hint()
    for start in range(len(path) - window, -1, -1):
        unit_mean = mean_increment(path, start, start + window, 1)
        scaled_mean = mean_increment(path, start, start + window, scale)
        if adaptive:
            _unfiltered(unit_kept, x, unit[start], unit[start + n - 1], unit_mean)
            _unfiltered(scaled_kept, y, scaled[start], scaled[start + m - 1], scaled_mean)
            _fit_window(x, y, factors, pilot_hint, fits, start)
            if fits[HURST, start] <= 0.5:
                continue
            alpha = rule_alpha(fits[HURST, start])
            gamma = rule_gamma(alpha, fits[HURST, start])
        left = _filtered(unit_work, unit, 1, start, unit_mean, alpha, burn_in(n, 1, gamma))
        x_filtered = unit_work.ranked[:left]
        left = _filtered(
            scaled_work, scaled, scale, start, scaled_mean, alpha, burn_in(m, scale, gamma)
        )
        _fit_window(x_filtered, scaled_work.ranked[:left], factors, hint, fits, start)
        fits[ALPHA, start] = alpha
    return fits
