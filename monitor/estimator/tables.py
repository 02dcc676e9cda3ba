"""Shipped simulations of fBm, by path length and true H. `make_tables` writes them."""

from functools import cache
from importlib import resources

import numpy as np

from monitor.kernels.compiled import Floats

SEED = 0x61_6B_73_CA_11_B0

# Closer together at the edges, where H is cut off, and at 1/2, where the adaptive rule switches.
HURST_NODES = np.array([10, 50, 100, 200, 300, 400, 450, 475, 500, 525, 550, 600, 700, 800, 900, 950, 990]) / 1000  # fmt: skip  # noqa: E501


@cache
def read_tables(name: str, package: str = "monitor.estimator") -> dict[str, Floats]:
    with (
        resources.files(package).joinpath(name).open("rb") as file,
        np.load(file) as data,
    ):
        return {key: data[key].astype(float) for key in data.files}


def at_length(table: Floats, lengths: Floats, length: int) -> Floats:
    """Interpolate a table in log length. Its first column is the spread of H.

    Past the longest, the spread falls as the root of the length.
    """
    table = table.copy()
    table[..., 0] *= np.sqrt(lengths[:, None] / length)
    place = float(np.interp(np.log(length), np.log(lengths), np.arange(len(lengths))))
    below = min(int(place), len(lengths) - 2)
    nodes: Floats = table[below] + (place - below) * (table[below + 1] - table[below])
    return nodes
