"""Reproduce the paper's accuracy table.

It is measured with the paper's settings, which use the true H, and with the adaptive rule, which
does not know it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.validation.evidence import SCALE, print_table, reference_folder, stream
from monitor.estimator.procedure import Procedure, fit_path
from monitor.kernels.compiled import Floats
from monitor.simulation import fbm_paths
from monitor.theory.self_similarity import null_procedure

PATHS = 5000
SETTINGS = ("paper's settings", "adaptive", "adaptive, centred")


def errors(hurst: float, length: int, paths: int) -> tuple[Floats, tuple[int, int]]:
    """Return the errors by path and `SETTINGS`, and n_eff and m_eff with the paper's settings."""
    length += hurst > 0.5  # The paper's filtered paths have one more point than its N.
    known = null_procedure(hurst, SCALE, None, None, center=False)
    procedures = (known, replace(Procedure(SCALE), center=False), Procedure(SCALE))
    estimates = []
    for path in fbm_paths(hurst, length, paths, stream("accuracy", hurst, length)):
        fits = [fit_path(path, procedure) for procedure in procedures]
        estimates.append([fit.hurst for fit in fits])
    return np.array(estimates) - hurst, (len(fits[0].samples.unit), len(fits[0].samples.scaled))


def main() -> None:
    paper = pd.read_csv(reference_folder() / "paper" / "accuracy.tsv", sep="\t")
    results = [errors(row.H, row.N, PATHS) for row in paper.itertuples()]
    bias = np.array([found.mean(axis=0) for found, _ in results])
    spread = np.array([found.std(axis=0, ddof=1) for found, _ in results])
    print_table(
        "Bias and standard deviation",
        ["H", "N", "paper", *SETTINGS],
        (
            [f"{row.H:.2f}", row.N]
            + [f"{b:+.4f}, {s:.4f}" for b, s in [(row.bias, row.std), *np.c_[bias[k], spread[k]]]]
            for k, row in enumerate(paper.itertuples())
        ),
    )
    sizes = np.array([found for _, found in results]) == paper[["n_eff", "m_eff"]].to_numpy()
    excess = spread / paper[["std"]].to_numpy() - 1
    print(f"\nRows with the paper's n_eff and m_eff: {sizes.all(axis=1).sum()} of {len(paper)}")
    print(f"Largest gap to the paper's bias: {np.abs(bias[:, 0] - paper.bias).max():.4f}")
    for k, name in enumerate(SETTINGS):
        print(
            f"{name}: largest bias {np.abs(bias[:, k]).max():.4f}, standard deviation "
            f"{excess[:, k].min():+.1%} to {excess[:, k].max():+.1%} of the paper's"
        )


if __name__ == "__main__":
    main()
