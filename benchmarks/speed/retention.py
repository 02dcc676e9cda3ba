"""Measure how much a night adds to a store, averaged over a year, against the last release."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.speed.feeds import Feeds, bytes_in
from benchmarks.speed.timing import CHECKOUT, release

MARKETS, NIGHTS = 64, 252

# One process does every night, since starting one takes longer than the night itself.
NIGHTLY = """
import sys
from typer.testing import CliRunner
from jobs.cli import app
for line in sys.stdin:
    result = CliRunner().invoke(app, ["run", "--config", sys.argv[1], "--as-of", line.strip()])
    print(result.exit_code, flush=True)
    if result.exit_code:
        sys.exit(f"{line} {result.output} {result.exception!r}")
"""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "project")
        feeds, pipes = (
            Feeds(folder, MARKETS, NIGHTS),
            dict.fromkeys(["stdin", "stdout"], subprocess.PIPE),
        )
        runners = {
            version.name: version.start(
                "-c",
                NIGHTLY,
                feeds.config(version.name, "keep_days = 36500"),
                env={"XDG_CACHE_HOME": name},
                **pipes,
            )
            for version in (release(), CHECKOUT)
        }
        for night in range(NIGHTS + 1):
            if night:
                feeds.next_day()
            for runner in runners.values():
                print(feeds.today, file=runner.stdin, flush=True)
            assert [runner.stdout.readline() for runner in runners.values()] == ["0\n"] * 2
            if not night:
                backfills = {store: bytes_in(folder / store) for store in runners}
        for store, runner in runners.items():
            runner.communicate()
            added = (bytes_in(folder / store) - backfills[store]) / MARKETS / NIGHTS
            size = backfills[store] / MARKETS
            print(
                f"{store}: a market takes {size / 1e3:.0f} kB, and adds {added:.0f} bytes a night"
            )


if __name__ == "__main__":
    main()
