"""Fit every window of a path, by updating the sorted samples of the neighbouring window.

Windows are visited from the last to the first, so each step adds one older value. That value adds
one term to each filtered value, and it is the term that filtering the window from scratch would add
last. Nothing is ever subtracted. So every window equals a separate fit bit for bit, wherever the
sweep began.
"""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, inlined, kernel
from monitor.kernels.distance import (
    count_below,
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
from monitor.kernels.ordering import approximate_order

HURST, STATISTIC, ALPHA, AT_EDGE = range(4)  # The rows of a sweep's result.
FILTERED_FROM, SORTED_FROM, SORTED_TO = range(3)  # The positions in `Sample.bounds`.


class Sample(NamedTuple):
    """The increments of a path over `lag` steps, and work arrays for the current window."""

    lag: int
    size: int  # The number of increments in a window.
    increments: Floats
    raw: Floats  # The window's increments, sorted.
    centred: Floats
    alpha: Floats  # One element: the filter order of `weights`, `totals` and `filtered`.
    weights: Floats
    totals: Floats
    filtered: Floats  # By position in the path, not yet centred.
    ranked: Floats  # The window's filtered values past the burn-in, sorted.
    positions: Integers  # The position in the path of each value of `ranked`.
    bounds: Integers  # Where the filter begins, and the range of positions that `ranked` holds.


@kernel
def _new_sample(path: Floats, window: int, lag: int) -> Sample:
    increments = path[lag:] - path[:-lag]
    size, end = window - lag, len(increments)
    return Sample(
        lag,
        size,
        increments,
        np.empty(size),
        np.empty(size),
        np.zeros(1),
        np.empty((size + lag - 1) // lag),
        np.empty(size),
        np.zeros(end),
        np.empty(size),
        np.empty(size, np.int64),
        np.full(3, end),
    )


@inlined
def _insert(ordered: Floats, size: int, value: float) -> int:
    """Insert a value among the first `size` values of a sorted array, and return its index."""
    place = count_below(ordered, size, value)
    for k in range(size, place, -1):
        ordered[at(k)] = ordered[at(k - 1)]
    ordered[at(place)] = value
    return place


@inlined
def _remove(ordered: Floats, value: float) -> None:
    for k in range(count_below(ordered, len(ordered), value), len(ordered) - 1):
        ordered[at(k)] = ordered[at(k + 1)]


@kernel
def _unfiltered(sample: Sample, start: int, mean: float) -> Floats:
    """Move the window back by one day to `start`, and return its sorted, centred increments."""
    raw, centred, increments, size = sample.raw, sample.centred, sample.increments, sample.size
    if start + size == len(increments):
        for k, t in enumerate(approximate_order(increments[start:] - mean)):
            value, place = increments[at(start + t)], k
            while place > 0 and raw[at(place - 1)] > value:
                raw[at(place)] = raw[at(place - 1)]
                place -= 1
            raw[at(place)] = value
    else:
        _remove(raw, increments[start + size])
        _insert(raw, size - 1, increments[start])
    for k in range(size):
        centred[at(k)] = raw[at(k)] - mean
    return centred


@inlined
def _extend_filter(sample: Sample, start: int, alpha: float) -> None:
    """Extend the filter back to `start`. If `alpha` has changed, filter the whole window again."""
    end = start + sample.size
    if alpha != sample.alpha[0]:
        sample.alpha[0] = alpha
        fill_weights(alpha, sample.lag, sample.weights, sample.totals)
        sample.filtered[start:end] = 0.0
        sample.bounds[FILTERED_FROM] = start
        # Loop over the weights first. That adds the same terms in the same order as
        # `add_contribution`, and can be vectorised at any lag.
        filtered, increments = sample.filtered, sample.increments
        for k, weight in enumerate(sample.weights):
            back = k * sample.lag
            for t in range(start + back, end):
                filtered[at(t)] += weight * increments[at(t - back)]
    for t in range(min(sample.bounds[FILTERED_FROM], end) - 1, start - 1, -1):
        add_contribution(sample.increments[t], sample.weights, sample.lag, sample.filtered, t, end)
    sample.bounds[FILTERED_FROM] = start


@inlined
def _resort(sample: Sample, start: int, first: int, mean: float) -> int:
    """Update and sort the values that remain in the window from `first` on. Return their number.

    An insertion sort is quickest, because few values change places between neighbouring windows.
    """
    ranked, positions = sample.ranked, sample.positions
    filtered, totals = sample.filtered, sample.totals
    end = start + sample.size
    count, largest = 0, -np.inf
    for k in range(sample.bounds[SORTED_TO] - sample.bounds[SORTED_FROM]):
        t = positions[at(k)]
        if not first <= t < end:
            continue
        value = filtered[at(t)] - mean * totals[at(t - start)]
        place = count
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
def _filtered(sample: Sample, start: int, mean: float, alpha: float, gamma: float) -> Floats:
    """Return the sorted, centred and filtered values of the window at `start`."""
    _extend_filter(sample, start, alpha)
    ranked, positions = sample.ranked, sample.positions
    first, end = start + burn_in(sample.size, sample.lag, gamma), start + sample.size
    # Too many values are new to insert them one by one, so sort the window again.
    if sample.bounds[SORTED_FROM] - first > sample.size // 8:
        for t in range(first, end):
            ranked[at(t - first)] = sample.filtered[at(t)] - mean * sample.totals[at(t - start)]
        for k, t in enumerate(approximate_order(ranked[: end - first])):
            positions[k] = first + t
        sample.bounds[SORTED_FROM], sample.bounds[SORTED_TO] = first, end
    count = _resort(sample, start, first, mean)
    for t in range(first, min(sample.bounds[SORTED_FROM], end)):
        place = _insert(ranked, count, sample.filtered[t] - mean * sample.totals[t - start])
        for k in range(count, place, -1):
            positions[at(k)] = positions[at(k - 1)]
        positions[place] = t
        count += 1
    sample.bounds[SORTED_FROM], sample.bounds[SORTED_TO] = first, end
    return ranked[:count]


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
    unit, scaled = _new_sample(path, window, 1), _new_sample(path, window, scale)
    pilot_hint, hint = no_hint(), no_hint()
    for start in range(len(path) - window, -1, -1):
        unit_mean = mean_increment(path, start, start + window, unit.lag)
        scaled_mean = mean_increment(path, start, start + window, scale)
        if adaptive:
            x, y = _unfiltered(unit, start, unit_mean), _unfiltered(scaled, start, scaled_mean)
            _fit_window(x, y, factors, pilot_hint, fits, start)
            if fits[HURST, start] <= 0.5:
                continue
            alpha = rule_alpha(fits[HURST, start])
            gamma = rule_gamma(alpha, fits[HURST, start])
        x = _filtered(unit, start, unit_mean, alpha, gamma)
        y = _filtered(scaled, start, scaled_mean, alpha, gamma)
        _fit_window(x, y, factors, hint, fits, start)
        fits[ALPHA, start] = alpha
    return fits
