"""How often the 95% interval of a cube cell holds the true H of fBm."""

import numpy as np

from benchmarks.evidence import CELL_NAMES, FULL_HISTORY, last_cells, print_table, stream
from monitor.kernels.compiled import Floats
from monitor.simulation import fbm_paths

PATHS = 4000
HURSTS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def measure(hurst: float, paths: int) -> tuple[Floats, Floats, Floats]:
    """Return the coverage, the bias and the share not called neutral, each by `CELL_NAMES`."""
    cells = last_cells(fbm_paths(hurst, FULL_HISTORY, paths, stream("coverage", hurst)))
    covered = (cells["ci_low"] <= hurst) & (hurst <= cells["ci_high"])
    bias = cells["hurst"].mean(axis=0) - hurst
    return covered.mean(axis=0), bias, np.abs(cells["state"]).mean(axis=0)


def main() -> None:
    results = {hurst: measure(hurst, PATHS) for hurst in HURSTS}
    print_table(
        "Percent covered, with the bias in brackets",
        ["H", *CELL_NAMES],
        (
            [hurst, *(f"{100 * c:.1f} ({b:+.3f})" for c, b in zip(covered, bias, strict=True))]
            for hurst, (covered, bias, _) in results.items()
        ),
    )
    print_table(
        "Percent not called neutral",
        ["H", *CELL_NAMES],
        ([h, *(f"{100 * share:.0f}" for share in results[h][2])] for h in (0.3, 0.4, 0.6, 0.7)),
    )


if __name__ == "__main__":
    main()
