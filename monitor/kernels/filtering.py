"""The Grünwald-Letnikov filter, its burn-in, and the rule that chooses alpha and gamma.

The increments over `lag` steps are split into `lag` branches: branch r holds the positions r, r +
lag, r + 2 * lag and so on. Each branch is filtered separately. One-step increments have `lag = 1`,
and so a single branch.
"""

import numpy as np
import scipy

from monitor.kernels.compiled import Floats, at, inlined, kernel

# Longer series are filtered by FFT. The direct sum matches the sliding windows bit for bit, but its
# cost is quadratic.
LONGEST_DIRECT_FILTER = 4096
# Without this cap, the burn-in could take the whole sample. Only a small alpha that the user chose
# can reach it.
LARGEST_RULE_GAMMA = 0.85


@kernel
def rule_alpha(pilot_hurst: float) -> float:
    """Return the filter's order, given the H of the unfiltered fit."""
    return max(0.5, pilot_hurst - 0.25)


@kernel
def gamma_bound(alpha: float, hurst: float) -> float:
    """Return the paper's lower bound on the burn-in exponent."""
    return 1 / (2 * (1 + alpha - hurst))


@kernel
def rule_gamma(alpha: float, pilot_hurst: float) -> float:
    """Return the burn-in exponent, which is just above the paper's lower bound."""
    return min(gamma_bound(alpha, pilot_hurst) + 0.03, LARGEST_RULE_GAMMA)


@kernel
def burn_in(size: int, lag: int, gamma: float) -> int:
    """Return how many values the burn-in drops from all branches together.

    They are the first values in time order.
    """
    length, longer = divmod(size, lag)
    return (lag - longer) * int(length**gamma) + longer * int((length + 1) ** gamma)


@kernel
def fill_weights(alpha: float, lag: int, weights: Floats, totals: Floats) -> None:
    """Fill `weights` with the filter's weights, and `totals` with its response to a constant 1.

    `totals` lets a caller subtract the mean after filtering, as `filtered - mean * totals`.
    """
    weight, total = 1.0, 0.0
    for k in range(len(weights)):
        weights[k] = weight
        total += weight
        totals[k * lag : (k + 1) * lag] = total
        weight *= (k - alpha) / (k + 1)


@inlined
def add_contribution(
    value: float, weights: Floats, lag: int, filtered: Floats, start: int, end: int
) -> None:
    """Add what the value at `start` contributes to its branch of `filtered`, up to `end`."""
    if lag == 1:  # A separate loop, because only a stride of 1 can be vectorised.
        for k in range(end - start):
            filtered[at(start + k)] += weights[at(k)] * value
    else:
        for k in range((end - start + lag - 1) // lag):
            filtered[at(start + k * lag)] += weights[at(k)] * value


@kernel
def _filter_directly(values: Floats, weights: Floats, lag: int) -> Floats:
    filtered = np.zeros(len(values))
    for start in range(len(values) - 1, -1, -1):
        add_contribution(values[start], weights, lag, filtered, start, len(values))
    return filtered


def _filter_by_fft(values: Floats, weights: Floats, lag: int) -> Floats:
    length = len(weights)
    branches = np.pad(values, (0, length * lag - len(values))).reshape(length, lag)
    padded = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(branches, padded, axis=0) * scipy.fft.rfft(weights, padded)[:, None]
    filtered: Floats = scipy.fft.irfft(spectrum, padded, axis=0).ravel()[: len(values)]
    return filtered


def filter_branches(values: Floats, alpha: float, lag: int, mean: float = 0.0) -> Floats:
    """Filter each branch of `values - mean`, taking the values before its start as zero."""
    weights, totals = np.empty(-(-len(values) // lag)), np.empty(len(values))
    fill_weights(alpha, lag, weights, totals)
    convolve = _filter_directly if len(values) <= LONGEST_DIRECT_FILTER else _filter_by_fft
    return convolve(values, weights, lag) - mean * totals


@kernel
def mean_increment(path: Floats, start: int, end: int, lag: int) -> float:
    """Return the mean increment of `path[start:end]`. The sum telescopes to `lag` terms."""
    total = 0.0
    for k in range(lag):
        total += path[at(end - lag + k)] - path[at(start + k)]
    return total / (end - start - lag)
