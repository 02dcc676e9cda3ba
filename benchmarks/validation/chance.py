"""Check the stated shares of chance flags by simulation, and measure the false discovery rate."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

import monitor
from benchmarks.markets import leveraged_garch
from benchmarks.validation.evidence import FULL_HISTORY, SCALE, mean_and_error, print_table, stream
from monitor.cube.cells import Span, compute_cells, lookback
from monitor.cube.chance import SIGNIFICANT_Q, chance_in_regime, chance_of_warning, q_values
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import READINGS
from monitor.cube.warnings import assign_warnings
from monitor.kernels.compiled import Floats
from monitor.simulation import fbm_paths

RULES = (RegimeRule(), RegimeRule(1.96, 0, 1), RegimeRule(2, 1.5, 20))
MARKETS = 300
Share = tuple[float, float]  # A share and its standard error.


def simulated_regimes(
    window: int, rules: Sequence[RegimeRule], walks: int, days: int
) -> dict[tuple[str, RegimeRule], Share]:
    rng, shares = stream("chance", window), defaultdict(list)
    size = days + window + lookback([window], READINGS)
    for _ in range(walks):
        path = rng.normal(size=size).cumsum()
        cells = compute_cells(
            Span(path, np.arange(size), days + window, SCALE, (window,), 0.95, READINGS)
        )
        for rule in rules:
            assign_regimes(cells, rule)
            for reading, regimes in zip(READINGS, cells["regime"][-days:, 0].T, strict=True):
                shares[reading, rule].append(np.mean(regimes != 0))
    return {key: mean_and_error(found) for key, found in shares.items()}


def simulated_warnings(levels: Sequence[float], walks: int, days: int) -> dict[float, Share]:
    rng, shares = stream("chance of a warning"), defaultdict(list)
    for _ in range(walks):
        found = monitor.early_warning(rng.normal(size=FULL_HISTORY + days).cumsum(), kind="path")
        for level in levels:
            warned = assign_warnings(found.prob_persistent, found.prob_anti_persistent, level)
            shares[level].append(np.mean(warned[-days:] != 0))
    return {level: mean_and_error(found) for level, found in shares.items()}


def p_values(paths: Iterable[Floats]) -> Floats:
    """Return `p_brownian` of each path's last 1,008-day cell, by path and reading."""
    spans = (Span(p, np.arange(len(p)), 1, SCALE, (1008,), 0.95, READINGS) for p in paths)
    return np.array([compute_cells(span)["p_brownian"].ravel() for span in spans])


def false_discovery_rate(null: Floats, real: Floats, with_memory: int) -> tuple[float, float]:
    """Return the false discovery rate and the mean number of significant markets.

    Each simulated universe draws `with_memory` p-values from `real`, and the rest from `null`.
    """
    rng, found = stream("universes"), []
    for _ in range(4000):
        p = np.r_[rng.choice(real, with_memory), rng.choice(null, MARKETS - with_memory)]
        significant = q_values(p) <= SIGNIFICANT_Q
        found.append(
            (significant[with_memory:].sum() / max(1, significant.sum()), significant.sum())
        )
    false, count = np.mean(found, axis=0)
    return false, count


def print_false_discovery_rates() -> None:
    rng = stream("clear")
    real = p_values(fbm_paths(0.6, FULL_HISTORY, 3000, rng))
    markets = {
        "Gaussian": lambda: rng.normal(size=(1000, FULL_HISTORY)),
        "leveraged GARCH": lambda: leveraged_garch(rng, FULL_HISTORY, 1000),
    }
    counts = (0, 30, 90)
    for name, draw in markets.items():
        null = np.concatenate([p_values(draw().cumsum(axis=1)) for _ in range(30)])
        print_table(
            f"{MARKETS} markets, {name}: false discovery rate (count), by markets at H = 0.6",
            ["reading", *counts],
            (
                [
                    reading,
                    *(
                        "{:.1%} ({:.1f})".format(*false_discovery_rate(null[:, r], real[:, r], k))
                        for k in counts
                    ),
                ]
                for r, reading in enumerate(READINGS)
            ),
        )


def main() -> None:
    def percents(stated: float, share: float, error: float) -> list[str]:
        return [f"{100 * stated:.1f}", f"{100 * share:.1f} ({100 * error:.1f})"]

    print_table(
        "Percent of random walks in a regime",
        ["window", "reading", "rule", "stated", "simulated (se)"],
        (
            [window, reading, rule, *percents(chance_in_regime(window, reading, rule), *found)]
            for window in (180, 756, 1008, 1512)
            for (reading, rule), found in simulated_regimes(window, RULES, 40, 30 * window).items()
        ),
    )
    warned = simulated_warnings([0.62, 0.8, 0.9, 0.96], 200, 50_000)
    print_table(
        "Percent under a warning",
        ["warn_at", "stated", "simulated (se)"],
        ([level, *percents(chance_of_warning(level), *found)] for level, found in warned.items()),
    )
    print_false_discovery_rates()


if __name__ == "__main__":
    main()
