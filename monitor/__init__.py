"""The mathematics of the GL-KS Hurst estimator. No files, network or clock.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from monitor.errors import InputError, MethodWarning
from monitor.estimation import Estimate, estimate
from monitor.simulation import fbm
from monitor.windows import rolling

__all__ = ["Estimate", "InputError", "MethodWarning", "estimate", "fbm", "rolling"]
