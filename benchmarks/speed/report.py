"""Time writing and opening the report, and how much it adds to a night.

Run with `python -m benchmarks.speed.report [FOLDER]`, with GLKS_REFERENCE_DATA set and Chromium
on the PATH. The stores take minutes to build; they are kept in FOLDER, if given, for the next time.
Writing and nights are in processor time.
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
import tracemalloc
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from playwright.sync_api import sync_playwright

from benchmarks.markets import closes
from benchmarks.speed.timing import CHECKOUT, cost_of
from jobs.config import Config, load_config
from jobs.night.night import run_night
from jobs.views.store_view import StoreView
from jobs.web import write_report
from store import open_cube

MANY_MARKETS = 3_000
REPEATS = 3
NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
NIGHTLY_MARKETS = 35
NIGHTS = [day.date() for day in closes(2520).index[-1 - REPEATS :]]


def stored(
    folder: Path, files: dict[str, Path], settings: str = "", as_of: date | None = None
) -> Config:
    path = folder / "glks.toml"
    markets = (f"[markets.{name}]\nfile = '{file}'\n" for name, file in files.items())
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(f'store = "data"\n{settings}{"".join(markets)}')
    config = load_config(path)
    if not (folder / "data").exists() and (run := run_night(config, as_of).run).outcome != "done":
        sys.exit(f"the backfill failed: {run}")
    return config


def real_indices(folder: Path) -> Config:
    files = sorted((Path(os.environ["GLKS_REFERENCE_DATA"]).absolute() / "prices").glob("*.csv"))
    return stored(folder / "real", {file.stem: file for file in files})


def many_markets(folder: Path) -> Config:
    """Build a store of many markets. Short histories and one short window keep it cheap."""
    files = [folder / f"{seed}.csv" for seed in range(30)]
    for seed, file in enumerate(files):
        closes(160, hurst=0.2 + 0.02 * seed, seed=seed).to_csv(file)
    markets = {f"M{number:04}": files[number % len(files)] for number in range(MANY_MARKETS)}
    return stored(folder / "many", markets, 'windows = [100]\nalerts.reading = "paper"\n')


def long_markets(folder: Path, years: int) -> Config:
    """Build a store of markets with long histories, up to the first of `NIGHTS`."""
    folder, days = folder / f"{years} years", 252 * years
    folder.mkdir(exist_ok=True)
    files = {f"M{seed}": folder / f"{seed}.csv" for seed in range(NIGHTLY_MARKETS)}
    for seed, file in enumerate(files.values()):
        if not file.exists():
            closes(days, seed=seed, start=np.busday_offset(NIGHTS[-1], 1 - days)).to_csv(file)
    return stored(folder, files, as_of=NIGHTS[0])


def night_seconds(config: Config, scratch: Path, *, report: bool) -> float:
    """Return the median time of a night on a copy of the store, including start-up."""
    shutil.rmtree(scratch, ignore_errors=True)
    shutil.copytree(config.store, scratch / "data")
    path = scratch / "glks.toml"
    path.write_text('report = "report.html"\n' * report + config.path.read_text())
    home = {"XDG_CACHE_HOME": str(scratch / "cache")}
    costs = [CHECKOUT.glks("run", "--config", path, "--as-of", day, env=home) for day in NIGHTS[1:]]
    return statistics.median(cost.cpu_seconds for cost in costs)


def measure_nights(folder: Path) -> None:
    configs = [long_markets(folder, years) for years in (10, 100)]
    print(f"\n| a night for {NIGHTLY_MARKETS} markets | 10 years, s | 100 years, s | ratio |")
    print("|---|--:|--:|--:|")
    for title, report in (("no report", False), ("with the report", True)):
        short, long = (night_seconds(config, folder / "night", report=report) for config in configs)
        print(f"| {title} | {short:.1f} | {long:.1f} | {long / short:.2f} |", flush=True)


def write_seconds(config: Config, path: Path, now: datetime) -> float:
    return cost_of(lambda: write_report(StoreView.read(config, now), path)).cpu_seconds


def write_megabytes(config: Config, path: Path, now: datetime) -> float:
    tracemalloc.start()
    write_report(StoreView.read(config, now), path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def open_seconds(browser: Any, path: Path, drawn: str) -> float:
    """Time the opening of the page. Each try has a new browser profile, so nothing is cached."""
    page = browser.new_page()
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector(drawn, state="attached")
    seconds = time.perf_counter() - start
    page.close()
    return seconds


def paint_seconds(browser: Any, path: Path) -> float:
    """Time until the page first shows text. That is before Plotly starts."""
    page = browser.new_page()
    page.goto(path.as_uri())
    painted = "performance.getEntriesByName('first-contentful-paint')[0]?.startTime"
    seconds = page.wait_for_function(painted).json_value() / 1000
    page.close()
    return seconds


def measure_pages(folder: Path) -> None:
    ours, peer = folder / "report.html", folder / "plotly.html"
    go.Figure(go.Scatter(y=[1, 2])).write_html(peer)
    print("| markets | MB | write, s | peak, MB | open, s | trivial, s | ratio | paint, s |")
    print("|--:|--:|--:|--:|--:|--:|--:|--:|")
    for config in (real_indices(folder), many_markets(folder)):
        # As on the night of the last close.
        now = open_cube(config.store).indexes["date"][-1].to_pydatetime().replace(tzinfo=UTC)
        writing = min(write_seconds(config, ours, now) for _ in range(REPEATS))
        memory = write_megabytes(config, ours, now)
        with sync_playwright() as driver:
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), args=NO_NETWORK
            )
            pages = (ours, "main[aria-busy=false]"), (peer, ".trace")
            turns = [[open_seconds(browser, *page) for page in pages] for _ in range(REPEATS)]
            painted = min(paint_seconds(browser, ours) for _ in range(REPEATS))
        opening, floor = map(min, zip(*turns, strict=True))
        print(
            f"| {len(config.markets):,} | {ours.stat().st_size / 1e6:.1f} | {writing:.1f} "
            f"| {memory:.0f} | {opening:.1f} | {floor:.1f} | {opening / floor:.1f} "
            f"| {painted:.1f} |",
            flush=True,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        measure_pages(folder)
        measure_nights(folder)


if __name__ == "__main__":
    main()
