"""Measure what each added market costs a backfill, a night and a read, against the last release."""

import json
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import psutil

from benchmarks.feeds import Feeds
from benchmarks.release import both_versions

SMALL, LARGE = 200, 2000
NIGHTS, FEW_NIGHTS = 9, 5

READS = """
import json, sys, time, store
def best(names, **where):
    def once():
        began = time.perf_counter()
        cube = store.open_cube(sys.argv[1])
        cube[names or list(cube.data_vars)].sel(where).load()
        return time.perf_counter() - began
    return min(once() for _ in range(3))
slices = {"one history": {"market": "M00123"}, "the last day": {"date": sys.argv[2]},
          "an old day": {"date": sys.argv[3]}}
variables = {"hurst": ["hurst"], "all variables": None}
print(json.dumps({f"{title}, {which}": best(names, **where)
                  for title, where in slices.items() for which, names in variables.items()}))
"""


def median_runs(configs, days):
    """Run each version for each day in turn, and return its median seconds."""
    seconds = defaultdict(list)
    for day in days:
        for version, config in configs.items():
            seconds[version].append(version.glks("run", "--config", config, "--as-of", day).seconds)
    return {version: statistics.median(own) for version, own in seconds.items()}


def growing(feeds, nights):
    """Yield each new day once every file has gained its row."""
    for _ in range(nights):
        feeds.next_day()
        yield feeds.today


def measure(folder, versions, count):
    feeds = Feeds(folder, count, NIGHTS + 2 * FEW_NIGHTS)
    configs = {version: feeds.config(version.name, universe=True) for version in versions}
    found = defaultdict(dict)
    found["backfill"] = median_runs(configs, [feeds.today])
    found["night"] = median_runs(configs, growing(feeds, NIGHTS))
    # In a replay, the files have all their rows before the first of those days is run.
    found["replay"] = median_runs(configs, list(growing(feeds, FEW_NIGHTS)))
    for version in versions:
        reads = version.script(READS, folder / version.name, feeds.today, feeds.dates[1500])
        for title, seconds in json.loads(reads).items():
            found[title][version] = seconds
    return found | on_a_cluster(folder, versions[1], feeds)


def on_a_cluster(folder, now, feeds):
    """Return how a night's processor time is shared between the run and its workers."""
    address, processes = now.cluster(folder, workers=2)
    try:
        config = feeds.config(now.name, f'[compute]\nscheduler = "{address}"', universe=True)
        own, workers = [], []
        for day in growing(feeds, FEW_NIGHTS):
            before = cpu_of(processes[1:])
            own.append(now.glks("run", "--config", config, "--as-of", day).cpu_seconds)
            workers.append(cpu_of(processes[1:]) - before)
    finally:
        for process in processes:
            process.kill()
    return {
        "night on a cluster, the run's processor time": {now: statistics.median(own)},
        "night on a cluster, the workers' processor time": {now: statistics.median(workers)},
    }


def cpu_of(processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


def main():
    with tempfile.TemporaryDirectory() as name:
        versions = both_versions(Path(name))
        small, large = (measure(Path(name, str(n)), versions, n) for n in (SMALL, LARGE))
    for title, seconds in large.items():
        each = {v: (seconds[v] - small[title][v]) / (LARGE - SMALL) * 1000 for v in seconds}
        for v in seconds:
            print(
                f"{title}, {v.name}: {small[title][v]:.3f} s at {SMALL} markets, "
                f"{seconds[v]:.3f} s at {LARGE}, {each[v]:.3f} ms for each added"
            )
        if len(each) == 2:
            release, now = versions
            ratios = seconds[now] / seconds[release], each[now] / each[release]
            print("  ratio {:.2f}, and for each added {:.2f}".format(*ratios))


if __name__ == "__main__":
    main()
