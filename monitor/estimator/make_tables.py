"""Write a calibration table that ships with the package.

Run `python -m monitor.estimator.make_tables gl-ks` (about 50 CPU minutes), or pass `likelihood`
(about two). New tables change the standard errors in users' stores, so raise
`monitor.cube.schema.METHOD_VERSION` when you change them.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from monitor.estimator import likelihood
from monitor.estimator.calibration import TABLE_FILE, TABLE_SCALES, simulate_node
from monitor.estimator.procedure import standard_procedure
from monitor.estimator.readings import DEFINITIONS
from monitor.estimator.tables import HURST_NODES, SEED
from monitor.inputs import shortest_length
from monitor.kernels.scores import UNSCORED, latest_scores
from monitor.simulation import fbm_paths

# The number of paths to simulate at each path length. The default windows get the most.
PATHS = {
    50: 3000,
    70: 3000,
    100: 3000,
    126: 3000,
    180: 3000,
    252: 8000,
    360: 3000,
    504: 8000,
    720: 3000,
    1008: 8000,
    1600: 2000,
    3200: 2000,
    8000: 2000,
}


def gl_ks_tables() -> dict[str, Any]:
    """Simulate the tables of the paper and robust readings, at each tabulated scale."""
    tables: dict[str, Any] = {}
    for scale in TABLE_SCALES:
        lengths = [length for length in PATHS if length >= shortest_length(scale)]
        tables[f"lengths_{scale}"] = np.array(lengths)
        for reading in (name for name, known in DEFINITIONS.items() if not known.own_fit):
            procedure = standard_procedure(reading, scale)
            nodes = [
                [simulate_node(procedure, length, hurst, PATHS[length]) for hurst in HURST_NODES]
                for length in lengths
            ]
            tables[f"{reading}_{scale}"] = np.array(nodes, dtype=np.float32)
    return tables


def likelihood_tables() -> dict[str, Any]:
    """Simulate the tables of the likelihood reading.

    A score depends only on earlier returns, so one long path serves for all shorter lengths too.
    """
    short, long = ([n for n in PATHS if (n > 1008) == longer] for longer in (False, True))
    nodes = [
        np.concatenate([_likelihood_node(hurst, short, 4000), _likelihood_node(hurst, long, 1000)])
        for hurst in HURST_NODES
    ]
    first, settled = np.array(nodes, dtype=np.float32).transpose(2, 1, 0, 3)
    return {"lengths": np.array(list(PATHS)), "first": first, "settled": settled}


def _likelihood_node(hurst: float, lengths: list[int], paths: int) -> Any:
    """Return the standard deviation and the mean of the uncorrected estimate, at one true H.

    There is a pair for each length and for each of two windows: one at the start of the series, and
    one after the warm-up.
    """
    starts = np.array([0, 2 * likelihood.WARM_UP_SCORES])
    ends = starts + np.array(lengths)[:, None] - 1
    fits = []
    seed = np.random.SeedSequence([SEED, lengths[-1]])
    for path in fbm_paths(hurst, int(ends.max()) + 1 + UNSCORED, paths, seed):
        scores = latest_scores(path, len(path))
        totals = likelihood.running_totals(scores, len(scores))
        fits.append(likelihood.likeliest(np.concatenate(totals[ends] - totals[starts])))
    return np.stack([np.std(fits, 0, ddof=1), np.mean(fits, 0)], -1).reshape(*ends.shape, 2)


if __name__ == "__main__":
    file, make = {
        "gl-ks": (TABLE_FILE, gl_ks_tables),
        "likelihood": (likelihood.TABLE_FILE, likelihood_tables),
    }[sys.argv[1]]
    np.savez_compressed(Path(__file__).with_name(file), **make())
