"""Reproduce the paper's two size tables, which show how often a true H is rejected."""

import numpy as np

import monitor
from benchmarks.validation.evidence import LENGTHS, SCALE, print_table, stream
from monitor.kernels.compiled import Floats
from monitor.theory.self_similarity import null_procedure, null_statistics

PATHS = 10_000
LEVELS = np.array([0.01, 0.05, 0.1])
SHORT_MEMORY = (0.1, 0.2, 0.3, 0.4, 0.5)
LONG_MEMORY = (0.51, 0.7, 0.9)
# The paper's unfiltered rejections, in percent at the 5% level, by H and length.
PAPER_UNFILTERED = {
    0.51: (17.48, 19.75, 20.54, 22.10, 21.39),
    0.7: (24.26, 19.30, 16.95, 14.36, 9.45),
    0.9: (76.95, 58.91, 43.78, 31.33, 16.27),
}


def rejections(hurst: float, length: int, paths: int) -> Floats:
    """Return the share of new paths that the test rejects. As many other paths calibrate it."""
    length += hurst > 0.5  # The paper's filtered paths have one more point than its N.
    any_path = monitor.fbm(hurst, length, seed=0)
    test = monitor.self_similarity_test(any_path, hurst, kind="path", center=False, paths=paths)
    procedure = null_procedure(hurst, SCALE, None, None, center=False)
    statistics = null_statistics(procedure, length, hurst, paths, stream("size", hurst, length))
    return np.array([np.mean(statistics > test.critical_values[level]) for level in LEVELS])


def standard_errors_off(shares: Floats, paths: int) -> Floats:
    """Return how far the rejection rates are from their levels, in standard errors.

    The new paths and the calibration each contribute a binomial error.
    """
    return (shares - LEVELS) / np.sqrt(2 * LEVELS * (1 - LEVELS) / paths)


def unfiltered_rejections(hurst: float, length: int, paths: int) -> Floats:
    """Return the shares that the long-memory law rejects, in the limit and then at finite N."""
    procedure = null_procedure(hurst, SCALE, 0.0, None, center=False)
    n, m = length - 1, length - SCALE
    statistics = null_statistics(procedure, length, hurst, paths, stream("plain", hurst, length))
    shares = []
    for law in (monitor.limit_law(hurst, alpha=0), monitor.limit_law(hurst, alpha=0, n=length)):
        normalised = statistics * law.statistic(np.sqrt(1 / n + 1 / m), n, m)
        shares.append([np.mean(normalised > law.critical_value(level)) for level in LEVELS])
    return np.array(shares)


def percents(shares: Floats) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def main() -> None:
    for title, hursts in (("Short memory, unfiltered", SHORT_MEMORY), ("GL-KS", LONG_MEMORY)):
        shares = np.array([[rejections(h, length, PATHS) for h in hursts] for length in LENGTHS])
        print_table(
            f"{title}: percent rejected at the 1 / 5 / 10% levels",
            ["N", *(f"H = {h}" for h in hursts)],
            ([length, *map(percents, row)] for length, row in zip(LENGTHS, shares, strict=True)),
        )
        worst = np.abs(standard_errors_off(shares, PATHS)).max()
        print(f"\nWorst of {shares.size} cells: {worst:.2f} standard errors (target: 4)")
    print_table(
        "Unfiltered, judged by the long-memory law: percent rejected at the 1 / 5 / 10% levels",
        ["H", "N", "pure limit", "finite-N variance", "paper at 5%"],
        (
            [h, length, *map(percents, unfiltered_rejections(h, length, PATHS)), f"{paper:.1f}"]
            for h in LONG_MEMORY
            for length, paper in zip(LENGTHS, PAPER_UNFILTERED[h], strict=True)
        ),
    )


if __name__ == "__main__":
    main()
