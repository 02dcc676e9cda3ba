"""Measure what followed each regime and early warning, on real stocks and on the 19 indices."""

import warnings

import pandas as pd

import monitor
from benchmarks.evidence import print_table, reference_folder
from benchmarks.indices import index_closes
from benchmarks.sign_flips import read_stocks


def track_record(closes: pd.DataFrame) -> pd.DataFrame:
    # Real stocks have real jumps, which the robust reading tolerates.
    with warnings.catch_warnings(action="ignore", category=monitor.MethodWarning):
        cube = monitor.rolling(closes, windows=[252, 1008], readings=["robust"])
    return cube.glks.track_record()


def main() -> None:
    stocks, groups = read_stocks()
    sets = {
        "large caps": stocks.loc[:, groups == "large"],
        "small caps": stocks.loc[:, groups == "small"],
        "indices": pd.concat(index_closes(reference_folder()), axis=1, sort=True),
    }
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
            for name, closes in sets.items()
            for row in track_record(closes).itertuples()
        ),
    )


if __name__ == "__main__":
    main()
