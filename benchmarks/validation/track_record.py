"""Measure what followed each signal on real stocks and indices, and the breadth of large caps."""

import warnings

import pandas as pd
import xarray as xr

import monitor
from benchmarks.validation.evidence import print_table, reference_folder
from benchmarks.validation.indices import index_closes
from benchmarks.validation.sign_flips import read_stocks


def fit(closes: pd.DataFrame) -> xr.Dataset:
    # Real stocks have real jumps, which the robust reading tolerates.
    with warnings.catch_warnings(action="ignore", category=monitor.MethodWarning):
        return monitor.rolling(closes, windows=[252, 1008], readings=["robust"])


def print_breadth(cube: xr.Dataset) -> None:
    breadth = cube.glks.breadth().squeeze("group")
    rows = []
    for year in (2007, 2010, 2013, 2016, 2019, 2023):
        day = breadth.sel(date=str(year)).isel(date=-1)
        counts = [day.markets, day.markets * day.anti_persistent, day.markets * day.persistent]
        then = cube.sel(date=slice(None, str(year)))
        ratios = then.glks.scaling().ratio.where(then.glks.latest().regime == -1)
        rows.append([year, *(f"{float(count):.0f}" for count in counts), f"{ratios.median():.2f}"])
    headers = ["end of", "with an estimate", "anti-persistent", "persistent", "median scaling"]
    print_table("Large caps in a regime", headers, rows)


def main() -> None:
    stocks, groups = read_stocks()
    sets = {
        "large caps": stocks.loc[:, groups == "large"],
        "small caps": stocks.loc[:, groups == "small"],
        "indices": pd.concat(index_closes(reference_folder()), axis=1, sort=True),
    }
    cubes = {name: fit(closes) for name, closes in sets.items()}
    print_breadth(cubes["large caps"])
    print_table(
        "The robust reading: H over the last 1,008 days, and over the next 252",
        ["markets", "signal", "state", "days", "H then", "H next"],
        (
            [
                name,
                row.signal,
                row.state,
                f"{row.days:,}",
                f"{row.hurst:.3f}",
                f"{row.next_hurst:.3f}",
            ]
            for name, cube in cubes.items()
            for row in cube.glks.track_record().itertuples()
        ),
    )


if __name__ == "__main__":
    main()
