"""Regimes: a market enters or leaves one when its H passes a threshold for several days.

A change of roughness follows the same rule, but compares H with its own past, and not with 1/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitor.cube.schema import NO_STATE, Cells
from monitor.kernels.compiled import Floats, kernel


@dataclass(frozen=True)
class RegimeRule:
    """Thresholds on z = (H - 1/2) / se, and for how many days in a row they must be met."""

    enter: float = 2.33
    leave: float = 1.0
    confirm_days: int = 5


@kernel
def _confirm(
    z: Floats, regimes: NDArray[np.int8], start: int, enter: float, leave: float, days: int
) -> None:
    regime = 0
    high = low = not_high = not_low = 0  # For how many days in a row each has been true.
    for t in range(len(z)):
        if np.isnan(z[t]):
            regimes[t] = NO_STATE
            continue
        high = high + 1 if z[t] >= enter else 0
        low = low + 1 if z[t] <= -enter else 0
        not_high = not_high + 1 if z[t] <= leave else 0
        not_low = not_low + 1 if z[t] >= -leave else 0
        if t < start:
            regime = regimes[t]
        elif high >= days:
            regime = 1
        elif low >= days:
            regime = -1
        elif (regime == 1 and not_high >= days) or (regime == -1 and not_low >= days):
            regime = 0
        regimes[t] = regime


def assign_regimes(cells: Cells, rule: RegimeRule, start: int = 0) -> None:
    """Set `regime` from day `start` on, as `confirm_states` does."""
    confirm_states(regime_z(cells), cells["regime"], rule, start)


def regime_z(cells: Cells) -> Floats:
    """Return by how many standard errors H is above 1/2.

    It comes from the stored float32 values, so that a night which reads them back decides exactly
    as a backfill does.
    """
    z: Floats = (cells["hurst"].astype(float) - 0.5) / cells["se"]
    return z


def confirm_states(z: Floats, states: NDArray[np.int8], rule: RegimeRule, start: int = 0) -> None:
    """Set `states` from day `start` on, continuing from the states of the days before it.

    Those days must include `confirm_days` values of z, or be all of the market's history. Days
    without a z change nothing.
    """
    for w, r in np.ndindex(z.shape[1:]):
        column = states[:, w, r].copy()
        _confirm(z[:, w, r].copy(), column, start, rule.enter, rule.leave, rule.confirm_days)
        states[:, w, r] = column


def roughness_z(cells: Cells, windows: Sequence[int]) -> Floats:
    """Return by how many standard errors H is above its own value one window of closes earlier.

    Those two windows share no day, so their errors add as independent ones do. `cells` must be
    those of consecutive closes. The result is NaN where either estimate is missing.
    """
    hurst, se = cells["hurst"].astype(float), cells["se"].astype(float)
    change = hurst - one_window_earlier(hurst, windows)
    z: Floats = change / np.hypot(se, one_window_earlier(se, windows))
    return z


def one_window_earlier(values: Floats, windows: Sequence[int]) -> Floats:
    """Return the values, by day, window and reading, with each window's moved on by its length."""
    earlier = np.full_like(values, np.nan)
    for w, window in enumerate(windows):
        earlier[window:, w] = values[:-window, w]
    return earlier


def roughness_changes(cells: Cells, windows: Sequence[int], rule: RegimeRule) -> NDArray[np.int8]:
    """Return `roughness_change` for cells that begin with a market's history."""
    states = np.empty(cells["hurst"].shape, np.int8)
    confirm_states(roughness_z(cells, windows), states, rule)
    return states


def regime_changes(regimes: NDArray[np.int8]) -> list[tuple[int, int, int]]:
    """Return the day, old regime and new regime of each change in a series that starts neutral."""
    days = np.flatnonzero(regimes != NO_STATE)
    new = regimes[days]
    old = np.concatenate([[0], new[:-1]])
    return [(int(days[k]), int(old[k]), int(new[k])) for k in np.flatnonzero(new != old)]
