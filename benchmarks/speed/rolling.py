"""Compare the cost of one full window fit with other libraries' point estimates of H.

`fits` has the comparison with antropy, which is the fastest of them.
"""

import re
from dataclasses import replace

import numba
import numpy as np
import whittlehurst
from arch.unitroot import VarianceRatio
from scipy.stats import ks_2samp

import monitor
from benchmarks.speed.timing import cost_of
from monitor.cube.cells import Span, compute_cells
from monitor.cube.schema import DEFAULT_WINDOWS
from monitor.estimator.procedure import draw_samples
from monitor.kernels import distance, evidence, filtering, scores, sliding

DAYS, WINDOW = 20_000, 1008


def best_of(repeats, action):
    return min(cost_of(action).seconds for _ in range(repeats))


def hot_loops():
    v = np.arange(100.0)
    matched = distance._match_ranks(v, 100)
    return {
        "screen ranks": (distance._widest_gap, v, v, matched, 1.0, 99, distance.no_hint()),
        "filter": (filtering._filter_directly, v, v, 1),
        "slide and centre": (sliding._unfiltered, np.zeros(101), v.copy(), 0.0, 0.0, 0.0),
        "rank for scores": (scores._normal_scores, v, 0, scores._normal_quantiles()),
        "weigh volatility": (scores._divide_by_volatility, v, 20),
        "filter beliefs": (evidence.side_beliefs, np.ones((4, 100)), 100),
    }


def papers_recipe(path):
    """Do only the unfiltered fit, as the paper describes it: one KS test for each grid point."""
    x, y, *_ = draw_samples(path, 20, center=True)
    return np.argmin([ks_2samp(x, 20**-t * y, method="asymp").statistic for t in distance.GRID])


def peer_seconds(path):
    windows = [path[start : start + WINDOW] for start in range(0, DAYS - WINDOW, 200)]
    returns = [np.diff(window) for window in windows]
    peers = {
        "whittlehurst": (whittlehurst.whittle, returns[:20]),
        "arch variance ratio": (lambda window: VarianceRatio(window, 20).stat, windows),
        "scipy ks_2samp loop": (papers_recipe, windows[:1]),
    }
    return {
        name: best_of(5, lambda f=peer, i=inputs: list(map(f, i))) / len(inputs)
        for name, (peer, inputs) in peers.items()
    }


def our_seconds(path, readings):
    def roll():
        return monitor.rolling(path, kind="path", windows=[WINDOW], readings=readings, workers=1)

    return best_of(5, roll) / int(roll().hurst.count())


def vector_instructions(kernel, arguments):
    """Count each hot loop's vector instructions. A cached kernel has no assembly to inspect."""
    fresh = numba.njit(kernel.py_func, error_model="numpy")
    fresh(*arguments)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    return len(
        re.findall(
            r"v(?:add|sub|mul|cmp\w*)pd.*[yz]mm|vpcmp\w*w.*[yz]mm|f(?:add|sub|mul|cm\w+).*\.2d",
            assembly,
        )
    )


def warnings_share():
    """Return the warnings' processor time divided by the cells', in a default backfill."""
    path = monitor.fbm(0.5, DAYS, seed=1)
    cells = Span(path, np.arange(DAYS), DAYS, 20, DEFAULT_WINDOWS, 0.95)
    warnings = replace(cells, windows=(), readings=(), warnings=True)  # Scoring included.
    seconds = [
        min(cost_of(lambda span=span: compute_cells(span)).cpu_seconds for _ in range(5))
        for span in (warnings, cells)
    ]
    return seconds[0] / seconds[1]


def main():
    print(f"Warnings add at most {warnings_share():.1%} to a default backfill's kernels")
    for hurst in (0.5, 0.6):
        path = monitor.fbm(hurst, DAYS, seed=1)
        ours = our_seconds(path, ["paper", "robust"])
        print(f"H = {hurst}: {ours * 1e6:.1f} us per date and reading")
        for reading in ("paper", "robust", "likelihood"):
            print(f"  {reading} alone: {our_seconds(path, [reading]) * 1e6:.1f} us")
        for name, seconds in peer_seconds(path).items():
            print(f"  {name}: {seconds * 1e6:.0f} us, {seconds / ours:.1f} times ours")
    for name, (kernel, *arguments) in hot_loops().items():
        print(f"{name}: {vector_instructions(kernel, arguments)} vector instructions")


if __name__ == "__main__":
    main()
