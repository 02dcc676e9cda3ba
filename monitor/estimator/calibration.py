"""Find a fit's standard error and `p_fit`, from exact fBm paths put through the same procedure.

For the cube's procedures at scales 10 and 20, the results are interpolated from tables that
`make_tables` writes. Any other procedure is simulated on first use, with a fixed seed. A node is
the result of the simulation at one true H.
"""

import threading
from functools import lru_cache

import numpy as np

from monitor.estimator.procedure import Procedure, fit_path, standard_procedure
from monitor.estimator.readings import DEFINITIONS
from monitor.estimator.tables import HURST_NODES, SEED, at_length, read_tables
from monitor.kernels.compiled import Floats, kernel
from monitor.kernels.ordering import count_below
from monitor.kernels.scores import UNSCORED, score_path
from monitor.simulation import fbm_paths

TABLE_FILE = "calibration_tables.npz"
TABLE_SCALES = (10, 20)

# For each tabulated quantile of the statistic, the share of paths that lie above it.
TAIL_SHARES = np.concatenate(
    [[1, 0.995, 0.99], np.arange(39, 2, -1) / 40, [0.06, 0.05, 0.04, 0.03, 0.02, 0.015, 0.01, 0.005, 0.0025, 0.001, 0.0005]]  # noqa: E501
)  # fmt: skip

_simulating = threading.Lock()


def simulate_node(procedure: Procedure, length: int, hurst: float, paths: int) -> Floats:
    """Return the standard deviation of H, then the quantiles of the statistic at the true H."""
    scored = DEFINITIONS[procedure.reading].scored
    estimates, statistics = [], []
    # Every H uses the same random numbers, so that the results vary smoothly with H.
    seed = np.random.SeedSequence([SEED, length])
    for path in fbm_paths(hurst, length + scored * UNSCORED, paths, seed):
        fit = fit_path(score_path(path) if scored else path, procedure)
        estimates.append(fit.hurst)
        statistics.append(fit.samples.statistic_at(hurst))
    return np.array([np.std(estimates, ddof=1), *np.quantile(statistics, 1 - TAIL_SHARES)])


@lru_cache(maxsize=256)
def _tabulated(procedure: Procedure, length: int) -> Floats:
    tables, scale = read_tables(TABLE_FILE), procedure.scale
    return at_length(tables[f"{procedure.reading}_{scale}"], tables[f"lengths_{scale}"], length)


@lru_cache(maxsize=4096)
def _simulated(procedure: Procedure, length: int, node: int) -> Floats:
    hurst = HURST_NODES[node]
    # To save time, simulate a shorter path and scale its standard error by 1 / sqrt(length). That
    # scaling fails if long memory remains after the filter, so the full length is used then.
    lowest_alpha = 0.0 if procedure.method == "ks" else procedure.alpha or 0.5
    shorter = (
        length if hurst - lowest_alpha > 0.5 else min(length, max(8000, 400 * procedure.scale))
    )
    row = simulate_node(procedure, shorter, hurst, int(np.clip(10_000_000 // shorter, 500, 2000)))
    row[0] *= np.sqrt(shorter / length)
    return row


def _nodes_around(procedure: Procedure, length: int, hurst: Floats) -> Floats:
    """Return a row for each of `HURST_NODES`. Rows that `hurst` does not need may be NaN."""
    standard = procedure == standard_procedure(procedure.reading, procedure.scale)
    if standard and procedure.scale in TABLE_SCALES:
        return _tabulated(procedure, length)
    nodes = np.full((len(HURST_NODES), 1 + len(TAIL_SHARES)), np.nan)
    above = np.unique(np.searchsorted(HURST_NODES, hurst).clip(1, len(HURST_NODES) - 1))
    with _simulating:  # A thread that needs the same node waits, and does not repeat the work.
        for node in np.union1d(above - 1, above):
            nodes[node] = _simulated(procedure, length, int(node))
    return nodes


@kernel
def _look_up(nodes: Floats, hurst: Floats, statistic: Floats) -> tuple[Floats, Floats]:
    """Interpolate each fit's standard error and `p_fit` between the two nodes around its H."""
    se, p_fit = np.empty(len(hurst)), np.empty(len(hurst))
    row = np.empty(nodes.shape[1])
    quantiles, last = row[1:], len(TAIL_SHARES) - 1
    for k in range(len(hurst)):
        above = min(max(count_below(HURST_NODES, len(HURST_NODES), hurst[k]), 1), len(nodes) - 1)
        low, high = HURST_NODES[above - 1], HURST_NODES[above]
        share = min(max((hurst[k] - low) / (high - low), 0.0), 1.0)
        for column in range(len(row)):
            row[column] = (1 - share) * nodes[above - 1, column] + share * nodes[above, column]
        se[k] = row[0]
        past = count_below(quantiles, len(quantiles), statistic[k])
        if past == 0 or past > last:
            p_fit[k] = TAIL_SHARES[min(past, last)]
        else:
            share = (statistic[k] - quantiles[past - 1]) / (quantiles[past] - quantiles[past - 1])
            p_fit[k] = (1 - share) * TAIL_SHARES[past - 1] + share * TAIL_SHARES[past]
    return se, p_fit


def calibrate(
    procedure: Procedure, length: int, hurst: Floats, statistic: Floats
) -> tuple[Floats, Floats]:
    """Return the standard error and `p_fit` of fits to paths of `length` points."""
    return _look_up(_nodes_around(procedure, length, hurst), hurst, statistic)
