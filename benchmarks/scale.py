"""What each added market costs a backfill, a night and a read, beside the first release."""

import json
import shutil
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import psutil

from benchmarks.feeds import Feeds
from benchmarks.release import both_versions

SMALL, LARGE, NIGHTS = 200, 2000, 7

READS = """
import json, sys, time, store
def best(names, **where):
    def once():
        began = time.perf_counter()
        cube = store.open_cube(sys.argv[1])
        cube[names or list(cube.data_vars)].sel(where).load()
        return time.perf_counter() - began
    return min(once() for _ in range(7))
slices = {"one history": {"market": "M00123"}, "the last day": {"date": sys.argv[2]},
          "an old day": {"date": sys.argv[3]}}
released = [*store.open_cube(sys.argv[1]).data_vars][:12]  # Those that both versions have.
variables = {"hurst": ["hurst"], "twelve variables": released, "all variables": None}
print(json.dumps({f"{title}, {which}": best(names, **where)
                  for title, where in slices.items() for which, names in variables.items()}))
"""


def nights(feeds, configs):
    """Return each version's median seconds, in all and of its own processor time."""
    costs = defaultdict(list)
    for _ in range(NIGHTS):
        feeds.next_day()
        for version, config in configs.items():
            costs[version].append(version.glks("run", "--config", config, "--as-of", feeds.today))
    return {v: [statistics.median(c[k] for c in costs[v]) for k in (0, 1)] for v in configs}


def measure(folder, versions, count):
    feeds, found = Feeds(folder, count, 2 * NIGHTS), defaultdict(dict)
    configs = {version: feeds.config(version.name) for version in versions}
    for version, config in configs.items():
        cost = version.glks("run", "--config", config, "--as-of", feeds.today)
        found["backfill"][version] = cost.seconds
    for version, (seconds, _) in nights(feeds, configs).items():
        found["night"][version] = seconds
        reads = version.script(READS, folder / version.name, feeds.today, feeds.dates[1500])
        for title, seconds in json.loads(reads).items():
            found[title][version] = seconds
    clusters = {version: version.cluster(folder, workers=2) for version in versions}
    try:
        heads = {v: f'[compute]\nscheduler = "{address}"' for v, (address, _) in clusters.items()}
        configs = {version: feeds.config(version.name, heads[version]) for version in versions}
        now, (scheduler, *workers) = versions[1], clusters[versions[1]][1]
        before = cpu_of([scheduler]), cpu_of(workers)
        for version, (_, cpu) in nights(feeds, configs).items():
            found["night: the driver's processor time"][version] = cpu
        found["night: the scheduler's"][now] = (cpu_of([scheduler]) - before[0]) / NIGHTS
        found["night: the workers'"][now] = (cpu_of(workers) - before[1]) / NIGHTS
        shutil.rmtree(folder / now.name)
        before = cpu_of([scheduler]), cpu_of(workers)
        cost = now.glks("run", "--config", configs[now], "--as-of", feeds.today)
        found["backfill: the driver's processor time"][now] = cost.cpu_seconds
        found["backfill: the scheduler's"][now] = cpu_of([scheduler]) - before[0]
        found["backfill: the workers'"][now] = cpu_of(workers) - before[1]
    finally:
        for process in (p for _, processes in clusters.values() for p in processes):
            process.kill()
    return found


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
