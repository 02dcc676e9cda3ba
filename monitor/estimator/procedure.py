"""Fit one path: form the two samples, choose the filter, and minimise the KS distance."""

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.kernels.compiled import Floats
from monitor.kernels.distance import (
    distance,
    grid_minimum,
    midpoint,
    no_hint,
    normalised,
    rescaling_factors,
    touches_edge,
)
from monitor.kernels.filtering import (
    burn_in,
    filter_branches,
    mean_increment,
    rule_alpha,
    rule_gamma,
)

Method = Literal["adaptive", "ks", "gl"]


@dataclass(frozen=True)
class Procedure:
    """The settings of a fit. If `alpha` or `gamma` is None, the paper's rule chooses it."""

    scale: int
    reading: Reading = "paper"
    method: Method = "adaptive"
    alpha: float | None = None
    gamma: float | None = None
    center: bool = True


@cache
def standard_procedure(reading: Reading, scale: int) -> Procedure:
    """Return the procedure that the cube uses for a reading."""
    fixed = DEFINITIONS[reading].fixed_filter
    return Procedure(scale, reading, "gl", *fixed) if fixed else Procedure(scale, reading)


class Samples(NamedTuple):
    """The sorted increments over one step and over `scale` steps, and the filter that was used."""

    unit: Floats
    scaled: Floats
    scale: int
    alpha: float
    gamma: float | None

    def statistic_at(self, theta: float) -> float:
        """Return the normalised KS distance when the long increments are rescaled for `theta`."""
        gap, _ = distance(self.unit, self.scaled, float(self.scale) ** -theta, no_hint())
        return normalised(gap, len(self.unit), len(self.scaled))


class Fit(NamedTuple):
    """An estimate of H before calibration. `at_edge` says whether it is at the edge of the grid."""

    hurst: float
    statistic: float
    at_edge: bool
    samples: Samples


def sorted_increments(
    path: Floats, lag: int, *, center: bool, alpha: float = 0.0, gamma: float | None = None
) -> Floats:
    """Return the sorted increments over `lag` steps. Filtered ones lose their burn-in."""
    increments = path[lag:] - path[:-lag]
    mean = mean_increment(path, 0, len(path), lag) if center else 0.0
    if alpha == 0 or gamma is None:
        return np.sort(increments - mean)
    filtered = filter_branches(increments, alpha, lag, mean)
    return np.sort(filtered[burn_in(len(filtered), lag, gamma) :])


def draw_samples(
    path: Floats, scale: int, *, center: bool, alpha: float = 0.0, gamma: float | None = None
) -> Samples:
    """Return the two samples that the KS distance compares."""
    unit, scaled = (
        sorted_increments(path, lag, center=center, alpha=alpha, gamma=gamma) for lag in (1, scale)
    )
    return Samples(unit, scaled, scale, alpha, gamma)


def minimise(samples: Samples) -> Fit:
    """Find the H on the grid at which the two samples are closest."""
    factors = rescaling_factors(samples.scale)
    first, last, least = grid_minimum(samples.unit, samples.scaled, factors, no_hint())
    statistic = normalised(least, len(samples.unit), len(samples.scaled))
    return Fit(midpoint(first, last), statistic, touches_edge(first, last), samples)


def fit_path(path: Floats, procedure: Procedure) -> Fit:
    """Fit a path. For a reading that fits scores, pass the running sum of the scores.

    Unless the procedure fixes the filter, an unfiltered pilot fit comes first and chooses it.
    """
    scale, center = procedure.scale, procedure.center
    alpha, gamma = procedure.alpha, procedure.gamma
    if procedure.method != "gl" or not alpha or gamma is None:
        pilot = minimise(draw_samples(path, scale, center=center))
        short_memory = procedure.method == "adaptive" and pilot.hurst <= 0.5
        if procedure.method == "ks" or alpha == 0 or short_memory:
            return pilot
        alpha = rule_alpha(pilot.hurst) if alpha is None else alpha
        gamma = rule_gamma(alpha, pilot.hurst) if gamma is None else gamma
    return minimise(draw_samples(path, scale, center=center, alpha=alpha, gamma=gamma))
