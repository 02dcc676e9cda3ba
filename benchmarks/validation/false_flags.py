"""Measure how often a cube cell is flagged on markets whose returns have no memory."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import lfilter

import monitor
from benchmarks.markets import leveraged_garch
from benchmarks.validation.evidence import (
    CELL_NAMES,
    FULL_HISTORY,
    last_cells,
    print_table,
    reference_folder,
    stream,
)
from benchmarks.validation.indices import index_closes
from monitor.kernels.compiled import Floats
from monitor.simulation import fbm_paths

PATHS = 4000
DAYS = FULL_HISTORY

# A market gives this many rows of daily returns.
Market = Callable[[np.random.Generator, int], Floats]


def jumps(rng: np.random.Generator, size: int) -> Floats:
    """Return returns with about five jumps a year, each five times an ordinary day's size."""
    shape = (size, DAYS)
    return rng.normal(size=shape) + (rng.random(shape) < 0.02) * rng.normal(0, 5, shape)


def rough_volatility(rng: np.random.Generator, size: int) -> Floats:
    volatility = np.exp(0.3 * monitor.fbm(0.1, DAYS, seed=rng, size=size))
    return volatility * rng.normal(size=(size, DAYS))


def volatility_break(rng: np.random.Generator, size: int) -> Floats:
    """Return returns whose volatility triples on some day of the longest window."""
    after = np.arange(DAYS) >= rng.integers(DAYS - 1008, DAYS, (size, 1))
    return rng.normal(size=(size, DAYS)) * np.where(after, 3, 1)


@cache
def _index_returns() -> list[Floats]:
    return [np.diff(np.log(closes)) for closes in index_closes(reference_folder()).values()]


def real_stretches(rng: np.random.Generator, size: int) -> Floats:
    """Return real returns. Each row starts on a random day of a random index."""
    stretches = []
    for index in rng.integers(len(_index_returns()), size=size):
        returns = _index_returns()[index]
        start = rng.integers(len(returns) - DAYS + 1)
        stretches.append(returns[start : start + DAYS])
    return np.array(stretches)


MARKETS: dict[str, Market] = {
    "Gaussian": lambda rng, size: rng.normal(size=(size, DAYS)),
    "Gaussian with drift": lambda rng, size: rng.normal(0.1, 1, (size, DAYS)),
    "Student t(4)": lambda rng, size: rng.standard_t(4, (size, DAYS)),
    "Student t(3)": lambda rng, size: rng.standard_t(3, (size, DAYS)),
    "skewed (exponential)": lambda rng, size: 1 - rng.exponential(size=(size, DAYS)),
    "jumps": jumps,
    "leveraged GARCH": lambda rng, size: leveraged_garch(rng, DAYS, size),
    "rough volatility": rough_volatility,
    "volatility triples": volatility_break,
    "real, shuffled": lambda rng, size: rng.permuted(real_stretches(rng, size), axis=1),
    "real, signs flipped": lambda rng, size: (
        real_stretches(rng, size) * rng.choice([-1, 1], (size, DAYS))
    ),
    "AR(1) of 0.1: short memory": lambda rng, size: lfilter(
        [1], [1, -0.1], rng.normal(size=(size, DAYS))
    ),
}


def flags(market: str, paths: int) -> tuple[Floats, Floats]:
    """Return the share of cells flagged and their mean H, each by `CELL_NAMES`."""
    cells = last_cells(MARKETS[market](stream("flags", market), paths).cumsum(axis=1))
    return np.nanmean(np.abs(cells["state"]), axis=0), np.nanmean(cells["hurst"], axis=0)


def row(market: str) -> list[str]:
    flagged, hurst = flags(market, PATHS)
    means = (f"{hurst[CELL_NAMES.index(name)]:.3f}" for name in ("paper 1008", "robust 1008"))
    return [market, *(f"{100 * share:.1f}" for share in flagged), " / ".join(means)]


def main() -> None:
    reference_folder()  # Fail at once, and not after minutes, if the folder is not set.
    header = ["returns", *CELL_NAMES, "mean H at 1008, paper / robust"]
    print_table("Percent flagged at the 5% level", header, map(row, MARKETS))
    warnings.simplefilter("ignore", monitor.MethodWarning)
    for length in (101, 160):
        walks = fbm_paths(0.5, length, 2 * PATHS, seed=7)
        flagged = np.mean([monitor.estimate(w, kind="path").state != "neutral" for w in walks])
        print(f"The paper reading flags {flagged:.1%} of random walks of {length} points")


if __name__ == "__main__":
    main()
