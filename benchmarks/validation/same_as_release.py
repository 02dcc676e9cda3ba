"""Check that this checkout gives the last release's cube and logs, bit for bit, on real prices.

Each set of prices is stored by one backfill, and again by a backfill and then single nights whose
files grow by a row. A third store is begun by the release and continued by this checkout.
A market is expected to differ only if the release held back a lasting move, which is now stored.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

import store
from benchmarks.speed.timing import both_versions

NIGHTS = 6


def indices(data):
    files = sorted((data / "prices").glob("*.csv"))
    return {file.stem: store.read_prices(file).iloc[:, 0] for file in files}


def stocks(data):
    table = pd.read_parquet(data / "stocks.parquet")
    dated = table.assign(date=pd.to_datetime(table["date"])).set_index("date")
    return {name: rows["adj_close"] for name, rows in dated.groupby("ticker", observed=True)}


def write_files(folder, prices, last_day):
    (folder / "prices").mkdir(exist_ok=True)
    for name, closes in prices.items():
        path = folder / "prices" / f"{name}.csv"
        closes[:last_day].rename("Close").to_csv(path, index_label="Date")


def run(version, folder, name, day):
    config = folder / f"{name}.toml"
    config.write_text(f'store = "{name}"\n[universes.all]\nfiles = "prices"\n')
    version.glks("run", "--config", config, "--as-of", day.date())


def logs(version, path):
    source = "import sys; from jobs.cli import main; main()"
    flags = ([], ["--warnings"])
    return [
        json.loads(version.python("-c", source, "alerts", "--json", "--store", path, *f)[1])
        for f in flags
    ]


def compare(title, versions, theirs, ours):
    """Print the markets that differ in any cell or log entry."""
    old, new = (store.open_cube(path).load().drop_attrs() for path in (theirs, ours))
    xr.testing.assert_equal(old.market, new.market)
    old, new = xr.align(old, new, join="outer")
    differing = {
        str(name)
        for name in old.market.values
        if not old.sel(market=name).equals(new.sel(market=name))
    }
    entries = 0
    for before, after in zip(logs(versions[0], theirs), logs(versions[1], ours), strict=True):
        released = {json.dumps(entry) for entry in before}
        now = {json.dumps({key: entry[key] for key in before[0]}) for entry in after}
        differing |= {json.loads(entry)["market"] for entry in released ^ now}
        entries += len(before)
    compared = f"{old.sizes['market']} markets, {entries:,} log entries"
    print(f"{title}: {compared}; differ: {sorted(differing)}", flush=True)


def check(title, prices, last_day, versions, folder):
    release, now = versions
    folder.mkdir()
    first, *nights = pd.bdate_range(end=last_day, periods=NIGHTS + 1)
    write_files(folder, prices, first)
    for version in versions:
        run(version, folder, version.name, first)
    compare(f"{title}, backfill", versions, folder / release.name, folder / now.name)
    shutil.copytree(folder / release.name, folder / "upgraded")
    for day in nights:
        write_files(folder, prices, day)
        for version, name in ((release, release.name), (now, now.name), (now, "upgraded")):
            run(version, folder, name, day)
    for name in (now.name, "upgraded"):
        compare(f"{title}, nights, {name}", versions, folder / release.name, folder / name)


def main():
    data = Path(os.environ.get("GLKS_REFERENCE_DATA") or sys.exit("Set GLKS_REFERENCE_DATA."))
    with tempfile.TemporaryDirectory() as name:
        versions = both_versions()
        check("indices", indices(data), "2024-12-20", versions, Path(name, "indices"))
        check("stocks", stocks(data), "2024-03-08", versions, Path(name, "stocks"))


if __name__ == "__main__":
    main()
