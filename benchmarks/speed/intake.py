"""Measure nights against the last release: for each added market, by source, and with a correction.

Usage: python -m benchmarks.speed.intake. The release backfills one store, and every contender
starts from a copy of it.
"""

import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import distributed
import psutil

from benchmarks.speed.feeds import Feeds
from benchmarks.speed.sources import QUERY, Drops, rows_of
from benchmarks.speed.timing import CHECKOUT, Cost, both_versions, in_turns, print_costs

FEW, MANY, NIGHTS, NIGHTS_OF_FILES = 200, 2000, 3, 7
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def cluster(folder, workers, version):
    """Yield the address of a new scheduler, and the processes of its single-threaded workers."""
    file = folder / f"{version.name}.json"
    roles = [["scheduler", "--port", 0], *[["worker", "--nthreads", 1, "--no-nanny"]] * workers]
    processes = [
        version.start(
            "-m", "dask", *role, "--scheduler-file", file, *LOOPBACK, stderr=subprocess.DEVNULL
        )
        for role in roles
    ]
    try:
        with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
            yield client.scheduler.address, [psutil.Process(each.pid) for each in processes[1:]]
    finally:
        for process in processes:
            process.kill()


def cpu_seconds_of(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def backfilled(folder, markets, release):
    feeds = Feeds(folder / str(markets), markets, 20 * NIGHTS)
    feeds.run(release, feeds.config("backfill", universe=True))
    return feeds


def contenders(feeds, versions, title, source):
    """Return a night for each version. Its first, which takes up the source, is over already."""
    runs = {}
    for version in versions:
        store = f"{version.name} {title}"
        shutil.copytree(feeds.folder / "backfill", feeds.folder / store)
        config = feeds.folder / f"{store}.toml"
        config.write_text(f'store = "{store}"\n[universes.all]\n{source}\n')
        runs[version.name] = partial(feeds.run, version, config)
        runs[version.name]()
    return runs


def nights_of_files(feeds, versions):
    """Return the costs of a night, and of the run's own process in a night on a cluster."""
    runs = contenders(feeds, versions, "files", 'files = "prices"')
    costs = in_turns(runs, feeds.growing(NIGHTS_OF_FILES))
    print_costs(f"a night of {len(feeds.names):,} files", costs)
    return costs, nights_on_clusters(feeds, versions)


def nights_on_clusters(feeds, versions):
    with ExitStack() as clusters:
        runs, workers = {}, {}
        for version in versions:
            address, own = clusters.enter_context(cluster(feeds.folder, 2, version))
            head = f'[compute]\nscheduler = "{address}"'
            config = feeds.config(f"{version.name} files", head, universe=True)
            runs[version.name] = partial(feeds.run, version, config)
            workers[f"{version.name}'s workers"] = own
        in_turns(runs, feeds.growing(1))  # The workers load their code.
        before = {name: cpu_seconds_of(own) for name, own in workers.items()}
        costs = in_turns(runs, feeds.growing(NIGHTS))
        for name, own in workers.items():
            costs[name] = Cost(0, (cpu_seconds_of(own) - before[name]) / NIGHTS)
    return costs


def print_added(title, few, many):
    print(f"{title}, in processor time for each added market")
    for name in many:
        added = (many[name].cpu_seconds - few[name].cpu_seconds) / (MANY - FEW)
        print(f"  {name}: {1000 * added:.2f} ms", flush=True)


def nights_of_drops(feeds, versions):
    drops = Drops(feeds.folder / "drops")
    drops.add(rows_of(feeds, slice(1, None)))
    runs = contenders(feeds, versions, "drops", 'files = "drops"')

    def nights(is_corrected):
        for _ in feeds.growing(NIGHTS):
            drops.add(rows_of(feeds, slice(-1, None)))
            if is_corrected:
                yesterday = rows_of(feeds, slice(-2, -1))
                drops.add((day, name, f"{1.001 * float(px):.4f}") for day, name, px in yesterday)
            yield

    print_costs("a night with a file a day", in_turns(runs, nights(is_corrected=False)))
    print_costs("and with yesterday's file corrected", in_turns(runs, nights(is_corrected=True)))


def nights_of_a_query(feeds, versions):
    with closing(sqlite3.connect(feeds.folder / "eod.db", isolation_level=None)) as database:

        def add(lines):
            database.execute("begin")
            database.executemany("insert into eod values (?, ?, ?)", rows_of(feeds, lines))
            database.execute("commit")

        database.execute("create table eod (day text, ticker text, px real)")
        add(slice(1, None))
        database.execute("create index by_day on eod (day)")
        source = f'database = "sqlite:///eod.db"\nquery = "{QUERY}"'
        runs = contenders(feeds, versions, "query", source)
        nights = (add(slice(-1, None)) for _ in feeds.growing(NIGHTS))
        print_costs("a night of a query", in_turns(runs, nights))
    config = feeds.folder / f"{CHECKOUT.name} query.toml"
    full = CHECKOUT.glks("run", "--full", "--config", config, "--as-of", feeds.today)
    print_costs("a full read of the query", {CHECKOUT.name: full})


def main():
    versions = both_versions()
    with tempfile.TemporaryDirectory() as folder:
        few, many = (backfilled(Path(folder), markets, versions[0]) for markets in (FEW, MANY))
        costs = (nights_of_files(feeds, versions) for feeds in (few, many))
        for title, *pair in zip(["a night", "a night on a cluster"], *costs, strict=True):
            print_added(title, *pair)
        nights_of_drops(many, versions)
        nights_of_a_query(many, versions)


if __name__ == "__main__":
    main()
