"""The processor time of `glks status` for 10,000 markets, beside the last release.

Run with `python -m benchmarks.status [FOLDER]`. The store is kept in FOLDER, if given, for the next
time. The release writes it, so that both versions can read it.

To keep the backfill to minutes, it has only the watched window and reading, and five years of
closes. `status` reads no other estimates, and only one window of closes. Longer logs would add the
same time to both versions, and so lower the ratio.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.evidence import print_table, stream
from benchmarks.release import Version, both_versions

GROUPS, MARKETS_IN_GROUP, DAYS = 10, 1000, 1260
LAST_DAY = "2024-12-31"
REPEATS = 5


def build_store(folder: Path, release: Version) -> Path:
    config = folder / "glks.toml"
    if (folder / "data").exists():
        return config
    dates, rng = pd.bdate_range(end=LAST_DAY, periods=DAYS, name="Date"), stream("status")
    text = 'store = "data"\nwindows = [1008]\nreadings = ["robust"]\ncompute.workers = 1\n'
    for group in range(GROUPS):
        returns = rng.normal(size=(DAYS, MARKETS_IN_GROUP)) + 0.7 * rng.normal(size=(DAYS, 1))
        names = [f"G{group}M{number:04}" for number in range(MARKETS_IN_GROUP)]
        closes = pd.DataFrame(100 * np.exp(0.01 * returns.cumsum(axis=0)), dates, names)
        closes.round(4).to_parquet(folder / f"{group}.parquet")
        text += f'[universes.g{group}]\nfiles = "{group}.parquet"\n'
    config.write_text(text)
    release.glks("run", "--config", config, "--as-of", LAST_DAY)
    return config


def compare(versions: tuple[Version, Version], *arguments: object) -> list[str]:
    turns = [[version.glks(*arguments) for version in versions] for _ in range(REPEATS)]
    before, now = (
        statistics.median(c.cpu_seconds for c in own) for own in zip(*turns, strict=True)
    )
    return [f"{before:.2f}", f"{now:.2f}", f"{now / before:.2f}", f"{turns[-1][1].megabytes:.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        versions = both_versions(Path(scratch))
        config = build_store(folder, versions[0])
        print_table(
            f"{GROUPS * MARKETS_IN_GROUP:,} markets in {GROUPS} groups, median of {REPEATS}",
            ["command", "release, s", "now, s", "ratio", "now, MB"],
            (
                [command, *compare(versions, *command.split(), "--config", config)]
                for command in ("status", "status --json")
            ),
        )


if __name__ == "__main__":
    main()
