"""Estimate the Hurst exponent of one series, with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from monitor.distortions import frozen_closes
from monitor.errors import InputError, warn
from monitor.estimator.calibration import calibrate
from monitor.estimator.inference import (
    ROUGH_IS_NORMAL,
    STATES,
    State,
    fit_windows,
    infer,
    shown_state,
    warn_if_short,
)
from monitor.estimator.procedure import Method, Procedure, fit_path, standard_procedure
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.inputs import (
    SMALLEST_SCALE,
    Kind,
    Values,
    as_path,
    check_alpha,
    check_choice,
    check_length,
    check_level,
    choose_scale,
    shortest_length,
    warn_of_ties,
)
from monitor.kernels.compiled import Floats
from monitor.kernels.filtering import burn_in, gamma_bound
from monitor.kernels.scores import UNSCORED, score_path

FEWEST_AFTER_BURN_IN = 10


@dataclass(frozen=True)
class Estimate:
    """The result of `estimate`. Print it for a summary.

    The likelihood reading compares no samples. Its `statistic`, `p_fit` and `alpha` are NaN, its
    `n_eff` is the number of scores, and its `m_eff` is 0.

    Attributes:
        hurst: The estimate of the Hurst exponent H.
        se: The standard error of H, from simulated fractional Brownian motion (fBm).
        ci_low: The lower end of the confidence interval. It is not cut off at 0.
        ci_high: The upper end of the confidence interval. It is not cut off at 1.
        statistic: The KS distance at the estimate, times `sqrt(n_eff * m_eff / (n_eff + m_eff))`.
        p_fit: The p-value of `statistic`. If it is small, no single H describes the series well.
        p_brownian: The two-sided p-value of the hypothesis that H is 1/2.
        state: "persistent" if the interval is above 1/2, "anti-persistent" if it is below, and
            otherwise "neutral".
        method: "KS" for an unfiltered fit, "GL-KS" for a filtered one, or "likelihood".
        alpha: The order of the filter, or 0 if no filter was used.
        gamma: The burn-in exponent, or None if no filter was used.
        n_eff: The number of one-step increments that remain after the burn-in.
        m_eff: The number of long increments that remain after the burn-in.
        kind: The kind of series that was fitted.
        level: The confidence level of the interval.
    """

    hurst: float
    se: float
    ci_low: float
    ci_high: float
    statistic: float
    p_fit: float
    p_brownian: float
    state: State
    method: Literal["KS", "GL-KS", "likelihood"]
    alpha: float
    gamma: float | None
    n_eff: int
    m_eff: int
    kind: Kind
    level: float

    def __str__(self) -> str:
        settings = "" if self.gamma is None else f", alpha {self.alpha:.3g}, gamma {self.gamma:.4f}"
        state = shown_state(self.state, self.kind)
        note = f" ({ROUGH_IS_NORMAL})" if state == "rough" else ""
        result = (
            f"H = {self.hurst:.4f} (se {self.se:.4f}), {100 * self.level:g}% interval "
            f"{self.ci_low:.4f} to {self.ci_high:.4f}: {state}{note}\n"
        )
        if not self.m_eff:
            return f"{result}{self.method}, n_eff {self.n_eff}\np_brownian {self.p_brownian:.3g}"
        return (
            f"{result}{self.method}{settings}, n_eff {self.n_eff}, m_eff {self.m_eff}\n"
            f"statistic {self.statistic:.4f}, p_fit {self.p_fit:.3g}, "
            f"p_brownian {self.p_brownian:.3g}"
        )


def estimate(
    values: Values,
    *,
    kind: Kind = "price",
    reading: Reading = "paper",
    method: Method = "adaptive",
    scale: int | None = None,
    alpha: float | None = None,
    gamma: float | None = None,
    center: bool = True,
    level: float = 0.95,
) -> Estimate:
    """Estimate the Hurst exponent H of one series.

    Missing days are skipped. A close that equals each of the three before it is called frozen. The
    robust and likelihood readings skip all frozen closes. The paper reading skips only those at the
    end of the series.

    Args:
        values: Levels, not returns, as an array, list, Series or DataArray. If they have dates,
            they are put in date order.
        kind: For "price" and "volatility", the values must be positive and their log is fitted. A
            "path" is fitted as it is. A day of zero variance is left out, with a warning.
        reading: "paper" fits the increments. "robust" fits their normal scores, so that fat tails
            and volatility clustering are not mistaken for memory. "likelihood" finds the H under
            which the signs of those scores are most likely. It does not depend on `scale`, and
            refuses changes to `method`, `alpha`, `gamma` and `center`.
        method: "ks" never filters, and "gl" always does. With "adaptive", the paper reading filters
            if the unfiltered estimate is above 1/2, and the robust reading always filters.
        scale: The length of the long increments, in steps. The default is 10 for volatility, and
            otherwise 20.
        alpha: The order of the filter. By default the paper reading chooses it from the unfiltered
            estimate, and the robust reading uses 0.5.
        gamma: The burn-in exponent: of n filtered values, the first `n**gamma` are dropped. By
            default the paper reading chooses it from the unfiltered estimate, and the robust
            reading uses 0.53.
        center: Whether to subtract each sample's mean, which removes drift.
        level: The confidence level of the interval, which also decides `state`.

    Returns:
        H with its standard error, interval, p-values and state.

    Raises:
        InputError: If the series or a setting is unusable. The message names the cause.

    Warns:
        MethodWarning: If the result may be unreliable, for example because a price jumps as in a
            split, because a volatility looks like a moving average, or because H is at the edge of
            the grid.

    Examples:
        >>> from monitor import fbm
        >>> estimate(fbm(0.7, 5000, seed=1), kind="path").state
        'persistent'
    """
    check_level(level)
    procedure = choose_procedure(reading, method, choose_scale(kind, scale), alpha, gamma, center)
    path = path_to_fit(values, kind, procedure)
    warn_if_short(procedure, len(path), level)
    described: dict[str, Any]
    if DEFINITIONS[reading].own_fit:
        rows, edges = fit_windows(path, reading, len(path), procedure.scale, 1)
        at_edge = bool(edges[0])
        described = {"method": reading, "gamma": None, "n_eff": len(path) - 1, "m_eff": 0}
    else:
        hurst, statistic, at_edge, samples = fit_path(path, procedure)
        warn_about_filter(hurst, samples.alpha, chosen_alpha=alpha, chosen_gamma=gamma)
        se, p_fit = calibrate(procedure, len(path), np.array([hurst]), np.array([statistic]))
        rows = np.array([[hurst], se, [statistic], p_fit, [samples.alpha]])
        described = {
            "method": "GL-KS" if samples.alpha else "KS",
            "gamma": samples.gamma,
            "n_eff": len(samples.unit),
            "m_eff": len(samples.scaled),
        }
    found: dict[str, Any] = {name: float(value[0]) for name, value in infer(rows, level).items()}
    found |= described | {"state": STATES[int(found["state"])]}
    if at_edge:
        warn(f"H = {found['hurst']:.3f} is at the grid's edge: the series may not be self-similar")
    return Estimate(kind=kind, level=level, **found)


def choose_procedure(
    reading: Reading,
    method: Method,
    scale: int,
    alpha: float | None,
    gamma: float | None,
    center: bool,
) -> Procedure:
    """Check the user's settings, and fill in the reading's defaults for those not given."""
    check_choice("reading", reading, DEFINITIONS)
    check_choice("method", method, get_args(Method))
    if DEFINITIONS[reading].own_fit:
        if method != "adaptive" or alpha is not None or gamma is not None or not center:
            raise InputError(
                f"method, alpha, gamma and center set the GL-KS fit, which the {reading} reading "
                "does not use"
            )
        return Procedure(SMALLEST_SCALE, reading)
    if alpha is not None:
        check_alpha(alpha)
    if gamma is not None and not 0 <= gamma < 1:
        raise InputError(f"gamma must be at least 0 and below 1, not {gamma}")
    if method == "ks" or alpha == 0:
        if alpha or gamma is not None:
            raise InputError(
                'alpha and gamma set the filter, which method="ks" or alpha=0 turns off'
            )
        return Procedure(scale, reading, "ks", center=bool(center))
    standard = standard_procedure(reading, scale)
    return replace(
        standard,
        method="gl" if method == "gl" else standard.method,
        alpha=standard.alpha if alpha is None else float(alpha),
        gamma=standard.gamma if gamma is None else float(gamma),
        center=bool(center),
    )


def path_to_fit(values: Values, kind: Kind, procedure: Procedure) -> Floats:
    """Check the values, and return the path that `procedure` fits.

    That is the logs of the values (or the values, for the kind "path"). For a reading that fits
    scores, it is the running sum of the scores of their increments.
    """
    scale, scored = procedure.scale, DEFINITIONS[procedure.reading].scored
    needed = shortest_length(scale) + scored * UNSCORED
    path = as_path(values, kind, needed)
    not_frozen = np.flatnonzero(~frozen_closes(path))
    if frozen_at_end := len(path) - 1 - not_frozen[-1]:
        warn(f"the series ends in {frozen_at_end} frozen value(s), which are left out")
    path = path[not_frozen] if scored else path[: not_frozen[-1] + 1]
    check_length(len(path), needed, "values that are not frozen")
    warn_of_ties(path)
    if scored:
        path = score_path(path)
    if procedure.gamma is not None:
        size = len(path) - scale
        if min(size, size - burn_in(size, scale, procedure.gamma)) < FEWEST_AFTER_BURN_IN:
            raise InputError(
                f"the series is too short for gamma {procedure.gamma}: the burn-in takes nearly all"
            )
    return path


def warn_about_filter(
    hurst: float, alpha: float, *, chosen_alpha: float | None, chosen_gamma: float | None
) -> None:
    """Warn if a setting that the user chose breaks the paper's conditions at this H."""
    if chosen_alpha is not None and hurst > 0.5 and hurst - chosen_alpha >= 0.5:
        warn(
            f"alpha {chosen_alpha:g} leaves long memory at H = {hurst:.3f}: "
            f"the filter needs alpha above {hurst - 0.5:.3f}"
        )
    if chosen_gamma is not None and alpha > 0 and chosen_gamma <= gamma_bound(alpha, hurst):
        warn(
            f"gamma {chosen_gamma:g} is at or below the bound {gamma_bound(alpha, hurst):.4f} "
            f"at H = {hurst:.3f}: the burn-in may leave the filter's start-up error"
        )
