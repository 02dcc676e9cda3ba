"""Compare the limit laws and the asymptotic variance with simulations of fBm."""

from typing import NamedTuple

import numpy as np

import monitor
from benchmarks.validation.evidence import SCALE, print_table, stream
from monitor.estimator.procedure import minimise
from monitor.simulation import fbm_paths
from monitor.theory.self_similarity import null_procedure, null_samples

PATHS = 6000
LENGTH = 5000
HURSTS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.51, 0.7, 0.9)


class Routes(NamedTuple):
    simulated: float
    finite: float
    pure: float

    def cells(self, digits: int) -> list[str]:
        """Format a row: each theoretical figure, with its distance from the simulated one."""
        kernels = (f"{k:.{digits}f} ({self.simulated / k - 1:+.1%})" for k in self[1:])
        return [f"{self.simulated:.{digits}f}", *kernels]


def compare(hurst: float, length: int, paths: int) -> tuple[Routes, Routes]:
    """Return the statistic's 95% point, and the standard deviation of the estimate."""
    procedure = null_procedure(hurst, SCALE, None, None, center=False)
    statistics, estimates = [], []
    for path in fbm_paths(hurst, length, paths, stream("limits", hurst, length)):
        samples = null_samples(path, procedure)
        statistics.append(samples.statistic_at(hurst))
        estimates.append(minimise(samples).hurst)
    per_value = 1 / len(samples.unit) + 1 / len(samples.scaled)
    points = (monitor.limit_law(hurst, n=n).critical_value(0.05) for n in (length, None))
    spreads = (np.sqrt(monitor.asymptotic_variance(hurst, n=n) * per_value) for n in (length, None))
    return (
        Routes(float(np.quantile(statistics, 0.95)), *points),
        Routes(float(np.std(estimates, ddof=1)), *spreads),
    )


def main() -> None:
    routes = {hurst: compare(hurst, LENGTH, PATHS) for hurst in HURSTS}
    header = ["H", "simulated", "finite-N kernel", "pure limit"]
    points = ([hurst, *point.cells(3)] for hurst, (point, _) in routes.items())
    print_table(f"95% point at N = {LENGTH} (target: within 7% of finite N)", header, points)
    spreads = ([hurst, *spread.cells(4)] for hurst, (_, spread) in routes.items())
    print_table("Standard deviation of H", header, spreads)


if __name__ == "__main__":
    main()
