"""`estimate`: the Hurst exponent of one series, with its uncertainty."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from monitor.errors import InputError, warn
from monitor.estimator.calibration import calibrate
from monitor.estimator.inference import STATES, State, fit_windows, infer, shown_state
from monitor.estimator.procedure import Method, Procedure, fit_path, standard_procedure
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.estimator.short_series import warn_if_short
from monitor.frozen import frozen_closes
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
    """A fit of one series. `gamma` is None, and `alpha` 0, where no filter was used.

    The likelihood reading compares no samples: its `statistic`, `p_fit` and `alpha` are NaN,
    `n_eff` counts its scores, and `m_eff` is 0.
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
        result = (
            f"H = {self.hurst:.4f} (se {self.se:.4f}), {100 * self.level:g}% interval "
            f"{self.ci_low:.4f} to {self.ci_high:.4f}: {shown_state(self.state, self.kind)}\n"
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
    """Estimate the Hurst exponent of an array, Series or DataArray. Missing days are skipped.

    Frozen closes, which equal each of the three before, are skipped too. The paper reading keeps
    those that the series does not end in.

    kind: `price` and `volatility` are positive levels, of which the log is fitted; a `path` is
        fitted as it is.
    reading: `paper` fits the increments. `robust` fits their normal scores, so that fat tails and
        volatility clustering do not read as memory. `likelihood` finds the H under which the signs
        of those scores are most likely. It has no filter, and does not depend on `scale`.
    method: `ks` never filters, `gl` always does, and `adaptive` does if the plain fit exceeds 1/2.
    scale: the long increment, by default 10 steps for volatility and otherwise 20.
    alpha, gamma: the filter's order and burn-in exponent, by default chosen from the plain fit.
    center: whether each sample loses its own mean, which removes drift.
    level: the coverage of the interval, which decides `state`.

    Unusable input raises `InputError`, a `ValueError` that names the cause.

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
    """Check a user's settings, and fill in those left open."""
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
    """Return the checked path that `procedure` fits: of the logs, or of their scores."""
    scale, scored = procedure.scale, DEFINITIONS[procedure.reading].scored
    needed = shortest_length(scale) + scored * UNSCORED
    path = as_path(values, kind, needed)
    live = np.flatnonzero(~frozen_closes(path))
    if ending := len(path) - 1 - live[-1]:
        warn(f"the series ends in {ending} frozen value(s), which are left out")
    path = path[live] if scored else path[: live[-1] + 1]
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
