"""Measure how often the 95% interval of a cube cell contains the true H of fBm."""

import numpy as np

from benchmarks.validation.evidence import (
    CELL_NAMES,
    FULL_HISTORY,
    SCALE,
    last_cells,
    print_table,
    stream,
)
from benchmarks.validation.false_flags import MARKETS
from monitor.cube.cells import Span, compute_cells
from monitor.kernels.compiled import Floats
from monitor.simulation import fbm_paths

PATHS = 4000
HURSTS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
LIKELIHOOD_CASES = (0.3, 0.5, 0.7, "Student t(3)", "leveraged GARCH")


def measure(hurst: float, paths: int) -> tuple[Floats, Floats, Floats]:
    """Return the coverage, the bias and the share not called neutral, each by `CELL_NAMES`."""
    cells = last_cells(fbm_paths(hurst, FULL_HISTORY, paths, stream("coverage", hurst)))
    covered = (cells["ci_low"] <= hurst) & (hurst <= cells["ci_high"])
    bias = cells["hurst"].mean(axis=0) - hurst
    return covered.mean(axis=0), bias, np.abs(cells["state"]).mean(axis=0)


def likelihood_errors(case: float | str, count: int) -> tuple[float, float]:
    """Return the RMSE and coverage of the likelihood reading's 1,008-day cell."""
    rng, hurst = stream("likelihood", case), 0.5 if isinstance(case, str) else case
    if isinstance(case, str):
        paths = MARKETS[case](rng, count).cumsum(axis=1)
    else:
        paths = fbm_paths(hurst, FULL_HISTORY, count, rng)
    spans = (Span(p, np.arange(len(p)), 1, SCALE, (1008,), 0.95, ("likelihood",)) for p in paths)
    found, low, high = np.transpose(
        [
            [cells[name].item() for name in ("hurst", "ci_low", "ci_high")]
            for cells in map(compute_cells, spans)
        ]
    )
    return np.sqrt(np.mean((found - hurst) ** 2)), np.mean((low <= hurst) & (hurst <= high))


def main() -> None:
    print_table(
        "The likelihood reading at 1,008 days",
        ["paths", "RMSE, coverage"],
        (
            [case, "{:.4f}, {:.1%}".format(*likelihood_errors(case, PATHS))]
            for case in LIKELIHOOD_CASES
        ),
    )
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
