"""False alarms on a market without memory, and the delay in finding a real change."""

import numpy as np

import monitor
from benchmarks.evidence import CELL_NAMES, FULL_HISTORY, print_table, stream
from monitor.kernels.compiled import Floats
from tests.markets import leveraged_garch

YEAR = 252
MARKETS, YEARS_EACH = 200, 20
SHIFTS, DAYS_AFTER_SHIFT = 400, 2000


def regimes(returns: Floats) -> Floats:
    """Return the regime by day and `CELL_NAMES`."""
    regime = monitor.rolling(returns.cumsum(), kind="path").regime
    return regime.transpose("date", "reading", "window").to_numpy().reshape(len(returns), -1)


def false_entries(markets: int, years: int) -> tuple[Floats, Floats, Floats]:
    """Return the entries per year, their standard error, and the share of days in a regime."""
    rates, shares = [], []
    for returns in leveraged_garch(stream("false entries"), FULL_HISTORY + years * YEAR, markets):
        regime = regimes(returns)[FULL_HISTORY - 1 :]
        entered = (regime[1:] != regime[:-1]) & (regime[1:] != 0)
        rates.append(entered.sum(axis=0) / years)
        shares.append(np.abs(regime[1:]).mean(axis=0))
    error = np.std(rates, axis=0, ddof=1) / np.sqrt(markets)
    return np.mean(rates, axis=0), error, np.mean(shares, axis=0)


def delays(paths: int) -> Floats:
    """Return the days from a shift to H = 0.65 until a persistent entry, by path and cell.

    A market that was already called persistent must enter anew. No entry is an infinite delay.
    """
    rng, found = stream("delay"), []
    for _ in range(paths):
        after = np.diff(monitor.fbm(0.65, DAYS_AFTER_SHIFT + 1, seed=rng))
        regime = regimes(np.concatenate([rng.normal(size=FULL_HISTORY), after]))
        entered = (regime[FULL_HISTORY:] == 1) & (regime[FULL_HISTORY - 1 : -1] != 1)
        found.append(np.where(entered.any(axis=0), entered.argmax(axis=0) + 1, np.inf))
    return np.array(found)


def main() -> None:
    rates, errors, shares = false_entries(MARKETS, YEARS_EACH)
    quartiles = np.quantile(delays(SHIFTS), [0.25, 0.5, 0.75], axis=0, method="higher").T
    print_table(
        f"{MARKETS * YEARS_EACH} years of leveraged GARCH, and {SHIFTS} shifts from 0.5 to 0.65",
        ["", "false entries a year (se)", "days in a false regime", "median delay (quartiles)"],
        (
            [name, f"{rate:.3f} ({error:.3f})", f"{share:.1%}", f"{mid:.0f} ({low:.0f}, {up:.0f})"]
            for name, rate, error, share, (low, mid, up) in zip(
                CELL_NAMES, rates, errors, shares, quartiles, strict=True
            )
        ),
    )


if __name__ == "__main__":
    main()
