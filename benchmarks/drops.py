"""Compare the cost of a universe of one file a day with the same closes in one file a market.

Usage: python -m benchmarks.drops [MARKETS].
"""

import resource
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.feeds import DAYS, Feeds
from benchmarks.release import ROOT, Version
from benchmarks.ten_thousand import watch
from benchmarks.timing import Cost, compare_with_files, median_costs

MARKETS, NIGHTS = 2000, 5


def write_drops(feeds: Feeds, lines: slice) -> None:
    """Write some lines of each market's file again, as one file for each day."""
    by_day = defaultdict(list)
    for path in sorted((feeds.folder / "prices").iterdir()):
        name = path.stem
        for line in path.read_text().splitlines()[lines]:
            day, close = line.split(",")
            by_day[day].append(f"{day},{name},{close}\n")
    for day, rows in by_day.items():
        write_drop(feeds.folder, day, rows)


def write_drop(folder: Path, day: str, rows: list[str]) -> None:
    (folder / "drops" / f"eod_{day}.csv").write_text("Date,Symbol,Close\n" + "".join(rows))


def grow_tenfold(feeds: Feeds) -> None:
    """Add nine times as many files, for earlier days. To save time, they hold only one market.

    A night does not open an unchanged file, so its size does not matter.
    """
    days = pd.date_range(end=feeds.dates[0], periods=9 * DAYS + 1)[:-1].strftime("%Y-%m-%d")
    for number, day in enumerate(days):
        write_drop(feeds.folder, day, [f"{day},OLD,{100 + number * 7 % 13 / 10}\n"])


def cost_of(action) -> Cost:
    """Return the time of an action, with the processor time of the commands that it ran."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began, cpu_before = time.perf_counter(), cpu_seconds()
    action()
    return Cost(time.perf_counter() - began, cpu_seconds() - cpu_before)


def median_nights(now: Version, configs: list[Path], feeds: Feeds) -> list[Cost]:
    rounds = []
    for _ in range(NIGHTS):
        feeds.next_day()
        write_drops(feeds, slice(-1, None))
        rounds.append([cost_of(partial(now.glks, "run", "--config", path)) for path in configs])
    return median_costs(rounds)


def check_closes(feeds: Feeds) -> None:
    import store

    days = slice(feeds.dates[0], None)
    by_market, by_day = (
        store.open_cube(feeds.folder / name)["close"].sel(market=feeds.names, date=days)
        for name in ("by_market", "by_day")
    )
    if not by_market.equals(by_day) or by_day.count() != len(feeds.names) * feeds.known:
        raise RuntimeError("the two stores do not both have all closes")


def main(markets: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        now, feeds = Version("now", ROOT, folder / "cache"), Feeds(folder, markets, 2 * NIGHTS)
        now.glks("demo", folder / "demo")  # Compiles the kernels.
        (folder / "drops").mkdir()
        write_drops(feeds, slice(1, None))
        configs = [feeds.config("by_market", universe=True), folder / "by_day.toml"]
        configs[1].write_text('store = "by_day"\n[universes.all]\nfiles = "drops"\n')
        backfills = [
            partial(watch, f"backfill, {config.stem}", now, "-m", "jobs", "run", "--config", config)
            for config in configs
        ]
        compare = partial(compare_with_files, "a file a day")
        compare("a backfill", *map(cost_of, backfills))
        compare("a night", *median_nights(now, configs, feeds))
        grow_tenfold(feeds)
        now.glks("run", "--config", configs[1])
        compare("a night with ten times the files", *median_nights(now, configs, feeds))
        check_closes(feeds)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else MARKETS)
