"""Time the served page for 10,000 markets of ten years, and measure the server under 20 readers.

Run with `python -m benchmarks.speed.serve [FOLDER]`, with Chromium on the PATH. The store takes
3 GB. It is kept in FOLDER, if given, for the next time.

To spare most of a backfill, 320 markets are fitted with the default settings, and their chunks and
records are copied under new names. The cube depends only on the prices, so this is the store that
a backfill of those copies would give. The server treats each copy as a market of its own.
"""

import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import psutil
import requests
from playwright.sync_api import sync_playwright

from benchmarks.speed.feeds import Feeds
from benchmarks.speed.report import NO_NETWORK
from benchmarks.speed.timing import CHECKOUT
from jobs.config import load_config
from store.prices.records import updated
from store.repository.arrays.chunks import CHUNK_MARKETS
from store.repository.backend.repository import sole_writer
from store.repository.block import EVERYTHING, BlockWrite
from store.repository.pending import PendingCommit
from store.repository.snapshots import Snapshot

MARKETS, FITTED, GROUPS = 10_000, 320, 10
READERS = 20
REPEATS = 5


def name_of(row: int) -> str:
    return f"M{row:05}"


def build_store(folder: Path) -> None:
    feeds = Feeds(folder, FITTED, 0)
    config = feeds.config("data", universe=True)
    feeds.run(CHECKOUT, config)
    settings = load_config(config).settings
    with sole_writer(folder / "data") as repository:
        fitted = Snapshot.of(repository.latest(), settings)
        pending, no_days = PendingCommit(repository, fitted, settings), np.array([], int)
        for first_row in range(FITTED, MARKETS, CHUNK_MARKETS):
            block = fitted.block(first_row % FITTED // CHUNK_MARKETS, EVERYTHING)
            copy = BlockWrite(block.extent, dict(block.chunks), no_days, no_days)
            pending.write(first_row // CHUNK_MARKETS, copy)
        by_row = {market.row: market for market in fitted.catalog.markets.values()}
        for row in range(MARKETS):
            name, market = name_of(row), by_row[row % FITTED]
            labels = updated(market.labels, group=f"group {row * GROUPS // MARKETS}")
            copied = updated(market.renamed(name), row=row, key=name, labels=labels)
            pending.catalog.markets[name] = copied
        pending.commit("copies", date.fromisoformat(feeds.today), "import", "")


def seconds_of(action, *arguments) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def show(page, address: str, shown: str) -> None:
    page.goto(address, wait_until="commit")
    page.wait_for_function("shown => document.querySelector(shown)", arg=shown)
    page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")  # Painted.


def measure_page(url: str, peer: Path, rng: random.Random) -> None:
    """Each round has a new browser profile, so that nothing is cached."""
    go.Figure(go.Scatter(y=[1, 2])).write_html(peer)
    seconds = defaultdict(list)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=NO_NETWORK)
        for _ in range(REPEATS):
            with browser.new_page() as page:
                seconds["a trivial Plotly page"].append(
                    seconds_of(show, page, peer.as_uri(), ".trace")
                )
            with browser.new_page() as page:
                seconds["the first screen"].append(seconds_of(show, page, url, "#markets tbody tr"))
                page.wait_for_selector("main[aria-busy=false]")
                loaded = page.evaluate("performance.getEntries().map(entry => entry.toJSON())")
                for name in map(name_of, rng.sample(range(MARKETS), 4)):
                    drawn = f"#market[data-market={name}]"
                    taken = seconds_of(show, page, f"{url}#market={name}", drawn)
                    seconds["another market's chart"].append(taken)
                    page.wait_for_selector("main[aria-busy=false]")
                past = f"{url}#date={rng.randrange(2019, 2023)}-06-15"
                seconds["a past date's table"].append(
                    seconds_of(show, page, past, "#markets td.date")
                )
            with browser.new_page() as page:
                name = name_of(rng.randrange(MARKETS))
                taken = seconds_of(
                    show, page, f"{url}#market={name}", f"#market[data-market={name}]"
                )
                seconds["a link to a chart, with Plotly's download"].append(taken)
    floor = statistics.median(seconds["a trivial Plotly page"])
    for title, own in seconds.items():
        median = statistics.median(own)
        print(f"{title}: {median:.2f} s ({median / floor:.2f} times), at most {max(own):.2f} s")
    ours = [entry for entry in loaded if "transferSize" in entry and "plotly" not in entry["name"]]
    sent, unpacked = (
        sum(e[size] for e in ours) / 1e6 for size in ("transferSize", "decodedBodySize")
    )
    print(f"the whole page without Plotly: {sent:.2f} MB sent, {unpacked:.2f} MB unpacked")


def visit(url: str, rng: random.Random) -> None:
    """Ask for all that a page and a dashboard would, in a random order."""
    name, group = name_of(rng.randrange(MARKETS)), f"group {rng.randrange(GROUPS)}"
    routes = [
        *("", "metrics", "api/status", "api/alerts", "api/alerts?warnings", "data/log"),
        f"data/market?market={name}",
        f"data/day?date={rng.randrange(2019, 2023)}-06-15",
        f"api/status?group={group}",
        f"api/query?market={name}",
        f"api/query?group={group}&from=2023-08-28",
    ]
    for route in rng.sample(routes, len(routes)):
        with requests.get(url + route, stream=True, timeout=600) as reply:
            reply.raise_for_status()
            for _ in reply.iter_content(2**16):
                pass


def measure_server(folder: Path) -> None:
    arguments = ("-m", "jobs", "serve", "--port", 0, "--store", folder / "data")
    began = time.perf_counter()
    with CHECKOUT.start(*arguments, stdout=subprocess.PIPE) as server:
        try:
            url, process = server.stdout.readline().split()[1], psutil.Process(server.pid)
            requests.get(url, timeout=600).raise_for_status()
            cpu = sum(process.cpu_times()[:2])
            print(
                f"from the start to the first page: {time.perf_counter() - began:.1f} s, "
                f"{cpu:.1f} s of processor time, {process.memory_info().rss / 1e6:.0f} MB",
                flush=True,
            )
            measure_page(url, folder / "plotly.html", random.Random(0))
            cpu, rngs = sum(process.cpu_times()[:2]), map(random.Random, range(READERS))
            with ThreadPoolExecutor(READERS) as readers:
                taken = seconds_of(list, readers.map(lambda rng: visit(url, rng), rngs))
            cpu = sum(process.cpu_times()[:2]) - cpu
            print(f"{READERS} readers: {taken:.0f} s, {cpu:.0f} s of the server's processor time")
        finally:
            server.terminate()
            peak = os.wait4(server.pid, 0)[2].ru_maxrss
    print(f"the server's peak memory: {peak * 1024 / 1e6:.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()
        if not (folder / "data").exists():
            build_store(folder)
        measure_server(folder)
        cost = CHECKOUT.glks("report", folder / "report.html", "--store", folder / "data")
        size = (folder / "report.html").stat().st_size / 1e6
        print(
            f"the file: {size:.0f} MB, written in {cost.cpu_seconds:.0f} s of processor time "
            f"and {cost.megabytes:.0f} MB of memory"
        )


if __name__ == "__main__":
    main()
