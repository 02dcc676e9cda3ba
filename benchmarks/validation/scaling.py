"""Compare H with the measured scaling, test both in a value at risk, and check the interval."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

import monitor
from benchmarks.markets import leveraged_garch
from benchmarks.validation.evidence import print_table, reference_folder, stream
from benchmarks.validation.indices import index_closes
from benchmarks.validation.sign_flips import read_stocks
from benchmarks.validation.track_record import fit
from monitor.cube.scaling import HORIZON, scaling_interval
from monitor.kernels.compiled import Floats

WINDOW = 1008
PATHS = 4000
RISK = 0.05
LOW_H, HIGH_H = 0.42, 0.58


def days_of(market: xr.Dataset) -> pd.DataFrame:
    """Return what was known on each of a market's days since 2000, and the move that followed."""
    logs = np.log(market["close"].to_series().dropna())
    daily, long = logs.diff(), logs.diff(HORIZON)
    squares = daily**2
    variance = 0.6 * squares.ewm(alpha=0.03).mean() + 0.4 * squares.rolling(WINDOW).mean()
    spread = long.rolling(WINDOW - HORIZON).std() / daily.rolling(WINDOW - 1).std()
    days = {
        "hurst": market["hurst"].to_series(),
        "ratio": spread / HORIZON**0.5,
        "daily_risk": ndtri(RISK) * variance**0.5,
        "next_move": long.shift(-HORIZON),
    }
    return pd.DataFrame(days).dropna().loc["2000":]


def by_hurst(closes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the days of all markets, split by their H."""
    cube = fit(closes).sel(window=WINDOW, reading="robust")
    days = pd.concat(days_of(cube.sel(market=name)) for name in closes)
    return {
        f"under {LOW_H}": days[days.hurst < LOW_H],
        "between": days[days.hurst.between(LOW_H, HIGH_H)],
        f"over {HIGH_H}": days[days.hurst > HIGH_H],
    }


def row(days: pd.DataFrame) -> list[str]:
    implied = HORIZON ** (days.hurst - 0.5)
    breaches = [
        (days.next_move < days.daily_risk * HORIZON**0.5 * factor).mean()
        for factor in (1, implied, days.ratio)
    ]
    return [
        f"{len(days):,}",
        f"{implied.median():.2f}",
        f"{days.ratio.median():.2f}",
        f"{((implied > 1) != (days.ratio > 1)).mean():.0%}",
        *(f"{share:.1%}" for share in breaches),
    ]


def simulated_returns() -> dict[str, tuple[Floats, float]]:
    """Return the daily returns of each kind of market, one path a row, with its true H."""
    rng, shape = stream("scaling"), (PATHS, WINDOW - 1)
    return {
        "Gaussian": (rng.normal(size=shape), 0.5),
        "Student t(3)": (rng.standard_t(3, shape), 0.5),
        "leveraged GARCH": (leveraged_garch(rng, WINDOW - 1, PATHS), 0.5),
        **{
            f"fBm {h}": (np.diff(monitor.fbm(h, WINDOW, seed=rng, size=PATHS)), h)
            for h in (0.4, 0.6, 0.7)
        },
    }


def coverage(returns: Floats, hurst: float, horizon: int, window: int) -> str:
    _, low, high = np.transpose([scaling_interval(own[: window - 1], horizon) for own in returns])
    true_ratio = horizon ** (hurst - 0.5)
    return f"{100 * np.mean((low <= true_ratio) & (true_ratio <= high)):.1f}"


def main() -> None:
    stocks, groups = read_stocks()
    sets = {
        "large caps": stocks.loc[:, groups == "large"],
        "small caps": stocks.loc[:, groups == "small"],
        "indices": pd.concat(index_closes(reference_folder()), axis=1, sort=True),
    }
    medians = ["20^(H - 0.5)", "measured", "on other sides of 1"]
    print_table(
        "The median scaling, and breaches of a 5% value at risk for the next 20 days",
        ["markets", "H", "days", *medians, "by √20", "by 20^H", "by the measured ratio"],
        (
            [name, side, *row(days)]
            for name, closes in sets.items()
            for side, days in by_hurst(closes).items()
        ),
    )
    markets = simulated_returns()
    print_table(
        "Percent of intervals that hold the true ratio",
        ["horizon", "window", *markets],
        (
            [horizon, window, *(coverage(*market, horizon, window) for market in markets.values())]
            for horizon, window in ((20, 1008), (20, 252), (250, 1008))
        ),
    )


if __name__ == "__main__":
    main()
