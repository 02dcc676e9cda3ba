"""The Grünwald-Letnikov filter, its burn-in, and the rule that chooses both.

The increments over `lag` steps form `lag` interleaved branches, each filtered on its own.
The unit increments are the case `lag = 1`.
"""

import numpy as np
from scipy import fft

from monitor.kernels.compiled import Floats, at, inlined, kernel

# The direct sum matches the sliding windows to the last bit, but its cost is quadratic.
LONGEST_DIRECT_FILTER = 4096
# Only a small alpha chosen by the user gets here, where the rule would burn the whole sample.
LARGEST_RULE_GAMMA = 0.85


@kernel
def rule_alpha(pilot_hurst: float) -> float:
    return max(0.5, pilot_hurst - 0.25)


@kernel
def gamma_bound(alpha: float, hurst: float) -> float:
    """Return the paper's lower bound on the burn-in exponent."""
    return 1 / (2 * (1 + alpha - hurst))


@kernel
def rule_gamma(alpha: float, pilot_hurst: float) -> float:
    return min(gamma_bound(alpha, pilot_hurst) + 0.03, LARGEST_RULE_GAMMA)


@kernel
def burn_in(size: int, lag: int, gamma: float) -> int:
    """Count the values dropped over all branches. They are the first ones in time order."""
    length, longer = divmod(size, lag)
    return (lag - longer) * int(length**gamma) + longer * int((length + 1) ** gamma)


@kernel
def fill_weights(alpha: float, lag: int, weights: Floats, totals: Floats) -> None:
    """Fill in the weights of one branch, and at each position the filter's response to 1."""
    weight, total = 1.0, 0.0
    for k in range(len(weights)):
        weights[k] = weight
        total += weight
        totals[k * lag : (k + 1) * lag] = total
        weight *= (k - alpha) / (k + 1)


@inlined
def spread(value: float, weights: Floats, lag: int, filtered: Floats, start: int, end: int) -> None:
    """Add the value at `start` to the filtered values of its branch, up to `end`."""
    if lag == 1:  # Spelt out, because only a unit stride vectorises.
        for k in range(end - start):
            filtered[at(start + k)] += weights[at(k)] * value
    else:
        for k in range((end - start + lag - 1) // lag):
            filtered[at(start + k * lag)] += weights[at(k)] * value


@kernel
def _filter_directly(values: Floats, weights: Floats, lag: int) -> Floats:
    filtered = np.zeros(len(values))
    for start in range(len(values) - 1, -1, -1):
        spread(values[start], weights, lag, filtered, start, len(values))
    return filtered


def _filter_by_fft(values: Floats, weights: Floats, lag: int) -> Floats:
    length = len(weights)
    branches = np.pad(values, (0, length * lag - len(values))).reshape(length, lag)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(branches, padded, axis=0) * fft.rfft(weights, padded)[:, None]
    filtered: Floats = fft.irfft(spectrum, padded, axis=0).ravel()[: len(values)]
    return filtered


def filter_branches(values: Floats, alpha: float, lag: int, mean: float = 0.0) -> Floats:
    """Filter `values - mean`, each branch starting from nothing."""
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
