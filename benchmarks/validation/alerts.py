"""Measure false alarms on markets without memory, and the delay in finding a real change."""

import numpy as np
import pandas as pd

import monitor
from benchmarks.markets import halted, leveraged_garch
from benchmarks.validation.evidence import (
    CELL_NAMES,
    FULL_HISTORY,
    SCALE,
    YEAR,
    entries,
    print_table,
    stream,
)
from monitor.cube.cells import Span, compute_cells
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import READINGS, VARIABLES
from monitor.kernels.compiled import Floats

MARKETS, YEARS_EACH = 200, 20
HALTED = 1000
SHIFTS, DAYS_AFTER_SHIFT = 400, 2000


def regimes(returns: Floats) -> Floats:
    """Return the regime by day and `CELL_NAMES`."""
    regime = monitor.rolling(returns.cumsum(), kind="path", readings=READINGS).regime
    return regime.transpose("date", "reading", "window").to_numpy().reshape(len(returns), -1)


def false_entries(markets: int, years: int) -> tuple[Floats, Floats, Floats]:
    """Return the false regimes a year, their standard error, and the share of days in one."""
    rates, shares = [], []
    for returns in leveraged_garch(stream("false entries"), FULL_HISTORY + years * YEAR, markets):
        regime = regimes(returns)[FULL_HISTORY - 1 :]
        entered = (regime[1:] != regime[:-1]) & (regime[1:] != 0)
        rates.append(entered.sum(axis=0) / years)
        shares.append(np.abs(regime[1:]).mean(axis=0))
    error = np.std(rates, axis=0, ddof=1) / np.sqrt(markets)
    return np.mean(rates, axis=0), error, np.mean(shares, axis=0)


def delays(paths: int) -> Floats:
    """Return the days from a shift to H = 0.65 until a persistent regime, by path and cell.

    A regime that began before the shift does not count. If none begins, the delay is infinite.
    """
    rng, found = stream("delay"), []
    for _ in range(paths):
        after = np.diff(monitor.fbm(0.65, DAYS_AFTER_SHIFT + 1, seed=rng))
        regime = regimes(np.concatenate([rng.normal(size=FULL_HISTORY), after]))
        entered = (regime[FULL_HISTORY:] == 1) & (regime[FULL_HISTORY - 1 : -1] != 1)
        found.append(np.where(entered.any(axis=0), entered.argmax(axis=0) + 1, np.inf))
    return np.array(found)


def entering_after_a_halt(halt: int, markets: int) -> Floats:
    """Mark the random walks that enter the default regime within 300 days of a halt's start."""
    rng, entered = stream("halt"), []
    for _ in range(markets):
        walk = pd.Series(rng.normal(size=FULL_HISTORY + 300).cumsum())
        path = halted(walk, (FULL_HISTORY, halt)).to_numpy()
        cells = compute_cells(
            Span(path, np.arange(len(path)), 600, SCALE, (1008,), 0.95, ("robust",))
        )
        assign_regimes(cells, RegimeRule())
        entered.append(entries(VARIABLES["regime"].decode(cells["regime"].ravel()))[-300:].any())
    return np.array(entered)


def main() -> None:
    print_table(
        f"Percent of {HALTED} random walks that enter a regime within 300 days",
        ["days halted", "percent"],
        ([halt, f"{100 * entering_after_a_halt(halt, HALTED).mean():.1f}"] for halt in (0, 25, 80)),
    )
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
