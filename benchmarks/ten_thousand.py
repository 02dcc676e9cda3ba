"""Measure time, memory and size for one store of 10,000 markets with ten years each."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.feeds import Feeds, bytes_in
from benchmarks.release import ROOT, Version

MARKETS = 10_000

REDUCTION = """
import sys, distributed, xarray as xr
if __name__ == "__main__":
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback)
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        cube = xr.open_dataset(sys.argv[1], engine="glks", chunks={})
        cube[["hurst", "se", "p_fit", "p_brownian", "state", "regime"]].mean("date").compute()
"""


def watch(title, version, *arguments):
    """Run a command, and print its time and the peak total memory of it and its children."""
    began, peak = time.perf_counter(), 0
    with version.python(
        *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        root = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"{title} failed")
    print(f"{title}: {time.perf_counter() - began:.1f} s, {peak / 1e6:.0f} MB", flush=True)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        now, feeds = Version("now", ROOT, folder / "cache"), Feeds(folder, MARKETS, 3)
        config = feeds.config("data", universe=True)
        for title in ("backfill", "night", "night"):
            if title == "night":
                feeds.next_day()
            watch(title, now, "-m", "jobs", "run", "--config", config, "--as-of", feeds.today)
            print(f"  store {bytes_in(folder / 'data') / 1e6:.0f} MB")
        watch("status", now, "-m", "jobs", "status", "--config", config)
        watch("report", now, "-m", "jobs", "report", folder / "report.html", "--config", config)
        watch("the mean of six variables, on two workers", now, "-c", REDUCTION, folder / "data")


if __name__ == "__main__":
    main()
