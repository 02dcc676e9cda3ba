"""Redraw the paper's three figures into docs/figures, and print their key numbers."""

import warnings
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

import monitor
from benchmarks.validation.evidence import LENGTHS, SCALE, print_table, stream
from monitor.kernels.compiled import Floats
from monitor.kernels.filtering import gamma_bound, rule_gamma
from monitor.theory.self_similarity import null_procedure, null_samples, null_statistics

FOLDER = Path(__file__).parents[2] / "docs" / "figures"
HURST = 0.7
TESTED = (0.45, 0.5, 0.55, 0.6, 0.64, 0.67, 0.7, 0.73, 0.76, 0.8, 0.85, 0.9, 0.95)
SCALES = (2, 3, 4, 5, 10, 20)
BURN_IN_ALPHA, BURN_IN_LENGTH = 0.5, 1000
GAMMAS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.575, 0.655, 0.725, 0.8, 0.875, 0.95)


def null_law(length: int, alpha: float | None, paths: int) -> Floats:
    procedure = null_procedure(HURST, SCALE, alpha, None, center=False)
    return np.sort(null_statistics(procedure, length, HURST, paths, stream("null law", length)))


def power(length: int, scale: int, tested: Sequence[float], paths: int) -> list[float]:
    """Return the share of paths with H = 0.7 on which each tested H is rejected at 5%."""
    fresh = monitor.fbm(HURST, length, seed=stream("power", length), size=paths)
    shares = []
    for hurst in tested:
        critical = monitor.self_similarity_test(
            fresh[0], hurst, kind="path", center=False, scale=scale, paths=2 * paths
        ).critical_values[0.05]
        procedure = null_procedure(hurst, scale, None, None, center=False)
        rejected = [null_samples(path, procedure).statistic_at(hurst) > critical for path in fresh]
        shares.append(float(np.mean(rejected)))
    return shares


def burn_in_sizes(gammas: Sequence[float], paths: int) -> dict[str, list[float]]:
    """Return the test's false rejection rate at each gamma, for each source of critical values."""
    any_path = monitor.fbm(HURST, BURN_IN_LENGTH, seed=0)

    def simulated(gamma: float) -> float:
        return monitor.self_similarity_test(
            any_path,
            HURST,
            kind="path",
            center=False,
            alpha=BURN_IN_ALPHA,
            gamma=gamma,
            paths=paths,
        ).critical_values[0.05]

    def from_kernel(gamma: float) -> float:
        law = monitor.limit_law(HURST, alpha=BURN_IN_ALPHA, gamma=gamma, n=BURN_IN_LENGTH)
        return law.critical_value(0.05)

    sources = {
        "simulated at the default gamma": lambda _: simulated(rule_gamma(BURN_IN_ALPHA, HURST)),
        "kernel without start-up error": from_kernel,
        "simulated at each gamma": simulated,
    }
    sizes: dict[str, list[float]] = {name: [] for name in sources}
    for gamma in gammas:
        procedure = null_procedure(HURST, SCALE, BURN_IN_ALPHA, gamma, center=False)
        statistics = null_statistics(procedure, BURN_IN_LENGTH, HURST, paths, stream("burn-in"))
        for name, critical in sources.items():
            sizes[name].append(float(np.mean(statistics > critical(gamma))))
    return sizes


def new_figure(panels: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure  # Tests use this module without the benchmarks extra.

    figure = Figure(figsize=(2.5 + 3.5 * panels, 3.6), layout="constrained")
    return figure, figure.subplots(1, panels, sharey=True)


def save(figure: Any, name: str) -> None:
    from PIL import Image

    for axes in figure.axes:
        axes.legend(frameon=False, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
    drawn = BytesIO()
    figure.savefig(drawn, dpi=100)
    FOLDER.mkdir(exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(128).save(FOLDER / name, optimize=True)


def draw_null_laws() -> None:
    figure, panels = new_figure(2)
    rows = []
    for axes, title, alpha in zip(panels, ("Unfiltered", "GL-KS"), (0.0, None), strict=True):
        laws = [null_law(length, alpha, 4000) for length in LENGTHS]
        for length, law in zip(LENGTHS, laws, strict=True):
            axes.plot(law, np.linspace(0, 1, len(law)), label=f"N = {length}")
        axes.set(title=f"{title}, H = {HURST}", xlabel="statistic, root-n scaled", xlim=(0, 10))
        rows.append([title, *(f"{np.quantile(law, 0.95):.2f}" for law in laws)])
    panels[0].set_ylabel("share of paths at or below")
    save(figure, "null_laws.png")
    print_table("95% points", ["N", *LENGTHS], rows)


def draw_power() -> None:
    figure, (left, right) = new_figure(2)
    cases = [(left, f"scale {scale}", 1000, scale) for scale in SCALES]
    cases += [(right, f"N = {length}", length, SCALE) for length in LENGTHS]
    curves = {case: power(*case, TESTED, 750) for case in {case[2:] for case in cases}}
    for axes, label, length, scale in cases:
        axes.plot(TESTED, curves[length, scale], marker=".", label=label)
    for axes, title in ((left, "N = 1000"), (right, f"scale {SCALE}")):
        axes.axvline(HURST, color="grey", linestyle="--", linewidth=0.8)
        axes.axhline(0.05, color="grey", linestyle="--", linewidth=0.8)
        axes.set(title=f"True H = {HURST}, {title}", xlabel="H tested", xlim=(0.43, 1.13))
        axes.set_xticks([0.5, 0.6, 0.7, 0.8, 0.9])
    left.set_ylabel("share rejected at 5%")
    save(figure, "power.png")
    rows = ([*case, *(f"{share:.2f}" for share in curves[case])] for case in sorted(curves))
    print_table("Power", ["N", "scale", *TESTED], rows)


def draw_burn_in() -> None:
    figure, axes = new_figure(1)
    sizes = burn_in_sizes(GAMMAS, 5000)
    for name, shares in sizes.items():
        axes.plot(GAMMAS, shares, marker=".", label=name)
    axes.axvline(gamma_bound(BURN_IN_ALPHA, HURST), color="grey", linewidth=0.8)
    axes.axhline(0.05, color="grey", linestyle="--", linewidth=0.8)
    title = f"Size by source of critical value, H = {HURST}, N = {BURN_IN_LENGTH}"
    axes.set(title=title, xlabel="gamma", ylabel="share rejected at 5%", ylim=(0, None))
    save(figure, "burn_in.png")
    rows = ([name, *(f"{100 * share:.1f}" for share in shares)] for name, shares in sizes.items())
    print_table("Percent rejected", ["gamma", *GAMMAS], rows)


def main() -> None:
    warnings.simplefilter("ignore", monitor.MethodWarning)  # The settings are bad on purpose.
    draw_null_laws()
    draw_burn_in()
    draw_power()


if __name__ == "__main__":
    main()
