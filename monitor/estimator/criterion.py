"""The parts of the estimator, for research: its filter, its criterion, and a multi-scale fit."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from math import pow, sqrt

import numpy as np
import pandas as pd

from monitor.errors import InputError, warn
from monitor.estimator.estimation import choose_procedure, path_to_fit, warn_about_filter
from monitor.estimator.procedure import Method, Procedure, fit_path, sorted_increments
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.inputs import Kind, Values, as_series, check_alpha, choose_scale
from monitor.kernels.compiled import Floats
from monitor.kernels.distance import GRID, distance, midpoint, no_hint, touches_edge
from monitor.kernels.filtering import filter_branches


@dataclass(frozen=True)
class DiameterFit:
    """The result of `fit_diameter`.

    Attributes:
        hurst: The estimate of H.
        diameter: The largest KS distance between any two of the scales, at that H.
        scales: The scales that were compared, in ascending order.
    """

    hurst: float
    diameter: float
    scales: tuple[int, ...]


def gl_filter(values: Values, alpha: float, *, step: int = 1) -> Floats:
    """Return the Grünwald-Letnikov derivative of a series.

    That is `step**-alpha * (1 - L**step)**alpha` applied to the values, where L is the lag
    operator. The filter takes all values before the first as zero, so its first results are less
    accurate. It does not drop them.

    Args:
        values: One series. It is filtered as it is, without taking logs, and in date order if it
            has dates.
        alpha: The order of the derivative, from 0 to 2.
        step: The number of positions between the values that the filter combines.

    Returns:
        An array of the same length as `values`.

    Raises:
        InputError: If a value is missing or infinite, or if `alpha` or `step` is out of range.

    Examples:
        >>> gl_filter([1, 0, 0, 0], 0.5).tolist()
        [1.0, -0.5, -0.125, -0.0625]
    """
    check_alpha(alpha)
    if not isinstance(step, int | np.integer) or step < 1:
        raise InputError(f"step must be a whole number of at least 1, not {step!r}")
    numbers = as_series(values).to_numpy(dtype=float, copy=True)
    if not np.isfinite(numbers).all():
        raise InputError("some values are missing or infinite, which would spoil all later results")
    return filter_branches(numbers, float(alpha), int(step)) * pow(step, -alpha)


def criterion_curve(
    values: Values,
    *,
    kind: Kind = "price",
    reading: Reading = "paper",
    method: Method = "adaptive",
    scale: int | None = None,
    alpha: float | None = None,
    gamma: float | None = None,
    center: bool = True,
) -> pd.Series:
    """Return the curve that `estimate` minimises: the KS distance at each candidate exponent.

    The arguments are those of `estimate`. Given the same ones, `estimate` reports the middle of the
    range of theta over which this curve is lowest.

    Returns:
        The distance D, indexed by theta from 0.001 to 0.999.

    Raises:
        InputError: If the series or a setting is unusable, or if `reading` is "likelihood", which
            has no KS distance.

    Examples:
        >>> from monitor import fbm
        >>> curve = criterion_curve(fbm(0.3, 5000, seed=1), kind="path")
        >>> round(float(curve.idxmin()), 1)
        0.3
    """
    procedure = choose_procedure(reading, method, choose_scale(kind, scale), alpha, gamma, center)
    if DEFINITIONS[reading].own_fit:
        raise InputError(f"the {reading} reading has no KS distance, so it has no such curve")
    fit = fit_path(path_to_fit(values, kind, procedure), procedure)
    samples = fit.samples
    warn_about_filter(fit.hurst, samples.alpha, chosen_alpha=alpha, chosen_gamma=gamma)
    statistics = np.array([samples.statistic_at(theta) for theta in GRID])
    distances = statistics * sqrt(1 / len(samples.unit) + 1 / len(samples.scaled))
    return pd.Series(distances, pd.Index(GRID.copy(), name="theta"), name="distance")


def fit_diameter(
    values: Values, scales: Iterable[int], *, kind: Kind = "price", center: bool = True
) -> DiameterFit:
    """Estimate H from several scales at once, without the filter.

    The estimate is the H that minimises the largest KS distance between the rescaled increments of
    any two scales. With the scales 1 and `a`, it equals that of `estimate(method="ks", scale=a)`.

    Args:
        values: One series, as for `estimate`.
        scales: Two or more different increment lengths, in steps.
        kind: "price", "volatility" or "path", as for `estimate`.
        center: Whether to subtract each sample's mean, which removes drift.

    Returns:
        H and the distance that remains. There is no confidence interval.

    Raises:
        InputError: If the series or the scales are unusable.

    Examples:
        >>> from monitor import fbm
        >>> round(fit_diameter(fbm(0.3, 5000, seed=1), [1, 5, 10, 20], kind="path").hurst, 1)
        0.3
    """
    lags = _distinct_scales(scales)
    path = path_to_fit(values, kind, Procedure(choose_scale(kind, lags[-1])))
    samples = {lag: sorted_increments(path, lag, center=bool(center)) for lag in lags}

    def diameter(index: int) -> tuple[float, bool]:
        """Return the largest distance at a grid index, and whether it rises with theta."""
        pairs = []
        for (short, x), (long, y) in combinations(samples.items(), 2):
            gap, rising = distance(x, y, pow(long / short, -GRID[index]), no_hint())
            pairs.append((gap / (len(x) * len(y)), rising))
        return max(pairs)

    # Every gap is monotone in theta. So the largest gap falls, stays at its minimum and then rises,
    # and bisection can find both ends of the minimum.
    grid = range(len(GRID))
    turn = bisect_left(grid, True, key=lambda k: diameter(k)[1])
    least, inside = min((diameter(k)[0], k) for k in (turn - 1, turn) if k in grid)
    first = bisect_left(grid, True, hi=inside, key=lambda k: diameter(k)[0] <= least)
    last = bisect_left(grid, True, lo=inside, key=lambda k: diameter(k)[0] > least) - 1
    hurst = midpoint(first, last)
    if touches_edge(first, last):
        warn(f"H = {hurst:.3f} is at the grid's edge: the series may not be self-similar")
    return DiameterFit(hurst, least, lags)


def _distinct_scales(scales: Iterable[int]) -> tuple[int, ...]:
    listed = list(scales) if isinstance(scales, Iterable) else []
    whole = all(isinstance(scale, int | np.integer) and scale >= 1 for scale in listed)
    if not whole or len(set(listed)) < 2:
        raise InputError(
            f"scales must hold two or more different whole numbers from 1 up, not {scales!r}"
        )
    return tuple(sorted({int(scale) for scale in listed}))
