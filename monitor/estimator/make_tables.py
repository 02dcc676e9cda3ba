"""Write the shipped calibration tables, in about 50 CPU minutes: run this module with `python -m`.

New tables change stored standard errors, so raise `monitor.cube.schema.METHOD_VERSION` with them.
"""

from pathlib import Path
from typing import Any, get_args

import numpy as np

from monitor.estimator.calibration import HURST_NODES, TABLE_FILE, TABLE_SCALES, simulate_node
from monitor.estimator.procedure import Reading, standard_procedure
from monitor.inputs import shortest_length

# Path length, and paths to simulate. The default windows get the most.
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


def make_tables() -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for scale in TABLE_SCALES:
        lengths = [length for length in PATHS if length >= shortest_length(scale)]
        tables[f"lengths_{scale}"] = np.array(lengths)
        for reading in get_args(Reading):
            procedure = standard_procedure(reading, scale)
            nodes = [
                [simulate_node(procedure, length, hurst, PATHS[length]) for hurst in HURST_NODES]
                for length in lengths
            ]
            tables[f"{reading}_{scale}"] = np.array(nodes, dtype=np.float32)
    return tables


if __name__ == "__main__":
    np.savez_compressed(Path(__file__).with_name(TABLE_FILE), **make_tables())
