"""Kernels for early warnings, onsets and the likelihood reading.

All three measure the evidence that the sign of each score gives for an H other than 1/2.
docs/method.md has the formulas, under "Warnings".
"""

import math

import numpy as np

from monitor.kernels.compiled import Floats, Integers, at, kernel

LAGS = 20  # A score is predicted from this many previous scores.
FILTER_LENGTH = 1000  # Each day's probabilities come from this many of the latest scores.
WARNING_HURSTS = (0.3, 0.4, 0.6, 0.7)  # The alternatives to H = 1/2.
# The assumed daily chance that H is drawn again. The new H is 1/2 with probability 1/2, and each of
# the four alternatives with probability 1/8.
RENEWAL = 0.002
_BATCH = 256  # The number of days whose filters run together, in one vectorised loop.


@kernel
def log_odds(scores: Floats, weights: Floats, count: int) -> Floats:
    """Return the log odds of the observed sign of each of the last `count` scores.

    `weights` has a row of `predictor_weights` for each H, and the result has the same rows.
    """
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
    """Return the likelihood ratios against H = 1/2, which are 1 + tanh(odds / 2).

    They are computed in an equivalent form that does not round to 0.
    """
    result = np.empty(odds.shape)
    for row in range(odds.shape[0]):
        for t in range(odds.shape[1]):
            result[row, t] = 2 / (1 + math.exp(-odds[row, t]))
    return result


@kernel
def side_beliefs(ratio: Floats, count: int) -> Floats:
    """Return the probabilities that H is above 1/2 and below it, on the last `count` days.

    `ratio` has a row for each of `WARNING_HURSTS`. The beliefs are normalised only at the end. That
    is safe because a step can at most double their sum, and a float can hold 1,000 doublings.
    """
    size, share = ratio.shape[1], RENEWAL / (1 - RENEWAL) / 8
    sides = np.empty((2, count))
    # One segment for each of `WARNING_HURSTS`, and the last for H = 1/2. The array is flat because
    # constant offsets let the loop over days be vectorised.
    belief = np.empty(5 * _BATCH)
    for first in range(size - count, size, _BATCH):
        days = min(_BATCH, size - first)
        belief[:] = 0.0
        belief[4 * _BATCH :] = 1.0
        for oldest in range(first - FILTER_LENGTH + 1, first + 1):
            for d in range(max(0, -oldest), days):
                b0, b1 = belief[at(d)], belief[at(_BATCH + d)]
                b2, b3 = belief[at(2 * _BATCH + d)], belief[at(3 * _BATCH + d)]
                half, t = belief[at(4 * _BATCH + d)], at(oldest + d)
                fresh = share * ((b0 + b1) + (b2 + b3) + half)
                belief[at(d)] = (b0 + fresh) * ratio[0, t]
                belief[at(_BATCH + d)] = (b1 + fresh) * ratio[1, t]
                belief[at(2 * _BATCH + d)] = (b2 + fresh) * ratio[2, t]
                belief[at(3 * _BATCH + d)] = (b3 + fresh) * ratio[3, t]
                belief[at(4 * _BATCH + d)] = half + 4 * fresh
        for d in range(days):
            below = belief[d] + belief[_BATCH + d]
            above = belief[2 * _BATCH + d] + belief[3 * _BATCH + d]
            total, day = below + above + belief[4 * _BATCH + d], first - (size - count) + d
            sides[0, day], sides[1, day] = above / total, below / total
    return sides


@kernel
def running_log_likelihood(odds: Floats) -> Integers:
    """Return the cumulative log likelihood of the signs, by day and by row of `odds`.

    The terms are scaled and rounded to integers. Integer sums are exact, so a window's total does
    not depend on the day on which the sum began.
    """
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
    """Return the position of each row's maximum, as a fractional column number.

    It is the top of a parabola through the best column and its two neighbours.
    """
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
    """Return the 10%, 50% and 90% quantiles of the day on which a shift began.

    The candidates are the days from `start` up to `end`. `ratio` has a row for each of the two
    values of H on the shift's side. A day's weight is the product of a row's ratios from that day
    to `end`, summed over both rows. The result is empty if no product reaches e**4.
    """
    weights = np.empty(end - start)
    # Starting from this small number leaves room for 1,500 doublings without overflow. A product
    # that underflows is too small to matter.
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
