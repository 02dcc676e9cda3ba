"""Measure the early warning: its false rate, its delay, its onsets, and its real-index record."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.linalg import solve_toeplitz

import monitor
from benchmarks.validation.evidence import (
    FULL_HISTORY,
    SCALE,
    YEAR,
    entries,
    mean_and_error,
    print_table,
    reference_folder,
    stream,
)
from benchmarks.validation.false_flags import DAYS
from benchmarks.validation.false_flags import MARKETS as FLAGGED_MARKETS
from benchmarks.validation.indices import index_closes
from monitor.cube.cells import Span, compute_cells
from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import VARIABLES
from monitor.cube.warnings import DEFAULT_WARN_AT, find_onsets, warnings_of
from monitor.distortions import frozen_closes
from monitor.kernels.compiled import Floats, kernel
from monitor.kernels.scores import latest_scores
from monitor.simulation import noise_covariance

BEFORE, AFTER = FULL_HISTORY, 2000  # The days simulated before and after a shift.
LEVELS = (DEFAULT_WARN_AT, 0.9, 0.95)
CUSUM_RATE = 0.05  # False alarms a year. The warning and the regime have about as many.
MARKETS = FLAGGED_MARKETS | {
    "drift, unchanged on half the days": lambda rng, size: (
        rng.normal(0.03, 1, (size, DAYS)) * (rng.random((size, DAYS)) < 0.5)
    )
}


def signals(path: Floats, *, regime: bool) -> dict[object, Floats]:
    """Return each day's warning at each of `LEVELS`, and optionally its default regime."""
    windows = (1008,) if regime else ()
    span = Span(path, np.arange(len(path)), len(path), SCALE, windows, 0.95, ("robust",), True)
    cells = compute_cells(span)
    assign_regimes(cells, RegimeRule())
    found = {level: warnings_of(cells, level)["warning"] for level in LEVELS}
    found |= {"regime": cells["regime"].ravel()} if regime else {}
    return {name: VARIABLES["warning"].decode(states) for name, states in found.items()}


def false_warnings(market: str, paths: int) -> list[tuple[float, float]]:
    """Return the false warnings a year and their standard error, at each of `LEVELS`."""
    rates = []
    for path in MARKETS[market](stream("false warnings", market), paths).cumsum(axis=1):
        states = np.array(list(signals(path, regime=False).values())).T
        rates.append(np.abs(entries(states)).sum(axis=0) * YEAR / np.isfinite(states[:, 0]).sum())
    return [mean_and_error(column) for column in np.transpose(rates)]


def noise(rng: np.random.Generator, hurst: float, days: int) -> Floats:
    return np.diff(monitor.fbm(hurst, days + 1, seed=rng))


def drifting(rng: np.random.Generator) -> Floats:
    """Return noise whose H rises to 0.65 over 1,000 days. Every H uses the same random draws."""
    seed = rng.integers(2**63)
    hursts = np.minimum(0.5 + 0.15 * (np.arange(AFTER) // 50 + 0.5) / 20, 0.65)
    by_hurst = {h: noise(np.random.default_rng(seed), h, AFTER) for h in np.unique(hursts)}
    return np.array([by_hurst[hurst][day] for day, hurst in enumerate(hursts)])


@kernel
def _alarms(evidence: Floats, threshold: float) -> Floats:
    alarms, total = np.zeros(len(evidence)), 0.0
    for day in range(len(evidence)):
        total = max(0.0, total + evidence[day])
        if total >= threshold:
            alarms[day], total = 1.0, 0.0
    return alarms


def cusum(before: float, after: float) -> Callable[[Floats], Floats]:
    """Return Page's one-sided CUSUM test, as a baseline that knows more than our signals do.

    It is given the H before and after the shift, and knows that the returns are standard normal.
    """

    def log_density(returns: Floats, hurst: float) -> Floats:
        covariance = noise_covariance(hurst, np.arange(101.0))
        weights = solve_toeplitz(covariance[:-1], covariance[1:])
        variance = 1 - weights @ covariance[1:]
        errors = np.convolve(returns, np.r_[1, -weights])[: len(returns)]
        return -(errors**2 / variance + np.log(variance)) / 2

    def evidence(returns: Floats) -> Floats:
        return log_density(returns, after) - log_density(returns, before)

    rng = stream("cusum", before, after)
    calm = np.concatenate([evidence(noise(rng, before, 100 * YEAR)) for _ in range(100)])
    threshold = next(
        level for level in np.arange(1, 9, 0.05) if _alarms(calm, level).mean() * YEAR <= CUSUM_RATE
    )
    return lambda returns: _alarms(evidence(returns), threshold)


def _delay(happened: Floats) -> float:
    return happened[BEFORE:].argmax() + 1 if happened[BEFORE:].any() else np.inf


def shifts(hurst: float | None, paths: int, *, peers: bool) -> pd.DataFrame:
    """Return each signal's delay after H shifts from 0.5, and the accuracy of its onset.

    If `hurst` is None, H drifts instead. A signal that began before the shift does not count. If
    none begins, the delay is infinite.
    """
    rng, rows = stream("shift", hurst), []
    side = 1 if hurst is None or hurst > 0.5 else -1
    told = cusum(0.5, hurst or 0.65) if peers else None
    for _ in range(paths):
        after = noise(rng, hurst, AFTER) if hurst else drifting(rng)
        returns = np.r_[rng.normal(size=BEFORE), after]
        path = returns.cumsum()
        row = {k: _delay(entries(v) == side) for k, v in signals(path, regime=peers).items()}
        for name in {DEFAULT_WARN_AT, "regime"} & {k for k in row if row[k] < np.inf}:
            if onset := find_onsets(path, [(BEFORE + row[name] - 1, side)])[0]:
                row[f"{name} held"] = float(onset[0] <= BEFORE <= onset[2])
                row[f"{name} off"] = abs(onset[1] - BEFORE)
        rows.append(row | ({"CUSUM": _delay(told(returns))} if told else {}))
    return pd.DataFrame(rows)


def returns_to_neutral(paths: int) -> pd.DataFrame:
    """Return the days from a shift of H from 0.65 to 0.5 until each active signal ends."""
    rng, told, rows = stream("return"), cusum(0.65, 0.5), []
    for _ in range(paths):
        returns = np.r_[noise(rng, 0.65, BEFORE), rng.normal(size=AFTER)]
        found = signals(returns.cumsum(), regime=True)
        row = {name: _delay(own != 1) for name, own in found.items() if own[BEFORE - 1] == 1}
        rows.append(row | {"CUSUM": _delay(told(returns))})
    return pd.DataFrame(rows)


def print_delays(paths: int) -> None:
    found = {
        hurst or "drift": shifts(hurst, paths, peers=True)
        for hurst in (0.75, 0.65, 0.6, 0.4, 0.35, None)
    }
    found["0.65 to 0.5"] = returns_to_neutral(paths)
    print_table(
        f"Median delay over {paths} paths",
        ["", *found],
        (
            [name, *(f"{own[name].median():.0f}" for own in found.values())]
            for name in (*LEVELS, "regime", "CUSUM")
        ),
    )
    print_table(
        "Onsets: share of entries with one, share that hold the true day, median days off",
        ["H", "warning", "regime"],
        (
            [
                hurst,
                *(
                    f"{own[f'{name} held'].count() / np.isfinite(own[name]).sum():.1%}, "
                    f"{own[f'{name} held'].mean():.1%}, {own[f'{name} off'].median():.0f}"
                    for name in (DEFAULT_WARN_AT, "regime")
                ),
            ]
            for hurst, own in list(found.items())[:5]
        ),
    )


def real_days(closes: pd.Series) -> pd.DataFrame:
    """Return each scored day's warning and regime, and its score times the next day's."""
    path = np.log(closes.to_numpy())
    path = path[~frozen_closes(path)]
    found, scores = signals(path, regime=True), latest_scores(path, len(path))
    days = pd.DataFrame({"warning": found[DEFAULT_WARN_AT], "regime": found["regime"]})
    return days[-len(scores) :].assign(product=np.append(scores[:-1] * scores[1:], np.nan))


def _agreement(days: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    """Yield, for the start of each warning or regime, whether the other signal agreed with it."""
    warning, regime, span = days.warning.to_numpy(), days.regime.to_numpy(), 3 * YEAR
    for day in np.flatnonzero(entries(warning)):
        if day + span <= len(days):
            followed = (regime[day : day + span] == warning[day]).any()
            yield "warnings with that regime within three years", followed
            if np.isfinite(regime[day]) and regime[day] != warning[day]:
                yield "the same, of those given while another regime stood", followed
    for day in np.flatnonzero(entries(regime)):
        warned = warning[day - span : day] == regime[day]
        yield "regimes with that warning in the three years before", warned.any()
        yield "regimes entered under that warning", warned[-1]


def print_indices() -> None:
    markets = {name: real_days(closes) for name, closes in index_closes(reference_folder()).items()}
    days = pd.concat(markets, names=["market", "day"])
    print_table(
        "The 19 indices",
        [
            "warning",
            "days",
            "mean product with the next score",
            "indices where positive",
            "regime -1 / 0 / 1",
        ],
        (
            [
                int(warning),
                len(own),
                f"{own['product'].mean():+.3f}",
                "{0[0]} of {0[1]}".format(
                    (own.groupby("market")["product"].mean() > 0).agg(["sum", "size"]).tolist()
                ),
                " / ".join(f"{(own.regime.dropna() == side).mean():.0%}" for side in (-1, 0, 1)),
            ]
            for warning, own in days.groupby("warning")
        ),
    )
    answers = pd.DataFrame(answer for own in markets.values() for answer in _agreement(own))
    rows = ([question, len(own), f"{own.mean():.0%}"] for question, own in answers.groupby(0)[1])
    print_table("Agreement", ["", "entries", "share"], rows)


def main() -> None:
    print_indices()
    print_table(
        "False warnings a market-year (se), by warn_at",
        ["returns", *LEVELS],
        (
            [name, *("{:.4f} ({:.4f})".format(*rate) for rate in false_warnings(name, 2000))]
            for name in MARKETS
        ),
    )
    print_delays(1000)


if __name__ == "__main__":
    main()
