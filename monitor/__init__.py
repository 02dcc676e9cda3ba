"""The mathematics of the GL-KS Hurst estimator. No files, network or clock.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from monitor import accessor  # noqa: F401  Registers cube.glks.
from monitor.criterion import DiameterFit, criterion_curve, fit_diameter, gl_filter
from monitor.diagnostics import AdfTest, VarianceRatioTest, adf_test, variance_ratio_test
from monitor.errors import InputError, MethodWarning
from monitor.estimation import Estimate, estimate
from monitor.fou import FouFit, fit_fou
from monitor.limits import LimitLaw, asymptotic_variance, limit_law
from monitor.self_similarity import SelfSimilarityTest, self_similarity_test
from monitor.simulation import fbm
from monitor.windows import rolling

__all__ = [
    "AdfTest",
    "DiameterFit",
    "Estimate",
    "FouFit",
    "InputError",
    "LimitLaw",
    "MethodWarning",
    "SelfSimilarityTest",
    "VarianceRatioTest",
    "adf_test",
    "asymptotic_variance",
    "criterion_curve",
    "estimate",
    "fbm",
    "fit_diameter",
    "fit_fou",
    "gl_filter",
    "limit_law",
    "rolling",
    "self_similarity_test",
    "variance_ratio_test",
]
