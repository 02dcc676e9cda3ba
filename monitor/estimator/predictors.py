"""Linear predictors of the next value of fractional Gaussian noise."""

from functools import cache

import numpy as np
from scipy.linalg import solve_toeplitz

from monitor.kernels.compiled import Floats
from monitor.kernels.evidence import LAGS
from monitor.simulation import noise_covariance


@cache
def predictor_weights(hursts: tuple[float, ...]) -> Floats:
    """Return for each H the best linear predictor's weights, divided by its error variance."""
    rows = []
    for hurst in hursts:
        covariance = noise_covariance(hurst, np.arange(LAGS + 1.0))
        weights = solve_toeplitz(covariance[:-1], covariance[1:])
        rows.append(weights / (1 - weights @ covariance[1:]))
    # Rounding to float32 makes machines agree even if their linear algebra differs in the last
    # bits.
    return np.array(rows, dtype=np.float32).astype(float)
