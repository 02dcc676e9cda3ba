"""Time backfills and nights of a few markets, as whole commands, against the last release."""

import os
import shutil
import statistics
import tempfile
from pathlib import Path

from benchmarks.feeds import Feeds
from benchmarks.release import both_versions
from benchmarks.timing import best_of, cost_of_command
from tests.markets import closes

REPEATS, NIGHTS = 3, 7


def show(title, seconds):
    release, now = seconds
    print(f"{title}: {now:.1f} s, and {release:.1f} s in the release ({now / release:.2f} times)")


def compare_backfills(title, folder, versions, files):
    config = folder / "backfill.toml"
    sections = (f"[markets.{file.stem}]\nfile = '{file}'\n" for file in files)
    config.write_text('store = "backfill"\n' + "".join(sections))

    def backfill(version):
        shutil.rmtree(folder / "backfill", ignore_errors=True)
        return version.glks("run", "--config", config).seconds

    rounds = [[backfill(version) for version in versions] for _ in range(REPEATS)]
    show(f"a backfill of {title}", map(min, zip(*rounds, strict=True)))


def compare_nights(folder, versions):
    feeds, rounds = Feeds(folder, 35, NIGHTS), []
    for night in range(NIGHTS + 1):
        if night:
            feeds.next_day()
        runs = (("run", "--config", feeds.config(v.name), "--as-of", feeds.today) for v in versions)
        rounds.append([v.glks(*run).seconds for v, run in zip(versions, runs, strict=True)])
    show("a night for 35 markets", map(statistics.median, zip(*rounds[1:], strict=True)))


def check_start_up(folder):
    print(f"glks --help: {best_of(5, lambda: cost_of_command('--help')):.2f} s")
    cache = {"NUMBA_CACHE_DIR": str(folder / "numba"), "NUMBA_DEBUG_CACHE": "1"}
    for attempt in ("first", "second"):
        cost, output = cost_of_command("demo", folder / attempt, **cache)
        print(
            f"{attempt} demo: {cost.seconds:.1f} s, {output.count('data saved')} kernels compiled"
        )


def main():
    files = sorted(Path(os.environ["GLKS_REFERENCE_DATA"], "prices").glob("*.csv"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = both_versions(folder)
        compare_backfills(f"{len(files)} real indices", folder, versions, files)
        closes(25_000, start="1920-01-01").to_csv(folder / "long.csv")
        compare_backfills("one market of 25,000 days", folder, versions, [folder / "long.csv"])
        Feeds(folder / "many", 200, 0)
        many = sorted((folder / "many" / "prices").iterdir())
        compare_backfills("200 markets of ten years", folder, versions, many)
        compare_nights(folder / "nights", versions)
        check_start_up(folder)


if __name__ == "__main__":
    main()
