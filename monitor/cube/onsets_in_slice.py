"""Date the onsets of a market's warnings and regimes, where a slice of a cube has enough closes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from monitor.cube.regimes import regime_changes
from monitor.cube.schema import NO_STATE, Quality
from monitor.cube.warnings import ONSET_REACH, find_onsets, side_probabilities
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.frozen import REPEATS, frozen_closes
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.scores import UNSCORED, latest_scores


class Entry(NamedTuple):
    """The day on which a warning or regime was entered. `onset` is None without a clear start."""

    variable: str
    side: int
    day: int  # Days are given as positions in the slice.
    onset: tuple[int, int, int] | None


def dated_entries(
    days: pd.DataFrame, path: Floats, window: int | None, reading: Reading | None
) -> tuple[list[Entry], int]:
    """Return the entries that can be dated exactly as alerts date them, and a count of the rest.

    `days` holds one market's variables on the days that have a close.
    """
    live = np.flatnonzero(~frozen_closes(path))
    whole = _starts_with_the_market(days, live, window, reading)
    entries = []
    for variable in days.columns.intersection(["warning", "regime"]):
        states = days[variable].fillna(NO_STATE).to_numpy(np.int8)
        # The state on a slice's first day does not count, because it may have begun long before.
        changes = [change for change in regime_changes(states) if change[0]]
        entries += [(variable, side, day) for day, _, side in changes if side]
    unbroken = _unbroken(days, path, live)
    known = [
        (variable, side, day)
        for variable, side, day in entries
        if unbroken[day] and (whole or live.searchsorted(day) >= ONSET_REACH + REPEATS)
    ]
    onsets = find_onsets(path, [(day, side) for _, side, day in known])
    dated = [Entry(*entry, onset) for entry, onset in zip(known, onsets, strict=True)]
    return dated, len(entries) - len(known)


def _starts_with_the_market(
    days: pd.DataFrame, live: Integers, window: int | None, reading: Reading | None
) -> bool:
    """Return whether the slice starts at the market's first close.

    It does if it opens with exactly as many days without a score or estimate as every market does.
    """
    if "warning" in days and (scored := days["warning"].notna().to_numpy()[live]).any():
        return bool(scored.argmax() == UNSCORED + 1)
    if window is None or reading not in DEFINITIONS:
        return False
    definition, quality = DEFINITIONS[reading], days["quality"].to_numpy()
    waiting = np.isin(quality, [Quality.TOO_LITTLE_HISTORY, Quality.FROZEN_CLOSE])
    waiting = waiting[live] if definition.scored else waiting
    return bool(len(waiting) and waiting.argmin() == window - 1 + definition.scored * UNSCORED)


def _unbroken(days: pd.DataFrame, path: Floats, live: Integers) -> Any:
    """Mark the days whose earlier closes are all in the slice.

    On those days, computing the warning's probability again gives the stored value. Without that
    variable, it can only check that the dates are daily.
    """
    if "prob_persistent" in days and days["prob_persistent"].notna().any():
        scores, again = latest_scores(path[live], len(live)), np.full(len(path), np.nan)
        again[live[len(live) - len(scores) :]] = side_probabilities(scores, len(scores))[0]
        return np.isclose(again, days["prob_persistent"], rtol=1e-5, atol=0)
    dated = isinstance(days.index, pd.DatetimeIndex) and len(days) > 1
    thinned = dated and days.index.diff().median() > pd.Timedelta(hours=36)
    return np.full(len(path), not thinned)
