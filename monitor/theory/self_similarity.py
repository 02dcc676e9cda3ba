"""Test whether a series scales with a stated Hurst exponent."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from monitor.errors import InputError
from monitor.estimator.estimation import choose_procedure, path_to_fit, warn_about_filter
from monitor.estimator.procedure import Procedure, Samples, draw_samples
from monitor.estimator.tables import SEED
from monitor.inputs import Kind, Values, check_hurst, choose_scale
from monitor.kernels.compiled import Floats
from monitor.kernels.filtering import rule_gamma
from monitor.simulation import Seed, fbm_paths

LEVELS = (0.1, 0.05, 0.01)
FILTERED_HURST = 0.25  # The paper chooses alpha so that H - alpha has this value.
FEWEST_PATHS = 99  # With fewer paths, the p-value could never be as low as 0.01.


@dataclass(frozen=True)
class SelfSimilarityTest:
    """The result of `self_similarity_test`. Print it for a summary.

    Attributes:
        hurst: The Hurst exponent of the null hypothesis.
        statistic: `distance` times `sqrt(n_eff * m_eff / (n_eff + m_eff))`.
        p_value: The share of simulated paths with a statistic at least as large. The series itself
            counts as one of the paths.
        critical_values: The critical value for each of the levels 0.1, 0.05 and 0.01. The test
            rejects at a level if `statistic` exceeds that level's value.
        distance: The KS distance D between the one-step and the rescaled long increments.
        method: "KS" for an unfiltered test, or "GL-KS" for a filtered one.
        alpha: The order of the filter, or 0 if no filter was used.
        gamma: The burn-in exponent, or None if no filter was used.
        n_eff: The number of one-step increments that remain after the burn-in.
        m_eff: The number of long increments that remain after the burn-in.
    """

    hurst: float
    statistic: float
    p_value: float
    critical_values: dict[float, float] = field(hash=False)
    distance: float
    method: Literal["KS", "GL-KS"]
    alpha: float
    gamma: float | None
    n_eff: int
    m_eff: int

    def __str__(self) -> str:
        settings = "" if self.gamma is None else f", alpha {self.alpha:.3g}, gamma {self.gamma:.4f}"
        critical = (f"{value:.4f} at {level:.0%}" for level, value in self.critical_values.items())
        return (
            f"null: fBm with H = {self.hurst:g}; "
            f"statistic {self.statistic:.4f}, p_value {self.p_value:.3g}\n"
            f"critical values {', '.join(critical)}\n"
            f"{self.method}{settings}, n_eff {self.n_eff}, m_eff {self.m_eff}"
        )


def self_similarity_test(
    values: Values,
    hurst: float,
    *,
    kind: Kind = "price",
    center: bool = True,
    scale: int | None = None,
    alpha: float | None = None,
    gamma: float | None = None,
    paths: int | None = None,
) -> SelfSimilarityTest:
    """Test whether a series scales like fractional Brownian motion (fBm) with a stated H.

    The null hypothesis is Gaussian, so fat tails alone can cause a rejection.

    Args:
        values: One series, as for `estimate`.
        hurst: The Hurst exponent H to test, strictly between 0 and 1.
        kind: "price", "volatility" or "path", as for `estimate`.
        center: Whether to subtract each sample's mean, which removes drift.
        scale: The length of the long increments, in steps. The default is 10 for volatility, and
            otherwise 20.
        alpha: The order of the filter. The default is 0 (no filter) for H up to 1/2, and H - 0.25
            for a larger H.
        gamma: The burn-in exponent. The default is 0.03 above the paper's lower bound.
        paths: How many fBm paths to simulate for the p-value, at least 99. The default is 10,000
            for a series of up to 5,000 points, and falls to 2,000 at 25,000 points. The seed is
            fixed, and the paths are simulated once for each H, length and setting.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: If the series or a setting is unusable.

    Examples:
        >>> from monitor import fbm
        >>> path = fbm(0.7, 500, seed=1)
        >>> self_similarity_test(path, 0.3, kind="path", paths=999).p_value
        0.001
    """
    procedure = null_procedure(hurst, choose_scale(kind, scale), alpha, gamma, center)
    if paths is not None and (not isinstance(paths, int | np.integer) or paths < FEWEST_PATHS):
        raise InputError(f"paths must be a whole number of at least {FEWEST_PATHS}, not {paths!r}")
    path = path_to_fit(values, kind, procedure)
    samples = null_samples(path, procedure)
    warn_about_filter(hurst, samples.alpha, chosen_alpha=alpha, chosen_gamma=gamma)
    paths = paths or min(10_000, max(2000, 50_010_000 // len(path)))
    null = _null_law(procedure, len(path), float(hurst), int(paths))
    statistic = samples.statistic_at(hurst)
    n_eff, m_eff = len(samples.unit), len(samples.scaled)
    # The series counts as one more path, which makes the test exact and keeps p above zero.
    as_large = 1 + len(null) - int(np.searchsorted(null, statistic))
    return SelfSimilarityTest(
        hurst=float(hurst),
        statistic=statistic,
        p_value=as_large / (len(null) + 1),
        critical_values={level: float(null[-int(level * (len(null) + 1))]) for level in LEVELS},
        distance=statistic * math.sqrt(1 / n_eff + 1 / m_eff),
        method="GL-KS" if samples.alpha else "KS",
        alpha=samples.alpha,
        gamma=samples.gamma,
        n_eff=n_eff,
        m_eff=m_eff,
    )


def null_procedure(
    hurst: float, scale: int, alpha: float | None, gamma: float | None, center: bool
) -> Procedure:
    """Check the settings, and choose the filter that the paper uses when H is known."""
    check_hurst(hurst)
    if alpha is None:
        alpha = hurst - FILTERED_HURST if hurst > 0.5 else 0.0
    if alpha == 0 and gamma is not None:
        raise InputError("gamma is the filter's burn-in, so it needs an alpha above 0")
    if gamma is None and alpha > 0:
        gamma = rule_gamma(float(alpha), float(hurst))
    return choose_procedure("paper", "gl", scale, alpha, gamma, center)


def null_samples(path: Floats, procedure: Procedure) -> Samples:
    """Return the two samples of a path, filtered as `null_procedure` chose."""
    alpha, gamma = procedure.alpha or 0.0, procedure.gamma
    return draw_samples(path, procedure.scale, center=procedure.center, alpha=alpha, gamma=gamma)


def null_statistics(
    procedure: Procedure, length: int, hurst: float, paths: int, seed: Seed
) -> Floats:
    """Return the statistic at the true H of each of `paths` fBm paths."""
    simulated = fbm_paths(hurst, length, paths, seed)
    return np.array([null_samples(path, procedure).statistic_at(hurst) for path in simulated])


@lru_cache(maxsize=256)
def _null_law(procedure: Procedure, length: int, hurst: float, paths: int) -> Floats:
    """Return the sorted statistics of simulated paths under the null hypothesis."""
    # The final 1 makes these paths independent of those that calibrate the standard errors.
    seed = np.random.SeedSequence([SEED, length, 1])
    return np.sort(null_statistics(procedure, length, hurst, paths, seed))
