"""Measure a backfill and a night on ten years of five-minute bars for 100 markets.

Usage: python -m benchmarks.speed.bars [SOURCE ...], where the sources are those of `SOURCES`.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import monitor
import store
from benchmarks.speed.timing import CHECKOUT, Cost, in_turns, print_costs

MARKETS, YEAR, NIGHTS, BARS_A_DAY = 100, 252, 3, 78
DAYS = pd.bdate_range("2014-01-01", periods=10 * YEAR + NIGHTS)
NAMES = [f"M{number:03}" for number in range(MARKETS)]
SOURCES = {
    "days": 'files = "bars"',
    "markets": 'files = "bars"',
    "query": 'database = "duckdb:///:memory:"\n'
    "query = \"select date, symbol as market, close from 'bars/*.parquet' where date >= :since\"",
    "function": 'python = "feed:load"',
}
FEED = """
from pathlib import Path
import pandas as pd

def load(since):
    recent = [("date", ">=", pd.Timestamp(since))] if since else None
    rows = pd.read_parquet(Path(__file__).parent / "bars", filters=recent)
    return rows.rename(columns={"symbol": "market"})
"""


def simulated_prices() -> pd.DataFrame:
    def one(seed: int) -> pd.Series:
        rng = np.random.default_rng(seed)
        path = 0.5 * monitor.fbm(0.12, len(DAYS), seed=rng)
        return monitor.simulate_bars(pd.Series(1e-4 * np.exp(path - path.mean()), DAYS), seed=rng)

    return pd.DataFrame({name: one(seed).round(4) for seed, name in enumerate(NAMES)})


class Project:
    """A config, and a source that holds the prices of the last `years` and gains a day a night."""

    def __init__(self, folder: Path, source: str, prices: pd.DataFrame, years: int) -> None:
        self.folder, self.source, self.prices = folder, source, prices
        (folder / "bars").mkdir(parents=True)
        (folder / "feed.py").write_text(FEED)
        config = f'store = "data"\n[universes.all]\nrealized = "5min"\n{SOURCES[source]}\n'
        (folder / "glks.toml").write_text(config)
        self.end = (10 - years) * YEAR
        for _ in range(years * YEAR if source == "days" else years):
            self.add(1 if source == "days" else YEAR)

    def add(self, days: int) -> None:
        new = self.prices.iloc[self.end * BARS_A_DAY : (self.end + days) * BARS_A_DAY]
        self.end += days
        self.today = str(DAYS[self.end - 1].date())
        stamps, bars = new.index.to_numpy("M8[s]"), self.folder / "bars"
        if self.source == "markets":
            for name in NAMES:
                _append(bars / f"{name}.csv", pa.table({"date": stamps, "close": new[name]}))
            return
        symbols = pa.array(NAMES).take(np.tile(np.arange(MARKETS), len(new)))
        closes = new.to_numpy().ravel()
        rows = pa.table({"date": stamps.repeat(MARKETS), "symbol": symbols, "close": closes})
        if self.source == "days":
            _append(bars / f"{self.today}.csv", rows)
        else:
            pyarrow.parquet.write_table(rows, bars / f"{self.today}.parquet", row_group_size=10**5)

    def run(self) -> Cost:
        return CHECKOUT.glks("run", "--config", self.folder / "glks.toml", "--as-of", self.today)


def _append(path: Path, rows: pa.Table) -> None:
    options = pyarrow.csv.WriteOptions(include_header=not path.exists(), quoting_style="none")
    with path.open("ab") as file:
        pyarrow.csv.write_csv(rows, file, options)


def nights(*projects: Project) -> Iterator[None]:
    for _ in range(NIGHTS):
        for project in projects:
            project.add(1)
        yield


def seconds_to_refuse(project: Project) -> float:
    """Give each file a twin, which is too much, and time the run that refuses them all."""
    for path in list((project.folder / "bars").iterdir()):
        path.with_stem(f"{path.stem}_2").hardlink_to(path)
    shutil.rmtree(project.folder / "data")
    began = sum(os.times()[2:4])  # The processor time of child processes.
    try:
        project.run()
    except RuntimeError as refusal:
        if "30,000,000" not in str(refusal):
            raise
        return sum(os.times()[2:4]) - began
    raise RuntimeError("too many bars were not refused")


def measure(source: str, prices: pd.DataFrame, folder: Path) -> None:
    projects = {
        f"{years} year(s)": Project(folder / str(years), source, prices, years) for years in (1, 10)
    }
    runs = {name: project.run for name, project in projects.items()}
    print_costs(f"{source}: a backfill", in_turns(runs, range(1)))
    print_costs(f"{source}: a night", in_turns(runs, nights(*projects.values())))
    longest = projects["10 year(s)"]
    closes = store.open_cube(longest.folder / "data")["close"]
    print(f"  {int(closes.count()):,} of {MARKETS * len(DAYS):,} variances are stored")
    print(f"  twice the bars are refused in {seconds_to_refuse(longest):.1f} s of processor time")


if __name__ == "__main__":
    CHECKOUT.warmed_up()
    all_prices = simulated_prices()
    for chosen in sys.argv[1:] or SOURCES:
        with tempfile.TemporaryDirectory() as name:
            measure(chosen, all_prices, Path(name))
