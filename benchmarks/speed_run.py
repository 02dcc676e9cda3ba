"""What a run costs beyond its kernels, how it gains from workers, and what a night costs."""

import os
import shutil
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import store
from benchmarks.timing import best_of, cost_of, cost_of_command
from monitor.cube.schema import DEFAULT_WINDOWS
from monitor.kernels.distance import rescaling_factors
from monitor.kernels.scores import score_path
from monitor.kernels.sliding import sweep
from tests.markets import closes
from tests.project import Project

REPEATS = 3
WINDOWS = list(DEFAULT_WINDOWS)


def run_kernels(paths, threads):
    def fit(path, window, adaptive):
        sweep(path, window, 20, rescaling_factors(20), adaptive)

    with ThreadPoolExecutor(threads) as pool:
        for path, scored in zip(paths, pool.map(score_path, paths), strict=True):
            for window in WINDOWS:
                pool.submit(fit, path, window, True)
                pool.submit(fit, scored, window, False)


def backfill(project, workers):
    """In this process, so that start-up is left out."""
    shutil.rmtree(project.store, ignore_errors=True)
    return cost_of(project.configure(compute={"workers": workers}).run)


def compare_backfills(title, project, paths):
    rounds = [
        (
            cost_of(lambda: run_kernels(paths, 1)),
            cost_of(lambda: run_kernels(paths, 2)),
            backfill(project, 1),
            backfill(project, 2),
        )
        for _ in range(REPEATS)
    ]
    kernels, paired, one, two = map(min, zip(*rounds, strict=True))
    print(
        f"{title}: kernels {kernels.seconds:.1f} s; one worker {one.seconds:.1f} s "
        f"({one.seconds / kernels.seconds:.2f} times the kernels, "
        f"{one.cpu_seconds / kernels.cpu_seconds:.2f} in CPU time); "
        f"two workers {two.seconds:.1f} s ({one.seconds / two.seconds:.2f} times as fast, "
        f"where the bare kernels gain {kernels.seconds / paired.seconds:.2f})"
    )


def compare_nights(folder):
    projects, nights = {}, closes(2520, start="2015-01-01").index[-6:]
    for days in (2520, 25_200):
        project = projects[days] = Project(folder / str(days), windows=WINDOWS)
        start = np.busday_offset(nights[-1].date(), 1 - days)
        for seed in range(35):
            project.write(f"M{seed}", closes(days, seed=seed, start=start), calendar="XNYS")
        project.run(nights[0])
    for title, settings in (("no report", {}), ("with the report", {"report": "report.html"})):
        seconds = {days: [] for days in projects}
        for project in projects.values():
            shutil.copytree(project.store, project.folder / title)
            project.configure(store=title, **settings)
        for night in nights[1:]:
            for days, project in projects.items():
                cost, _ = cost_of_command(
                    "run", "--config", project.config, "--as-of", night.date()
                )
                seconds[days].append(cost.seconds)
        short, long = map(statistics.median, seconds.values())
        print(
            f"a night for 35 markets, {title}: {short:.1f} s with 10 years, "
            f"{long:.1f} s with 100 ({long / short:.2f} times)"
        )
        for project in projects.values():
            project.configure(store="data")


def check_start_up(folder):
    print(f"glks --help: {best_of(5, lambda: cost_of_command('--help')):.2f} s")
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    for attempt in ("first", "second"):
        cost, output = cost_of_command("demo", folder / attempt, **cache)
        print(
            f"{attempt} demo: {cost.seconds:.1f} s, {output.count('data saved')} kernels compiled"
        )


def main():
    files = sorted(Path(os.environ["GLKS_REFERENCE_DATA"], "prices").glob("*.csv"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        markets = {file.stem: {"file": str(file)} for file in files}
        paths = [np.log(store.read_prices(file).to_numpy().ravel()) for file in files]
        real = Project(folder / "real", windows=WINDOWS, markets=markets)
        compare_backfills(f"{len(files)} real indices", real, paths)
        series = closes(25_000, start="1920-01-01")
        long = Project(folder / "long", windows=WINDOWS).write("M", series)
        compare_backfills("one market of 25,000 days", long, [np.log(series.to_numpy())])
        compare_nights(folder)
        check_start_up(folder)


if __name__ == "__main__":
    main()
