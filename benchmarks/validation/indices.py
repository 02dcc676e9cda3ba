"""Compare our estimates on real prices and realized variances with the paper's two tables."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import monitor
from benchmarks.validation.evidence import print_table, reference_folder, stream
from store import read_prices

LAST_PRICE, LAST_VOLATILITY = "2025-08-22", "2018-06-27"  # Where the paper's samples end.
# The symbols of the realized library that the paper spells differently.
PAPER_TICKERS = {"FTMIB": "FTSEMIB", "STI": "FTSTI", "SSEC": "SSE"}
SHUFFLES = 20


def paper_table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / "paper" / f"{name}.tsv", sep="\t", index_col=0)


def index_closes(folder: Path) -> dict[str, pd.Series]:
    files = sorted((folder / "prices").glob("*.csv"))
    return {file.stem: read_prices(file).iloc[:, 0][:LAST_PRICE] for file in files}


def spx_variance(folder: Path) -> pd.Series:
    file = folder / "realized" / "oxfordman_SPX_all_columns.csv"
    return read_prices(file, column="rv5", kind="volatility").iloc[:, 0][:LAST_VOLATILITY]


def realized_kernels(folder: Path) -> dict[str, pd.Series]:
    """Return the library's 31 series under the paper's tickers, without non-positive values."""
    file = folder / "realized" / "oxfordman_rk_th2_31_long.csv"
    table = read_prices(file, kind="volatility")[:LAST_VOLATILITY]
    table = table.rename(columns=lambda symbol: symbol.lstrip(".")).rename(columns=PAPER_TICKERS)
    return {ticker: series[series > 0] for ticker, series in table.items()}


def price_row(ticker: str, closes: pd.Series, paper: pd.Series) -> list[object]:
    found, robust = monitor.estimate(closes), monitor.estimate(closes, reading="robust")
    returns, rng = np.diff(np.log(closes)), stream("shuffled", ticker)
    shuffled = [
        monitor.estimate(rng.permutation(returns).cumsum(), kind="path").hurst
        for _ in range(SHUFFLES)
    ]
    return [
        ticker,
        f"{len(closes)} ({paper.N})",
        f"{found.hurst:.4f} ({paper.H:.4f})",
        f"{found.hurst - paper.H:+.4f}",
        f"{found.se:.4f} ({paper.se:.4f})",
        f"{np.mean(shuffled):.3f}",
        f"{robust.hurst:.4f} {robust.state}",
    ]


def print_volatility(folder: Path) -> None:
    paper, variance = paper_table(folder, "volatility"), spx_variance(folder)
    found, row = monitor.estimate(variance, kind="volatility"), paper.loc["SPX"]
    ours = [found.hurst, found.se, found.statistic, found.p_fit, monitor.fit_fou(variance).a_lambda]
    adf = monitor.adf_test(variance, kind="volatility").statistic
    printed = row[["H", "se", "D", "p_fit", "a_lambda"]]
    print_table(
        "SPX realized variance",
        ["", "N", "H", "se", "statistic", "p_fit", "a*lambda", "ADF"],
        [
            ["here", len(variance), *(f"{number:.4f}" for number in ours), f"{adf:.3f}"],
            ["paper", int(row.N), *(f"{number:.4f}" for number in printed), "-14.390"],
        ],
    )
    print(f"\na*lambda at the paper's H: {monitor.fit_fou(variance, row.H).a_lambda:.4f}")
    kernels = realized_kernels(folder)
    fits = pd.DataFrame(
        [monitor.estimate(kernels[ticker], kind="volatility") for ticker in paper.index],
        paper.index,
    )
    print(
        f"Realized kernels: {(fits.state == 'anti-persistent').sum()} of {len(fits)} rough, "
        f"H {fits.hurst.min():.3f} to {fits.hurst.max():.3f}, highest upper bound "
        f"{fits.ci_high.max():.3f}, on average {(fits.hurst - paper.H).mean():+.3f} from the paper"
    )


def main() -> None:
    warnings.simplefilter("ignore", monitor.MethodWarning)
    folder = reference_folder()
    paper, closes = paper_table(folder, "prices"), index_closes(folder)
    print_table(
        "Prices, with the paper's figures in brackets",
        ["index", "N", "H", "gap", "se", "H, shuffled", "robust reading"],
        (price_row(ticker, series, paper.loc[ticker]) for ticker, series in closes.items()),
    )
    spx = monitor.estimate(closes["SPX"], alpha=0.5, gamma=0.5526)
    adf = monitor.adf_test(closes["SPX"]).statistic
    print(f"\nSPX with the paper's filter, ADF {adf:.3f}:\n{spx}")
    print_volatility(folder)


if __name__ == "__main__":
    main()
