"""What the sign of each score says about H, and the filter that accumulates it."""

import math

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, kernel

LAGS = 20  # A score is predicted from this many before it.
FILTERED = 1000  # The filter goes through this many scores for each day.
WARNING_HURSTS = (0.3, 0.4, 0.6, 0.7)  # Beside 1/2, whose ratio is 1.
RENEWAL = 0.002  # The daily chance that H is drawn anew: 1/2 half the time, or one of the four.
_DAYS = 256  # Filtered side by side.


@kernel
def log_odds(scores: Floats, weights: Floats, count: int) -> Floats:
    """Return the log odds of each of the last `count` scores' own sign, by row of `weights`."""
    padded = np.zeros(LAGS + count)
    known = min(len(scores), len(padded))
    for t in range(known):
        padded[at(len(padded) - known + t)] = scores[at(len(scores) - known + t)]
    odds = np.zeros((len(weights), count))
    for row in range(len(weights)):
        total = odds[row]
        for lag in range(1, LAGS + 1):
            weight = weights[row, lag - 1]
            for t in range(count):
                total[at(t)] += weight * padded[at(LAGS + t - lag)]
        for t in range(count):
            total[at(t)] *= 2 * padded[at(LAGS + t)]
    return odds


@kernel
def ratios(odds: Floats) -> Floats:
    """Return 1 + tanh(odds / 2), in a form that never rounds to 0."""
    result = np.empty(odds.shape)
    for row in range(odds.shape[0]):
        for t in range(odds.shape[1]):
            result[row, t] = 2 / (1 + math.exp(-odds[row, t]))
    return result


@kernel
def side_beliefs(ratio: Floats, count: int) -> Floats:
    """Return the belief in H above 1/2, and below, on each of the last `count` days.

    Only the beliefs' proportions matter, and they can no more than double in a step, so that a
    float holds them for 1,000 steps without normalising.
    """
    size, share = ratio.shape[1], RENEWAL / (1 - RENEWAL) / 8
    sides = np.empty((2, count))
    belief = np.empty(5 * _DAYS)  # Flat, since constant offsets let the days vectorise.
    for first in range(size - count, size, _DAYS):
        days = min(_DAYS, size - first)
        belief[:] = 0.0
        belief[4 * _DAYS :] = 1.0
        for oldest in range(first - FILTERED + 1, first + 1):
            for d in range(max(0, -oldest), days):
                b0, b1 = belief[at(d)], belief[at(_DAYS + d)]
                b2, b3 = belief[at(2 * _DAYS + d)], belief[at(3 * _DAYS + d)]
                half, t = belief[at(4 * _DAYS + d)], at(oldest + d)
                fresh = share * ((b0 + b1) + (b2 + b3) + half)
                belief[at(d)] = (b0 + fresh) * ratio[0, t]
                belief[at(_DAYS + d)] = (b1 + fresh) * ratio[1, t]
                belief[at(2 * _DAYS + d)] = (b2 + fresh) * ratio[2, t]
                belief[at(3 * _DAYS + d)] = (b3 + fresh) * ratio[3, t]
                belief[at(4 * _DAYS + d)] = half + 4 * fresh
        for d in range(days):
            below = belief[d] + belief[_DAYS + d]
            above = belief[2 * _DAYS + d] + belief[3 * _DAYS + d]
            total, day = below + above + belief[4 * _DAYS + d], first - (size - count) + d
            sides[0, day], sides[1, day] = above / total, below / total
    return sides


@kernel
def running_log_likelihood(odds: Floats) -> Integers:
    """Sum each row's log chances, by day and row. Whole numbers add the same from any start."""
    rows, days = odds.shape
    totals = np.zeros((days + 1, rows), np.int64)
    for t in range(days):
        for row in range(rows):
            odd = odds[row, t]
            log_chance = min(odd, 0.0) - math.log(1 + math.exp(-abs(odd)))
            totals[t + 1, row] = totals[t, row] + round(log_chance * 2.0**30)
    return totals


@kernel
def peaks(sums: Integers) -> Floats:
    """Return where each row is greatest, by a parabola through the best column and two beside."""
    places, last = np.empty(len(sums)), sums.shape[1] - 1
    for k in range(len(sums)):
        best = last // 2
        for column in range(last + 1):
            if sums[k, column] > sums[k, best]:
                best = column
        middle = min(max(best, 1), last - 1)
        before, after = sums[k, middle - 1], sums[k, middle + 1]
        bend = 2 * sums[k, middle] - before - after
        place = middle + (after - before) / (2 * bend) if bend > 0 else best
        places[k] = min(max(place, -0.5), last + 0.5)
    return places


@kernel
def onset_points(ratio: Floats, start: int, end: int) -> Integers:
    """Weigh each first day from `start` by two rows' products of ratios from it up to `end`.

    Return the 10%, 50% and 90% points of the weights, or nothing if every product is weak.
    """
    weights = np.empty(end - start)
    # Starting this low leaves room for 1,500 doublings. What underflows has no weight anyway.
    unit = 2.0**-500
    one = other = unit
    strongest = total = 0.0
    for k in range(end - 1, start - 1, -1):
        one, other = one * ratio[0, k], other * ratio[1, k]
        strongest = max(strongest, one, other)
        weights[k - start] = one + other
        total += one + other
    points = np.empty(3 if strongest >= unit * math.exp(4) else 0, np.int64)
    k, passed = 0, 0.0
    for point in range(len(points)):
        while passed < (0.1 + 0.4 * point) * total:
            passed += weights[k]
            k += 1
        points[point] = start + k - 1
    return points
