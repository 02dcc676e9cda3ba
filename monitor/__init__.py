"""The GL-KS Hurst estimator and its theory. This package uses no store, network or clock.

The names in `__all__` are the public interface. The modules that define them may change.
"""

from monitor.cube import accessor  # noqa: F401  Registers cube.glks.
from monitor.cube.early import Onset, early_warning, onset
from monitor.cube.rolling import rolling
from monitor.errors import InputError, MethodWarning
from monitor.estimator.criterion import DiameterFit, criterion_curve, fit_diameter, gl_filter
from monitor.estimator.estimation import Estimate, estimate
from monitor.realized import realized_variance
from monitor.simulation import fbm, simulate_bars
from monitor.theory.diagnostics import (
    AdfTest,
    FouFit,
    VarianceRatioTest,
    adf_test,
    fit_fou,
    variance_ratio_test,
)
from monitor.theory.limit_laws import LimitLaw, asymptotic_variance, limit_law
from monitor.theory.self_similarity import SelfSimilarityTest, self_similarity_test

__all__ = [
    "AdfTest",
    "DiameterFit",
    "Estimate",
    "FouFit",
    "InputError",
    "LimitLaw",
    "MethodWarning",
    "Onset",
    "SelfSimilarityTest",
    "VarianceRatioTest",
    "adf_test",
    "asymptotic_variance",
    "criterion_curve",
    "early_warning",
    "estimate",
    "fbm",
    "fit_diameter",
    "fit_fou",
    "gl_filter",
    "limit_law",
    "onset",
    "realized_variance",
    "rolling",
    "self_similarity_test",
    "simulate_bars",
    "variance_ratio_test",
]
