"""Compare the processor time of `glks status` for 10,000 markets with the last release.

Run with `python -m benchmarks.status [FOLDER]`. The stores are kept in FOLDER, if given, for the
next time. The release writes one, and this version reads an upgraded copy of it.

To keep the backfill to minutes, it has only the watched window and reading, and five years of
closes. `status` reads no other estimates, and only one window of closes. Longer logs would add the
same time to both versions, and so lower the ratio.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.evidence import print_table, stream
from benchmarks.release import Version, both_versions
from store.repository.backend.repository import open_repository
from store.repository.migrations import migrate

GROUPS, MARKETS_IN_GROUP, DAYS = 10, 1000, 1260
LAST_DAY = "2024-12-31"
REPEATS = 3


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


def upgraded_copy(config: Path) -> Path:
    copy = config.with_name("upgraded.toml")
    if not copy.exists():
        store = shutil.copytree(config.with_name("data"), config.with_name("upgraded"))
        migrate(open_repository(store), "benchmark")
        copy.write_text(config.read_text().replace('"data"', '"upgraded"'))
    return copy


def compare(command: str, readers: list[tuple[Version, Path]]) -> list[str]:
    """Return the first reader's median seconds, and the others' with their ratio to it."""
    turns = [
        [version.glks(*command.split(), "--config", config) for version, config in readers]
        for _ in range(REPEATS)
    ]
    first, *others = np.median([[cost.cpu_seconds for cost in turn] for turn in turns], axis=0)
    return [f"{first:.2f}", *(f"{other:.2f} ({other / first:.2f})" for other in others)]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        release, now = both_versions(Path(scratch))
        config = build_store(folder, release)
        readers = [(release, config), (now, upgraded_copy(config)), (now, config)]
        print_table(
            f"Seconds for {GROUPS * MARKETS_IN_GROUP:,} markets (ratio), median of {REPEATS}",
            ["command", "release", "now", "now, before the store's upgrade"],
            ([command, *compare(command, readers)] for command in ("status", "status --json")),
        )


if __name__ == "__main__":
    main()
