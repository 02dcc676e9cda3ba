"""Early warnings, and the day on which a shift began. Both use only the signs of the scores."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.cube.schema import NO_STATE, Cells
from monitor.distortions import frozen_closes
from monitor.errors import InputError
from monitor.estimator.likelihood import predictor_weights
from monitor.kernels.compiled import Floats, kernel
from monitor.kernels.evidence import (
    FILTER_LENGTH,
    LAGS,
    WARNING_HURSTS,
    log_odds,
    onset_points,
    ratios,
    side_beliefs,
)
from monitor.kernels.scores import MEMORY, latest_scores

DEFAULT_WARN_AT = 0.8
END_AT = 0.2  # A warning ends when its probability falls to this.
ONSET_SCORES = 1500  # A shift is dated among this many of the latest scores.

# How many earlier closes, not counting frozen ones, a day's probabilities and onset depend on.
WARNING_REACH = FILTER_LENGTH + LAGS + MEMORY
ONSET_REACH = ONSET_SCORES + LAGS + MEMORY


def check_warn_at(value: float) -> None:
    # Under 1/2, both sides could be warned of at once.
    if not isinstance(value, Real) or not 0.5 <= float(value) < 1:
        raise InputError(f"warn_at must be at least 0.5 and below 1, as 0.8 is, not {value!r}")


def scores_for_warnings(count: int) -> int:
    """Return how many of the latest scores the probabilities of `count` days draw on."""
    return count + FILTER_LENGTH - 1 + LAGS


def _ratios(scores: Floats, count: int) -> Floats:
    return ratios(log_odds(scores, predictor_weights(WARNING_HURSTS), min(count, len(scores))))


def side_probabilities(scores: Floats, count: int) -> Floats:
    """Return the persistent and anti-persistent probabilities of the last `count` scores' days."""
    return side_beliefs(_ratios(scores, count + FILTER_LENGTH - 1), count)


@kernel
def _follow_warning(
    above: Any, below: Any, warn_at: Any, end_at: Any, side: int
) -> NDArray[np.int8]:
    warnings = np.empty(len(above), np.int8)
    for t in range(len(above)):
        if np.isnan(above[t]):
            warnings[t] = NO_STATE
            continue
        if above[t] >= warn_at:
            side = 1
        elif below[t] >= warn_at:
            side = -1
        elif (above[t] if side == 1 else below[t]) <= end_at:
            side = 0
        warnings[t] = side
    return warnings


def assign_warnings(
    prob_persistent: Any, prob_anti_persistent: Any, warn_at: float, previous: int = 0
) -> NDArray[np.int8]:
    """Return each day's warning, continuing from `previous`. Days without a score change nothing.

    It is decided in float32, so that a night which reads the stored values back decides exactly as
    a backfill does.
    """
    above, below = (np.array(p, np.float32) for p in (prob_persistent, prob_anti_persistent))
    side = 0 if previous == NO_STATE else int(previous)
    return _follow_warning(above, below, np.float32(warn_at), np.float32(END_AT), side)


def warnings_of(cells: Cells, warn_at: float) -> Cells:
    """Return the three warning variables of cells that begin with a market's history."""
    sides = {name: cells[name] for name in ("prob_persistent", "prob_anti_persistent")}
    return sides | {"warning": assign_warnings(**sides, warn_at=warn_at, previous=0)}


def find_onsets(
    path: Floats, entries: Sequence[tuple[int, int]]
) -> list[tuple[int, int, int] | None]:
    """Date the shift behind each entry, which is a position in `path` and a side.

    No close after an entry is used. Each onset is its earliest, likely and latest position,
    or None if there is no clear start.
    """
    if not len(entries):
        return []
    positions = [position for position, _ in entries]
    live = np.flatnonzero(~frozen_closes(path[: max(positions) + 1]))
    later = len(live) - np.searchsorted(live, positions, "right")  # Unfrozen closes after each.
    count = int(later.max()) + ONSET_SCORES
    ratio = _ratios(latest_scores(np.asarray(path, float)[live], count + LAGS), count)
    live = live[len(live) - ratio.shape[1] :]
    onsets: list[tuple[int, int, int] | None] = []
    for (_, side), end in zip(entries, np.maximum(len(live) - later, 0), strict=True):
        points = onset_points(ratio[2:] if side > 0 else ratio[:2], max(0, end - ONSET_SCORES), end)
        onsets.append(tuple(live[points].tolist()) or None)
    return onsets
