"""What share of markets chance alone would flag, and q-values for testing many markets."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.special import ndtr

from monitor.cube.regimes import RegimeRule
from monitor.estimator.tables import SEED, read_tables
from monitor.kernels.compiled import Floats

SIGNIFICANT_Q = 0.05  # A market is significant at this q-value or less.

# The table holds measurements of Gaussian random walks at these points. A lag of 1 is one window.
TABLE_FILE = "chance_tables.npz"
WINDOWS = (100, 126, 180, 252, 504, 1008)
LAGS = np.r_[0, np.geomspace(1 / 1024, 1 / 8, 15), np.linspace(0.2, 1, 9)]
SHARES = ndtr(np.linspace(-4, 4, 33))
WARN_ATS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.997, 0.999)

_SIMULATED_SERIES, _SIMULATED_DAYS = 32, 2**16


def q_values(p: ArrayLike) -> Floats:
    """Return the Benjamini-Hochberg value of each p-value. NaN stays NaN, and is not counted.

    >>> q_values([0.01, np.nan, 0.04, 0.5]).round(2).tolist()
    [0.03, nan, 0.06, 0.5]
    """
    # SciPy has this in scipy.stats, but importing that takes longer than all of `glks status`.
    values = np.asarray(p, float)
    flat = values.ravel()
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    scaled = flat[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(flat), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(values.shape)


def chance_of_warning(warn_at: float) -> float:
    """Return the share of random walks that are under a warning on a given day."""
    warned = read_tables(TABLE_FILE, "monitor.cube")["warned"]
    return float(np.interp(warn_at, [*WARN_ATS, 1], [*warned, 0]))


@lru_cache(maxsize=64)
def chance_in_regime(window: int, reading: str, rule: RegimeRule) -> float:
    """Return the share of Gaussian random walks that are in a regime on a given day.

    Fitting enough random walks would take minutes. Instead, the rule is applied to a simulated
    series with the distribution and autocorrelation that were measured for their z.
    """
    # In a window longer than any measured, z behaves the same but moves more slowly. That is
    # equivalent to the longest measured window with fewer days to confirm.
    days = max(1, round(rule.confirm_days * min(1, WINDOWS[-1] / window)))
    z = _simulated_z(min(window, WINDOWS[-1]), reading)
    return sum(
        _share_in_regime(_in_a_row(side >= rule.enter, days), _in_a_row(side <= rule.leave, days))
        for side in (z, -z)
    )


def _simulated_z(window: int, reading: str) -> Floats:
    """Return a seeded series that behaves like (H - 1/2) / se of a random walk, day by day."""
    tables = read_tables(TABLE_FILE, "monitor.cube")
    quantiles, correlations = (
        [np.interp(np.log(window), np.log(WINDOWS), column) for column in tables[name].T]
        for name in (f"{reading}_quantiles", f"{reading}_correlations")
    )
    covariance = np.interp(
        np.arange(_SIMULATED_DAYS // 2 + 1) / window, LAGS, [*correlations[:-1], 0]
    )
    amplitude = np.sqrt(fft.dct(covariance, type=1).clip(0)).astype(np.float32)
    draws = np.random.default_rng(SEED).standard_normal(
        (_SIMULATED_SERIES, 2 * len(amplitude)), np.float32
    )
    normal = fft.irfft(amplitude * draws.view(np.complex64)).ravel()
    # Mapping the sample's own quantiles to the measured ones also removes most sampling error.
    sample = np.sort(normal[::7])
    z: Floats = np.interp(normal, sample[(SHARES * len(sample)).astype(int)], quantiles)
    return z


def _in_a_row(met: NDArray[np.bool_], days: int) -> Any:
    """Mark each day on which a condition has been met for `days` days in a row."""
    run = 1
    while run < days:
        step = min(run, days - run)
        met, run = met & np.roll(met, step), run + step
    return met


def _share_in_regime(enters: NDArray[np.bool_], leaves: NDArray[np.bool_]) -> float:
    """Return the share of days on which the latest event was an entry."""
    events = np.flatnonzero(enters | leaves)
    return float(np.diff(events, append=len(enters))[enters[events]].sum() / len(enters))
