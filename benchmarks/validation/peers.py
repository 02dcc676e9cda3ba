"""Compare bias and RMSE with those of other Hurst estimators, on the same paths.

Needs the `benchmarks` extra, and `pip install --no-deps whittlehurst stochastic==0.6.0 tqdm`.
"""

import warnings
from collections.abc import Callable, Iterator

import antropy
import nolds
import numpy as np
import whittlehurst

import monitor
from benchmarks.markets import leveraged_garch
from benchmarks.validation.evidence import print_table, stream
from monitor.kernels.compiled import Floats

PATHS = 500
LENGTH = 1008

ESTIMATORS: dict[str, Callable[[Floats], float]] = {
    "paper": lambda path: monitor.estimate(path, kind="path").hurst,
    "robust": lambda path: monitor.estimate(path, kind="path", reading="robust").hurst,
    "likelihood": lambda path: monitor.estimate(path, kind="path", reading="likelihood").hurst,
    "Whittle": lambda path: whittlehurst.whittle(np.diff(path)),
    "DFA": lambda path: antropy.detrended_fluctuation(np.diff(path)),
    # Its default line fit is random, and so could not be repeated.
    "R/S": lambda path: nolds.hurst_rs(np.diff(path), fit="poly"),
}


def cases() -> Iterator[tuple[str, float, Floats]]:
    """Yield a name, the true H, and the paths."""
    rng = stream("peers")
    for hurst in (0.1, 0.3, 0.5, 0.7, 0.9):
        yield f"fBm {hurst}", hurst, monitor.fbm(hurst, LENGTH, seed=rng, size=PATHS)
    yield "Student t(3)", 0.5, rng.standard_t(3, (PATHS, LENGTH)).cumsum(axis=1)
    yield "leveraged GARCH", 0.5, leveraged_garch(rng, LENGTH, PATHS).cumsum(axis=1)
    paths = monitor.fbm(0.7, LENGTH, seed=rng, size=PATHS)
    misprints = (rng.random(paths.shape) < 0.005) * rng.normal(0, 10, paths.shape)
    yield "fBm 0.7, 0.5% bad closes", 0.7, paths + misprints


def row(name: str, hurst: float, paths: Floats) -> list[str]:
    errors = np.array([[fit(path) for fit in ESTIMATORS.values()] for path in paths]) - hurst
    bias, rmse = errors.mean(axis=0), np.sqrt(np.mean(errors**2, axis=0))
    return [name, *(f"{b:+.3f}, {r:.3f}" for b, r in zip(bias, rmse, strict=True))]


def main() -> None:
    warnings.simplefilter("ignore", monitor.MethodWarning)  # Fits at the edge count too.
    rows = (row(*case) for case in cases())
    print_table(f"Bias and RMSE at N = {LENGTH}", ["paths", *ESTIMATORS], rows)


if __name__ == "__main__":
    main()
