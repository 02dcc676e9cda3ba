"""Count what needs attention on real stocks, after a backfill and over a year of downloads.

Each night's download is the last ten years, adjusted for that day's dividends and splits and
rounded to four decimals. Every stock pays 0.2% to 1.5% a quarter, and one in twenty splits.
There is one window, to save time.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jobs
from tests.project import Project

NIGHTS = 250
QUARTER = 63
TEN_YEARS = pd.DateOffset(years=10)


def real_stocks(data):
    rows = pd.read_parquet(data / "stocks.parquet")
    table = rows.pivot(index="date", columns="ticker", values="adj_close")
    return table.set_axis(pd.DatetimeIndex(table.index, name="date"))


def project_of(folder, table, **settings):
    table.to_parquet(folder.with_suffix(".parquet"))
    universes = {"us": {"files": str(folder.with_suffix(".parquet"))}}
    return Project(folder, windows=[252], universes=universes, **settings)


def queue_of(project):
    status = json.loads(project.glks("status", "--json").stdout)
    held = [
        (market["market"], close["date"])
        for market in status["markets"]
        for close in market["held"]
    ]
    # The JSON measures staleness against today's real date, so all these old prices are stale.
    return held, [item for item in status["attention"] if item["problem"] != "stale"]


def adjustments(table, nights):
    """Return each night's factor for every stock's earlier closes."""
    rng, count = np.random.default_rng(0), len(table.columns)
    pays = (np.arange(nights)[:, None] + rng.integers(QUARTER, size=count)) % QUARTER == 0
    factors = np.where(pays, 1 - rng.uniform(0.002, 0.015, count), 1)
    splitting = rng.choice(count, count // 20 + 1, replace=False)
    factors[rng.integers(nights, size=len(splitting)), splitting] /= 2
    return factors


def slide(folder, table, nights):
    """Run the nights. Return the runs that were not "done", and two projects to compare.

    The first project was built night by night, and the second by a single backfill.
    """
    first_day, *days = table.index[-nights - 1 :]
    table, factors = table[first_day - TEN_YEARS :], adjustments(table, nights)
    # A download is on today's scale, so it lacks the factors of the adjustments still to come.
    to_come = np.cumprod(factors[::-1], axis=0)[::-1]
    scales = [*(1 / to_come), np.ones(len(table.columns))]
    faults = []
    for day, scale in zip([first_day, *days], scales, strict=True):
        download = (table[day - TEN_YEARS : day] * scale).round(4)
        project = project_of(folder / "nightly", download, keep_days=20)
        run = jobs.run(project.config, as_of=day.date())
        faults += [(day, run.failed_markets, run.errors)] * (run.outcome != "done")
    fresh = project_of(folder / "fresh", table.round(4))
    fresh.run(days[-1])
    return faults, project, fresh


def main():
    data = Path(os.environ.get("GLKS_REFERENCE_DATA") or sys.exit("Set GLKS_REFERENCE_DATA."))
    table = real_stocks(data)
    with tempfile.TemporaryDirectory() as name:
        backfill = project_of(Path(name, "backfill"), table)
        backfill.run(table.index[-1])
        print("after a backfill, held and needing attention:", *queue_of(backfill), flush=True)
        faults, nightly, fresh = slide(Path(name), table, NIGHTS)
        print(f"of {NIGHTS} nights, not done: {faults}")
        print("then held and needing attention:", *queue_of(nightly))
        ours, theirs = nightly.cube(), fresh.cube()
    same_days = bool((ours["close"].isnull() == theirs["close"].isnull()).all())
    print(f"the same days as a fresh backfill: {same_days}")
    print(f"closes differ by at most {float(abs(ours['close'] - theirs['close']).max()):.2g}")
    print(f"  or {float(abs(ours['close'] / theirs['close'] - 1).max()):.2g} of their value")
    for reading in ours.reading.values:
        gaps = abs(ours.hurst - theirs.hurst).sel(reading=reading).to_series().dropna()
        same = (ours.regime == theirs.regime).where(theirs.regime.notnull()).sel(reading=reading)
        print(
            f"{reading}: H is the same in {(gaps == 0).mean():.2%} of cells, and within 0.01 in "
            f"{(gaps <= 0.01).mean():.3%}; the regime is the same in {float(same.mean()):.3%}"
        )


if __name__ == "__main__":
    main()
