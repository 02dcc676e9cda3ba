"""Measure how often real stocks exceed the limit of chance once their memory is removed.

Flipping the sign of every market's return on the same random days keeps the markets' correlation
and volatility, and destroys their memory. The limit should then be exceeded about 5% of the time.
"""

import numpy as np
import pandas as pd

from benchmarks.validation.evidence import SCALE, print_table, reference_folder, stream
from monitor.cube.caveats import WindowReturns
from monitor.cube.cells import Span, compute_cells
from monitor.cube.chance import (
    MOST_SAMPLED,
    chance_in_regime,
    chance_limit,
    chance_of_warning,
    evenly_spaced,
    mean_squared_correlation,
    normal_scores,
)
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import LEVEL, NO_STATE
from monitor.cube.warnings import DEFAULT_WARN_AT, END_AT, warnings_of

LAST_DAYS = ("2010-12-31", "2016-12-30", "2023-12-29")  # Their windows do not overlap.
FLIPS = 200
WINDOW, READING, RULE = 1008, "robust", RegimeRule()


def read_stocks() -> tuple[pd.DataFrame, pd.Series]:
    """Return the closes by date and ticker, and each ticker's group."""
    rows = pd.read_parquet(reference_folder() / "stocks.parquet")
    closes = rows.pivot(index="date", columns="ticker", values="adj_close")
    closes.index = pd.to_datetime(closes.index)
    return closes.where(closes > 0), rows.groupby("ticker")["group"].first()


def last_signals(path, window=WINDOW):
    """Return the regime and the warning on a path's last day, as a cube would have them.

    Both are set by the latest day on which their rule is decisive, whatever came before. So only
    as many days are fitted as it takes to find such a day.
    """
    regime = warning = None
    days = np.arange(len(path))
    for count in (8, 64, 256, 1024, len(path)):
        count = min(count, len(path))
        windows = (window,) if regime is None else ()
        span = Span(path, days, count, SCALE, windows, LEVEL, (READING,), warning is None)
        cells = compute_cells(span)
        if regime is None and (count == len(path) or _settles_regime(cells)):
            assign_regimes(cells, RULE)
            regime = cells["regime"][-1].item()
        if warning is None and (count == len(path) or _settles_warning(cells)):
            warning = warnings_of(cells, DEFAULT_WARN_AT)["warning"][-1].item()
        if regime is not None and warning is not None:
            break
    return regime, warning


def _settles_regime(cells):
    z = ((cells["hurst"].astype(float) - 0.5) / cells["se"]).ravel()
    runs = np.lib.stride_tricks.sliding_window_view(z, RULE.confirm_days)
    decisive = (runs >= RULE.enter, runs <= -RULE.enter, abs(runs) <= RULE.leave)
    return np.isnan(z[-1]) or any(met.all(axis=1).any() for met in decisive)


def _settles_warning(cells):
    likelier = np.maximum(cells["prob_persistent"], cells["prob_anti_persistent"])
    return ((likelier >= DEFAULT_WARN_AT) | (likelier <= END_AT)).any()


def estimated_returns(closes):
    """Return the log returns of each market that has an estimate on the last day."""
    found = {}
    for name in closes.columns[closes.iloc[-1].notna()]:
        traded = np.flatnonzero(closes[name].notna())
        path = np.log(closes[name].to_numpy()[traded])
        if last_signals(path)[0] != NO_STATE:
            found[name] = WindowReturns(traded[1:], np.diff(path))
    return found


def flipped_signals(returns, days, rng):
    """Return whether each market is in a regime, and under a warning, after one flip."""
    signs = rng.choice([-1, 1], days)
    paths = (np.append(0, signs[own.positions] * own.values).cumsum() for own in returns.values())
    return np.array([last_signals(path) for path in paths]) != 0


def rows_of_span(closes, groups, last_day):
    closes, rng = closes[:last_day], stream("sign flips", last_day)
    returns = estimated_returns(closes)
    flagged = np.array([flipped_signals(returns, len(closes), rng) for _ in range(FLIPS)])
    shares = {
        "regime": chance_in_regime(WINDOW, READING, RULE),
        "warning": chance_of_warning(DEFAULT_WARN_AT),
    }
    names = np.array(list(returns))
    for group in ("all", "large", "small"):
        members = (groups[names] == group).to_numpy() | (group == "all")
        sample = (returns[name] for name in evenly_spaced(names[members], MOST_SAMPLED))
        rho = mean_squared_correlation(
            [
                normal_scores(WindowReturns(days[1 - WINDOW :], values[1 - WINDOW :]))
                for days, values in sample
            ]
        )
        for column, (signal, share) in enumerate(shares.items()):
            counts, size = flagged[:, members, column].sum(axis=1), members.sum()
            limit, binomial = chance_limit(size, share, rho), chance_limit(size, share, 0)
            yield [
                *(last_day, group, signal, size, f"{rho:.3f}"),
                f"{counts.mean():.1f} ({size * share:.1f})",
                *(limit, f"{np.mean(counts > limit):.1%}"),
                *(binomial, f"{np.mean(counts > binomial):.1%}"),
            ]


def main() -> None:
    closes, groups = read_stocks()
    print_table(
        f"Counts after each of {FLIPS} sign flips",
        [
            *("span to", "stocks", "signal", "markets", "rho", "mean (expected)"),
            *("limit", "passed", "binomial limit", "passed"),
        ],
        (row for last_day in LAST_DAYS for row in rows_of_span(closes, groups, last_day)),
    )


if __name__ == "__main__":
    main()
