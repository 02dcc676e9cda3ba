"""Backfill, one night, and reads, for 200 and for 2,000 markets of ten years."""

import tempfile
from pathlib import Path

import store
from benchmarks.timing import cost_of, cost_of_command
from monitor.cube.cells import compile_kernels
from monitor.cube.schema import DEFAULT_WINDOWS
from tests.markets import closes
from tests.project import Project

DAYS = 2520


def measure(folder, count):
    markets = {f"M{number:04}": {"file": f"{number}.csv"} for number in range(count)}
    project = Project(folder, windows=list(DEFAULT_WINDOWS), markets=markets)
    for number in range(count):
        series = closes(DAYS, seed=number)
        series.to_csv(folder / f"{number}.csv")
    backfill, night = (
        cost_of_command("run", "--config", project.config, "--as-of", day.date())[0]
        for day in series.index[-2:]
    )
    size = sum(path.stat().st_size for path in project.store.rglob("*")) / 1e6
    print(
        f"{count} markets: backfill {backfill.seconds:.0f} s "
        f"({backfill.seconds / count * 1000:.0f} ms a market) in {backfill.megabytes:.0f} MB; "
        f"a night {night.seconds:.1f} s ({night.cpu_seconds:.1f} s of CPU) in "
        f"{night.megabytes:.0f} MB; store {size:.0f} MB"
    )
    slices = {"one market's history": {"market": "M0123"}, "one day": {"date": series.index[-300]}}
    for title, where in slices.items():
        one, every = (
            cost_of(lambda n=names, w=where: store.open_cube(project.store)[n].sel(w).load())
            for names in (["hurst"], list(store.open_cube(project.store).data_vars))
        )
        print(f"  {title}: hurst {one.seconds:.2f} s, all variables {every.seconds:.2f} s")
    return backfill.seconds / count


def main():
    compile_kernels()
    with tempfile.TemporaryDirectory() as name:
        small, large = (measure(Path(name, str(count)), count) for count in (200, 2000))
    print(f"time per market at 2,000 is {large / small:.2f} times that at 200")


if __name__ == "__main__":
    main()
