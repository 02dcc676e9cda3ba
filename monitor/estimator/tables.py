"""Read the shipped tables of fBm simulations, which `make_tables` writes.

A table is indexed by path length and by the true H.
"""

from functools import cache
from importlib import resources

import numpy as np

from monitor.kernels.compiled import Floats

SEED = 0x61_6B_73_CA_11_B0

# The true values of H in a table. They are closer together where the results change fastest: near 0
# and 1, where the grid cuts the estimate off, and near 1/2, where the adaptive method switches.
HURST_NODES = np.array([10, 50, 100, 200, 300, 400, 450, 475, 500, 525, 550, 600, 700, 800, 900, 950, 990]) / 1000  # fmt: skip  # noqa: E501


@cache
def read_tables(name: str, package: str = "monitor.estimator") -> dict[str, Floats]:
    """Return the arrays of an .npz file that ships in `package`."""
    with (
        resources.files(package).joinpath(name).open("rb") as file,
        np.load(file) as data,
    ):
        return {key: data[key].astype(float) for key in data.files}


def at_length(table: Floats, lengths: Floats, length: int) -> Floats:
    """Interpolate a table to a path length, linearly in the log of the length.

    The table's first column is the standard deviation of H. Beyond the longest tabulated length, it
    falls as 1 / sqrt(length).
    """
    table = table.copy()
    table[..., 0] *= np.sqrt(lengths[:, None] / length)
    place = float(np.interp(np.log(length), np.log(lengths), np.arange(len(lengths))))
    below = min(int(place), len(lengths) - 2)
    nodes: Floats = table[below] + (place - below) * (table[below + 1] - table[below])
    return nodes
