"""Write the tables that chance.py reads. Run it with `python -m`; it takes about five minutes."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from monitor.cube.cells import Span, compute_cells, lookback
from monitor.cube.chance import DEVIATES, LAGS, TABLE_FILE, WARN_ATS, WINDOWS, simulate_regimes
from monitor.cube.regimes import RegimeRule
from monitor.cube.schema import LEVEL, READINGS
from monitor.cube.warnings import assign_warnings
from monitor.estimator.tables import SEED
from monitor.inputs import DEFAULT_SCALES

WALKS, DAYS = 50, 100_000
WARNING_WALKS = 300


def _walk(rng: np.random.Generator, windows: tuple[int, ...]) -> dict[str, Any]:
    size = DAYS + lookback(WINDOWS, READINGS)
    path, scale = rng.normal(size=size).cumsum(), DEFAULT_SCALES["price"]
    span = Span(path, np.arange(size), DAYS, scale, windows, LEVEL, READINGS, not windows)
    return compute_cells(span)


def make_tables() -> dict[str, Any]:
    rng = np.random.default_rng([SEED, 2])
    walks = (_walk(rng, WINDOWS) for _ in range(WALKS))
    z = np.array([(cells["hurst"] - 0.5) / cells["se"] for cells in walks])
    tables: dict[str, Any] = {}
    for r, reading in enumerate(READINGS):
        tables[f"{reading}_quantiles"] = np.quantile(z[..., r], ndtr(DEVIATES), axis=(0, 1)).T
        tables[f"{reading}_correlations"] = [
            _correlations(z[..., w, r], window) for w, window in enumerate(WINDOWS)
        ]
    warned = []
    for cells in (_walk(rng, ()) for _ in range(WARNING_WALKS)):
        sides = cells["prob_persistent"], cells["prob_anti_persistent"]
        warned.append([np.mean(assign_warnings(*sides, level) != 0) for level in WARN_ATS])
    tables["warned"] = np.mean(warned, axis=0)
    return with_regimes({name: np.array(table, np.float32) for name, table in tables.items()})


def with_regimes(tables: dict[str, Any]) -> dict[str, Any]:
    """Add the chance of a regime under the default rule, so that readers need not simulate it."""
    as_read = {name: table.astype(float) for name, table in tables.items()}
    return tables | {
        f"{reading}_in_regime": [
            simulate_regimes(as_read, w, reading, RegimeRule()) for w in WINDOWS
        ]
        for reading in READINGS
    }


def _correlations(z: Any, window: int) -> Any:
    """Return the autocorrelation of the normal scores of z, at `LAGS` windows."""
    normal = ndtri((rankdata(z).reshape(z.shape) - 0.5) / z.size)
    days = np.unique(np.ceil(LAGS[1:] * window).astype(int))
    apart = [np.mean((normal[:, lag:] - normal[:, :-lag]) ** 2) / 2 for lag in days]
    return 1 - np.interp(LAGS * window, [0, *days], [0, *apart])


if __name__ == "__main__":
    np.savez_compressed(Path(__file__).with_name(TABLE_FILE), **make_tables())
