"""The size of a store after a year of nightly runs, against a fresh backfill of the same prices."""

import tempfile
from pathlib import Path

from monitor.cube.schema import DEFAULT_WINDOWS
from store.repository.storage import open_repository
from tests.markets import closes
from tests.project import Project

MARKETS, DAYS, NIGHTS = 5, 5040, 252


def megabytes(project):
    return sum(path.stat().st_size for path in project.store.rglob("*")) / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        fresh, nightly = (Project(Path(folder, n), windows=list(DEFAULT_WINDOWS)) for n in "ab")
        for seed in range(MARKETS):
            series = closes(DAYS, seed=seed, start="2005-01-03")
            fresh.write(f"M{seed}", series)
            nightly.write(f"M{seed}", series)
        fresh.run()
        growth = []
        for day in series.index[-NIGHTS - 1 :]:
            before = megabytes(nightly)
            nightly.run(day)
            growth.append(megabytes(nightly) - before)
        a_night = sorted(growth)[NIGHTS // 2]
        kept = len(list(open_repository(nightly.store).history.ancestry(branch="main"))) - 1
        print(f"fresh backfill {megabytes(fresh):.1f} MB; a night adds {a_night:.2f} MB (median)")
        print(f"after {NIGHTS} nights, {kept} kept: {megabytes(nightly):.1f} MB")
        nightly.configure(keep_days=7).run(day)
        print(f"with keep_days = 7: {megabytes(nightly):.1f} MB")


if __name__ == "__main__":
    main()
