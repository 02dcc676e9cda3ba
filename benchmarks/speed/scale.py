"""Measure what a universe costs to backfill, update, view and read, against the last release.

Usage: python -m benchmarks.speed.scale [MARKETS ...].
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed.feeds import Feeds, bytes_in
from benchmarks.speed.timing import CHECKOUT, Cost, both_versions, in_turns, print_costs

SIZES = (200, 2000)
NIGHTS, FEW_NIGHTS = 9, 5

READS = """
import json, sys, time, store
def best(names, **where):
    def once():
        began, cpu_before = time.perf_counter(), time.process_time()
        cube = store.open_cube(sys.argv[1])
        cube[names or list(cube.data_vars)].sel(where).load()
        return time.perf_counter() - began, time.process_time() - cpu_before
    return min(once() for _ in range(3))
slices = {"one history": {"market": "M00001"}, "the last day": {"date": sys.argv[2]},
          "an old day": {"date": sys.argv[3]}}
variables = {"hurst": ["hurst"], "all variables": None}
print(json.dumps({f"{title}, {which}": best(names, **where)
                  for title, where in slices.items() for which, names in variables.items()}))
"""


def compare_commands(feeds, versions):
    configs = {version: feeds.config(version.name, universe=True) for version in versions}
    runs = {version.name: partial(feeds.run, version, configs[version]) for version in versions}
    print_costs("a backfill", in_turns(runs, range(1)))
    for version in versions:
        print(f"  {version.name}'s store: {bytes_in(feeds.folder / version.name) / 1e6:.0f} MB")
    print_costs("a night", in_turns(runs, feeds.growing(NIGHTS)))
    print_costs("a night of a replay", in_turns(runs, feeds.replaying(FEW_NIGHTS)))
    for command in (["status"], ["status", "--json"], ["report", feeds.folder / "report.html"]):
        views = {
            version.name: partial(version.glks, *command, "--config", configs[version])
            for version in versions
        }
        print_costs(" ".join(map(str, command)), in_turns(views))


def compare_reads(feeds, versions):
    days, reads = (feeds.today, feeds.dates[1500]), {}
    for version in versions:
        _, output = version.python("-c", READS, feeds.folder / version.name, *days)
        reads[version.name] = json.loads(output)
    for title in reads[CHECKOUT.name]:
        print_costs(title, {name: Cost(*own[title]) for name, own in reads.items()})


def main(sizes):
    versions = both_versions()
    for markets in sizes:
        print(f"\n{markets:,} markets\n")
        with tempfile.TemporaryDirectory() as folder:
            feeds = Feeds(Path(folder), markets, NIGHTS + FEW_NIGHTS)
            compare_commands(feeds, versions)
            compare_reads(feeds, versions)


if __name__ == "__main__":
    main([int(markets) for markets in sys.argv[1:]] or SIZES)
