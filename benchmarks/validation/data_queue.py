"""Count what needs attention on real stocks, after a backfill and over a year of downloads.

Each night's download is the last ten years, adjusted for that day's dividends and splits and
rounded to four decimals. Every stock pays 0.2% to 1.5% a quarter, and one in twenty splits.
There is one window, to save time.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import jobs
import store
from benchmarks.validation.evidence import reference_folder
from jobs.cli import app
from store.prices.closes import Closes
from store.prices.incoming import Incoming, Origin
from store.prices.intake import take_in
from store.prices.records import Fingerprint, Prices

NIGHTS = 250
QUARTER, YEAR = 63, 252
TEN_YEARS = pd.DateOffset(years=10)


def real_stocks(data):
    rows = pd.read_parquet(data / "stocks.parquet")
    table = rows.pivot(index="date", columns="ticker", values="adj_close")
    return table.set_axis(pd.DatetimeIndex(table.index, name="date"))


def run_on(folder, table, window=252):
    """Run the night of a table's last day, with the table as the only source."""
    folder.mkdir(exist_ok=True)
    table.to_parquet(folder / "us.parquet")
    settings = f'store = "data"\nwindows = [{window}]\nkeep_days = 20\n'
    (folder / "glks.toml").write_text(f'{settings}[universes.us]\nfiles = "us.parquet"\n')
    return jobs.run(folder / "glks.toml", as_of=table.index[-1].date())


def status_of(folder):
    arguments = ["status", "--json", "--config", str(folder / "glks.toml")]
    return json.loads(CliRunner().invoke(app, arguments).stdout)


def queue_of(status):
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
    """Run the nights. Return the runs that were not "done", and two cubes to compare.

    The first cube was built night by night, and the second by a single backfill.
    """
    first_day, *days = table.index[-nights - 1 :]
    table, factors = table[first_day - TEN_YEARS :], adjustments(table, nights)
    # A download is on today's scale, so it lacks the factors of the adjustments still to come.
    to_come = np.cumprod(factors[::-1], axis=0)[::-1]
    scales = [*(1 / to_come), np.ones(len(table.columns))]
    faults = []
    for day, scale in zip([first_day, *days], scales, strict=True):
        download = (table[day - TEN_YEARS : day] * scale).round(4)
        run = run_on(folder / "nightly", download)
        faults += [(day, run.failed_markets, run.errors)] * (run.outcome != "done")
    run_on(folder / "fresh", table.round(4))
    nightly, fresh = (store.open_cube(folder / name / "data") for name in ("nightly", "fresh"))
    return faults, nightly.load(), fresh.load()


def jumps_told(closes):
    """Return how many jumps are told in the years after a stock's first, and those years."""
    offered = Closes(closes.index.to_numpy("M8[D]").astype(np.int64), closes.to_numpy(float))
    market, stored, today = Prices(kind="price"), Closes(), closes.index[-1].date()
    for part in (offered[:YEAR], offered):
        incoming = Incoming(part, Origin.FILE, fingerprint=Fingerprint(source="file"))
        revision = take_in(incoming, market, lambda *_, stored=stored: stored, today)
        market, stored = revision.market, revision.new
    first = closes.index[YEAR].date()
    told = [jump for jump in market.unsettled_jumps if jump.is_news and jump.day >= first]
    return len(told), (len(closes) - YEAR) / YEAR


def print_jumps(data, table):
    groups = pd.read_parquet(data / "stocks.parquet").groupby("group")["ticker"].unique()
    for group, names in groups.items():
        stocks = [table[name].dropna() for name in names if table[name].count() > YEAR]
        jumps, years = np.sum([jumps_told(closes) for closes in stocks], axis=0)
        print(
            f"{group}: {jumps:.0f} jumps told in {years:.0f} years of {len(stocks)} stocks, "
            f"or {500 * jumps / years:.1f} a year among 500"
        )


def main():
    table = real_stocks(reference_folder())
    print_jumps(reference_folder(), table)
    with tempfile.TemporaryDirectory() as name:
        run_on(Path(name, "backfill"), table)
        queue = queue_of(status_of(Path(name, "backfill")))
        print("after a backfill, held and needing attention:", *queue, flush=True)
        faults, ours, theirs = slide(Path(name), table, NIGHTS)
        print(f"of {NIGHTS} nights, not done: {faults}")
        print("then held and needing attention:", *queue_of(status_of(Path(name, "nightly"))))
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
