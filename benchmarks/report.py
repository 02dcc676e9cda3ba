"""Size, write time and open time of the report, beside a page with one trivial Plotly chart.

Run with `python -m benchmarks.report [FOLDER]`, with GLKS_REFERENCE_DATA set and Chromium on the
PATH. The stores take minutes to build; they are kept in FOLDER, if given, for the next time.
"""

import os
import shutil
import sys
import tempfile
import time
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
from playwright.sync_api import sync_playwright

from jobs.config import Config, load_config
from jobs.nightly.night import run_night
from jobs.views.report import write_report
from store import open_cube
from tests.markets import closes

MANY_MARKETS = 3_000
REPEATS = 5


def stored(folder: Path, files: dict[str, Path], settings: str = "") -> Config:
    path = folder / "glks.toml"
    markets = (f"[markets.{name}]\nfile = '{file}'\n" for name, file in files.items())
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(f'store = "data"\n{settings}{"".join(markets)}')
    config = load_config(path)
    if not (folder / "data").exists() and (run := run_night(config).run).outcome != "done":
        sys.exit(f"the backfill failed: {run}")
    return config


def real_indices(folder: Path) -> Config:
    files = sorted((Path(os.environ["GLKS_REFERENCE_DATA"]).absolute() / "prices").glob("*.csv"))
    return stored(folder / "real", {file.stem: file for file in files})


def many_markets(folder: Path) -> Config:
    """Short histories and one short window, which keep the backfill cheap."""
    files = [folder / f"{seed}.csv" for seed in range(30)]
    for seed, file in enumerate(files):
        closes(160, hurst=0.2 + 0.02 * seed, seed=seed).to_csv(file)
    markets = {f"M{number:04}": files[number % len(files)] for number in range(MANY_MARKETS)}
    return stored(folder / "many", markets, 'windows = [100]\nalerts.reading = "paper"\n')


def write_seconds(config: Config, path: Path, now: datetime) -> float:
    start = time.perf_counter()
    write_report(config, path, now=now)
    return time.perf_counter() - start


def write_megabytes(config: Config, path: Path, now: datetime) -> float:
    tracemalloc.start()
    write_report(config, path, now=now)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def open_seconds(browser: Any, path: Path, drawn: str) -> float:
    """Each time in a new profile, so that nothing is cached."""
    page = browser.new_page()
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector(drawn, state="attached")
    seconds = time.perf_counter() - start
    page.close()
    return seconds


def paint_seconds(browser: Any, path: Path) -> float:
    """Until the page first shows text. Its table is plain HTML, ahead of every script."""
    page = browser.new_page()
    page.goto(path.as_uri())
    painted = "performance.getEntriesByName('first-contentful-paint')[0]?.startTime"
    seconds = page.wait_for_function(painted).json_value() / 1000
    page.close()
    return seconds


def measure(folder: Path) -> None:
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
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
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
        measure(folder)


if __name__ == "__main__":
    main()
