"""Apply a store's checks to the closes of `glks estimate`, and turn what they find into warnings.

Only what cannot be fitted at all is left out. The estimator itself warns of jumps and ties.
"""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from monitor.frozen import REPEATS, frozen_closes
from monitor.inputs import Kind
from monitor.jumps import jump_positions
from monitor.kernels.compiled import Integers
from store.prices.checks import screen
from store.prices.closes import Closes, date_of, day_of
from store.prices.records import Prices, Suspicion
from store.sources.joining import JoinedSeries

# A larger share of frozen closes gets a warning. Holidays that a vendor filled in stay below it,
# and so few move H by only a fraction of its standard error.
NOTABLE_FROZEN = 0.005


@dataclass(frozen=True)
class Checked:
    closes: pd.Series
    warnings: list[str]
    distorted: bool  # Whether jumps or frozen closes remain, which sway the paper reading most.


def check_closes(series: JoinedSeries, kind: Kind, today: date) -> Checked:
    """Return the closes that can be fitted, with warnings that say where the doubtful ones are."""
    closes = Closes(series.days, series.values)
    prices = _screened(closes, kind, today)

    def suspected(suspicion: Suspicion) -> Integers:
        days = [day_of(close.day) for close in prices.held if close.suspicion is suspicion]
        return np.flatnonzero(np.isin(closes.days, days))

    def place(row: int) -> str:
        return f"{closes.values[row]:g} on {series.cite([row])} ({date_of(closes.days[row])})"

    warnings = []
    if len(unusable := suspected(Suspicion.NOT_POSITIVE)):
        values = closes.values[unusable]
        cause = "non-positive" if np.isfinite(values).all() else "non-positive or infinite"
        warnings.append(f"left out {len(values)} {cause} value(s), first {place(unusable[0])}")
    if len(conflicts := suspected(Suspicion.CONFLICT)):
        warnings.append(
            f"left out {len(np.unique(closes.days[conflicts]))} day(s) with different closes, "
            f"first {place(conflicts[0])} against {place(conflicts[1])}"
        )
    if len(future := suspected(Suspicion.FUTURE)):
        warnings.append(
            f"{len(future)} value(s) are dated in the future, first {place(future[0])}. "
            f"To leave them out, add `--to {today}`"
        )
    kept = np.delete(np.arange(len(closes)), np.r_[unusable, conflicts])
    if prices.starts_badly:
        sound_from = suspected(Suspicion.JUMP)[0]
        start = "first close" if kept[1] == sound_from else "start"
        warnings.append(
            f"its {start}, {place(kept[0])}, disagrees with all that follows, and is the likely "
            f"mistake. To leave it out, add `--from {date_of(closes.days[sound_from])}`"
        )
    frozen = frozen_closes(closes.values[kept])
    frozen = frozen[: len(np.trim_zeros(~frozen, "b"))]  # The estimator drops a frozen ending.
    if halted := frozen.sum() > NOTABLE_FROZEN * len(kept):
        warnings.append(
            f"{frozen.sum()} frozen close(s) equal each of the {REPEATS} before, first "
            f"{place(kept[frozen.argmax()])}. Only the paper reading keeps them"
        )
    jumps = kind == "price" and len(jump_positions(closes.values[kept])) > 0
    return Checked(series.closes.iloc[kept], warnings, bool(jumps or halted))


def _screened(closes: Closes, kind: Kind, today: date) -> Prices:
    """Return the record that a store would keep if it were given these closes."""
    if kind == "path":  # It may have any sign and size, so only its dates can be judged.
        closes = Closes(closes.days, np.where(np.isfinite(closes.values), 1, np.inf))
        kind = "volatility"
    accepted, held = screen(
        Closes(), closes, (), since=-math.inf, released={}, kind=kind, today=today
    )
    return Prices(kind=kind, closes=len(accepted), held=held)
