"""Measure the changes of roughness, and what each measure of volatility does to H."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

import monitor
from benchmarks.validation.evidence import (
    YEAR,
    entries,
    mean_and_error,
    print_table,
    reference_folder,
    stream,
)
from monitor.kernels.compiled import Floats
from monitor.levels import SMOOTHEST_VOLATILITY, smoothness
from store import read_prices

WINDOWS = (504, 1008)
HISTORY = 2 * max(WINDOWS) + 61  # The closes before the longest window's first comparison.
MARKETS, YEARS_EACH = 150, 20
SHIFTS, DAYS_AFTER_SHIFT = 150, 1500
STEP = 0.5  # The standard deviation of a day's change in log variance.
NOISE = 0.3  # The same for the error in measuring a day's log variance.
SIMULATED_SERIES, SIMULATED_DAYS = 30, 2500


def changes(variance: Floats) -> Floats:
    """Return the robust reading's `roughness_change`, by day and window."""
    cube = monitor.rolling(variance, kind="volatility", windows=WINDOWS, readings=["robust"])
    return cube.roughness_change.to_numpy()[:, :, 0]


def simulated(hurst: float, noise: float, markets: int, years: int) -> Iterator[Floats]:
    rng, days = stream("false changes of roughness", noise), HISTORY + years * YEAR
    for _ in range(markets):
        yield np.exp(STEP * monitor.fbm(hurst, days, seed=rng) + rng.normal(0, noise, days))


def changes_a_year(series: Iterable[Floats]) -> list[str]:
    """Return, for each window, the rate over the days that have a comparison, and its error."""
    found = [changes(variance) for variance in series]
    begun = np.array([np.abs(entries(states)).sum(axis=0) for states in found])
    years = np.array([np.isfinite(states).sum(axis=0) / YEAR for states in found])
    rates = begun.sum(axis=0) / years.sum(axis=0)
    errors = np.sqrt(((begun - rates * years) ** 2).sum(axis=0)) / years.sum(axis=0)
    return [f"{rate:.3f} ± {error:.3f}" for rate, error in zip(rates, errors, strict=True)]


def delays(hurst: float, paths: int) -> Floats:
    """Return the days from a shift away from H = 0.1 until "smoother" begins, by path and window.

    If none begins, the delay is infinite.
    """
    rng, found = stream("delay of a change of roughness", hurst), []
    for _ in range(paths):
        before = monitor.fbm(0.1, HISTORY, seed=rng)
        after = before[-1] + monitor.fbm(hurst, DAYS_AFTER_SHIFT + 1, seed=rng)[1:]
        begins = entries(changes(np.exp(STEP * np.append(before, after))))[HISTORY:] == 1
        found.append(np.where(begins.any(axis=0), begins.argmax(axis=0) + 1, np.inf))
    return np.array(found)


def oxford_man() -> list[pd.Series]:
    file = reference_folder() / "realized" / "oxfordman_rk_th2_31_long.csv"
    return [own[own > 0] for _, own in read_prices(file, kind="volatility").items()]


def print_changes() -> None:
    rows = [
        ["false changes a year", *changes_a_year(simulated(0.12, 0, MARKETS, YEARS_EACH))],
        ["with noise", *changes_a_year(simulated(0.12, NOISE, MARKETS, YEARS_EACH))],
        ["changes a year, Oxford-Man", *changes_a_year(own.to_numpy() for own in oxford_man())],
    ]
    for hurst in (0.3, 0.2):
        found = delays(hurst, SHIFTS)
        medians, shares = np.median(found, axis=0), np.isfinite(found).mean(axis=0)
        cells = (f"{days:.0f} ({share:.0%})" for days, share in zip(medians, shares, strict=True))
        rows.append([f"median delay (share found), 0.1 to {hurst}", *cells])
    print_table("Changes of roughness", ["robust reading", *WINDOWS], rows)


def measures(realized: pd.Series, daily: pd.DataFrame) -> dict[str, pd.Series]:
    """Return each measure of variance, given the days' open, high, low and close."""
    logs = np.log(daily)
    body, span = logs["close"] - logs["open"], logs["high"] - logs["low"]
    squares = logs["close"].diff() ** 2
    return {
        "five-minute prices": realized,
        "daily highs and lows (Garman-Klass)": span**2 / 2 - (2 * np.log(2) - 1) * body**2,
        "squared daily returns": squares,
        "their 21-day mean": squares.rolling(21).mean(),
        "their exponential mean (weight 0.06)": squares.ewm(alpha=0.06).mean(),
        "the 21-day mean of realized variance": realized.rolling(21).mean(),
        "the price itself": daily["close"],
    }


def simulated_measures(rng: np.random.Generator) -> dict[str, pd.Series]:
    days = pd.bdate_range("2010-01-01", periods=SIMULATED_DAYS)
    true = pd.Series(1e-4 * np.exp(STEP * monitor.fbm(0.12, len(days), seed=rng)), days)
    bars = monitor.simulate_bars(true, seed=rng)
    return measures(monitor.realized_variance(bars), bars.groupby(bars.index.normalize()).ohlc())


def spx_measures() -> dict[str, pd.Series]:
    folder, span = reference_folder(), slice("2000-01-03", "2018-06-27")
    variances = folder / "realized" / "oxfordman_SPX_all_columns.csv"
    realized = read_prices(variances, column="rv5", kind="volatility").iloc[:, 0]
    daily = pd.read_csv(folder / "layouts" / "stooq_polish_spx.csv", index_col=0, parse_dates=True)
    daily = daily.iloc[:, :4].set_axis(["open", "high", "low", "close"], axis=1)
    return measures(realized[span], daily[span])


def print_measures() -> None:
    def hurst(variance: pd.Series) -> float:
        return monitor.estimate(variance, kind="volatility", reading="robust").hurst

    rng, rows = stream("measures of volatility"), []
    markets = [simulated_measures(rng) for _ in range(SIMULATED_SERIES)]
    for name, real in spx_measures().items():
        mean, error = mean_and_error([hurst(market[name]) for market in markets])
        warned = f"{share_warned(market[name] for market in markets):.0%}"
        rows.append([name, f"{mean:.3f} ± {error:.3f}", warned, f"{hurst(real):.3f}"])
    print_table("H by measure", ["", "simulated, H = 0.12", "warned", "S&P 500"], rows)


def share_warned(series: Iterable[pd.Series]) -> float:
    values = [smoothness(own[own > 0].to_numpy()) for own in series]
    return float(np.mean(np.array(values) > SMOOTHEST_VOLATILITY))


def print_guard() -> None:
    stocks = pd.read_parquet(reference_folder() / "stocks.parquet")
    prices = [own for _, own in stocks.groupby("ticker", observed=True)["adj_close"]]
    families = {
        "Oxford-Man variances": oxford_man(),
        "their 21-day means": [own.rolling(21).mean() for own in oxford_man()],
        "stocks' prices": prices,
    }

    def stretches(series: list[pd.Series], days: int) -> Iterator[pd.Series]:
        for own in series:
            yield from (own.iloc[end - days : end] for end in range(days, len(own), days))

    rows = [
        [name, *(f"{share_warned(stretches(series, days)):.1%}" for days in (YEAR, 4 * YEAR))]
        for name, series in families.items()
    ]
    print_table("Stretches that are called too smooth", ["", "252 days", "1,008 days"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_measures()
    print_guard()
    print_changes()
