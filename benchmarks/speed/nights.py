"""Time backfills and nights of a few markets, as whole commands, against the last release."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.markets import closes
from benchmarks.speed.feeds import Feeds
from benchmarks.speed.timing import CHECKOUT, both_versions, in_turns, print_costs
from benchmarks.validation.evidence import reference_folder

NIGHTS = 7


def compare_backfills(title, folder, versions, files):
    config = folder / "backfill.toml"
    sections = (f"[markets.{file.stem}]\nfile = '{file}'\n" for file in files)
    config.write_text('store = "backfill"\n' + "".join(sections))

    def backfill(version):
        shutil.rmtree(folder / "backfill", ignore_errors=True)
        return version.glks("run", "--config", config)

    backfills = {version.name: partial(backfill, version) for version in versions}
    print_costs(f"a backfill of {title}", in_turns(backfills))


def compare_nights(folder, versions):
    feeds = Feeds(folder, 35, NIGHTS)
    runs = {
        version.name: partial(feeds.run, version, feeds.config(version.name))
        for version in versions
    }
    for backfill in runs.values():
        backfill()
    print_costs("a night for 35 markets", in_turns(runs, feeds.growing(NIGHTS)))


def compare_start_up(folder, versions):
    helps = {version.name: partial(version.glks, "--help") for version in versions}
    print_costs("glks --help", in_turns(helps, range(5)))
    cache = {"NUMBA_CACHE_DIR": str(folder / "numba"), "NUMBA_DEBUG_CACHE": "1"}
    for attempt in ("first", "second"):
        cost, output = CHECKOUT.python("-m", "jobs", "demo", folder / attempt, env=cache)
        print(
            f"{attempt} demo: {cost.seconds:.1f} s, {output.count('data saved')} kernels compiled"
        )


def main():
    files = sorted((reference_folder().absolute() / "prices").glob("*.csv"))
    versions = both_versions()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compare_backfills(f"{len(files)} real indices", folder, versions, files)
        closes(25_000, start="1920-01-01").to_csv(folder / "long.csv")
        compare_backfills("one market of 25,000 days", folder, versions, [folder / "long.csv"])
        compare_nights(folder / "nights", versions)
        compare_start_up(folder, versions)


if __name__ == "__main__":
    main()
