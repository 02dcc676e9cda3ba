"""Follow a source that has rescaled its history, as it does after a dividend or a split.

Stored days that the source lacks, or sends wrongly, would stay on the old scale and make false
jumps. They are rescaled like the days around them, or else the incoming closes are refused.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.kernels.compiled import Floats, Integers
from store.prices.checks import LARGEST_MOVE
from store.prices.closes import Closes, date_of
from store.prices.identity import plausible_move
from store.prices.records import Jump

# Vendors send single-precision numbers, which wobble by about this much between replies.
WOBBLE = 2e-6
# A rescaling holds on most of this many shared days in a row, which a corrected week does not.
NEIGHBOURS = 11


@dataclass(frozen=True)
class LeftBehind:
    """Stored closes in a row that the source has not rescaled with their neighbours."""

    closes: Closes
    factor: float
    is_first: bool  # Nothing comes in before them.
    is_last: bool
    implausible: bool  # Left as they are, they make a jump that no market would.


def _log_ratios(stored: Closes, incoming: Closes) -> Closes:
    ratios = Closes(incoming.days, np.log(incoming.values / stored.on(incoming.days)))
    return ratios[~np.isnan(ratios.values)]


def starts_changed(stored: Closes, incoming: Closes) -> bool:
    """Tell whether the first days in common differ, so that the days before probably do too."""
    changed = np.abs(_log_ratios(stored, incoming).values[:3]) > WOBBLE
    return bool(len(changed) and 2 * changed.sum() >= len(changed))


def uniform_factor(stored: Closes, incoming: Closes) -> tuple[float, int]:
    """Return the factor by which nearly all shared days were rescaled, or 1, and their number."""
    ratios = _log_ratios(stored, incoming).values
    level = float(np.median(ratios)) if len(ratios) else 0.0
    # Rounding to cents scatters the ratios, but by much less than any factor worth noticing.
    uniform = abs(level) > 1e-4 and np.mean(np.abs(ratios - level) < abs(level) / 4) >= 0.8
    return float(np.exp(level)) if uniform else 1.0, len(ratios)


def _levels(ratios: Floats) -> Floats:
    """Return the log factor in force on each shared day. A running median keeps steps sharp."""
    size = min(NEIGHBOURS, len(ratios))
    windows = sliding_window_view(ratios, size)
    levels = np.median(windows, axis=1)
    scatter = np.median(np.abs(windows - levels[:, None]), axis=1)
    levels[np.abs(levels) <= np.maximum(WOBBLE, 4 * scatter)] = 0.0
    return np.asarray(levels[(np.arange(len(ratios)) - size // 2).clip(0, len(levels) - 1)])


def is_rescaled(stored: Closes, incoming: Closes) -> bool:
    ratios = _log_ratios(stored, incoming).values
    return bool((np.abs(ratios) > WOBBLE).any() and _levels(ratios).any())


def factors_on(days: Integers, stored: Closes, incoming: Closes) -> Floats:
    """Return the factor in force on the first shared day from each of `days` on."""
    ratios = _log_ratios(stored, incoming)
    following = np.searchsorted(ratios.days, days).clip(max=len(ratios) - 1)
    return np.asarray(np.exp(_levels(ratios.values)[following]))


def left_behind(stored: Closes, incoming: Closes) -> Iterator[LeftBehind]:
    """Compare all the stored closes with sound incoming ones that `is_rescaled`."""
    ratios, limit = _log_ratios(stored, incoming), plausible_move(stored, incoming)
    levels = Closes(ratios.days, _levels(ratios.values))
    unscaled = (np.abs(ratios.values) <= WOBBLE) & (np.abs(levels.values) > limit)
    wrong = np.abs(ratios.values - levels.values) > np.log(LARGEST_MOVE)
    trusted = incoming.without(ratios.days[unscaled | wrong])
    merged = stored.overlaid_with(trusted)
    logs = np.log(merged.values)
    is_kept = np.isnan(trusted.on(merged.days))
    # A jump among kept days may be the split itself, so each side of it is judged apart.
    breaks = np.diff(is_kept) | (is_kept[1:] & (np.abs(np.diff(logs)) > limit))
    first, last = trusted.days[[0, -1]]
    for start, end in pairwise([0, *(np.flatnonzero(breaks) + 1), len(merged)]):
        if not is_kept[start]:
            continue
        run = merged[start:end]
        before = np.searchsorted(ratios.days, run.days[0]) - 1
        after = np.searchsorted(ratios.days, run.days[-1], "right")
        sides = [side for side in (after, before) if 0 <= side < len(ratios)]
        if not sides or (run.days[0] > first and (np.abs(ratios.values[sides]) <= WOBBLE).all()):
            continue
        # The log factors that would leave no move into the run, and none out of it.
        seamless = [logs[start - 1] - logs[start]] if start and not is_kept[start - 1] else []
        seamless += [logs[end] - logs[end - 1]] if end < len(logs) and not is_kept[end] else []
        choices = np.array([*levels.values[sides], 0.0])
        jumps = np.abs(choices[:, None] - seamless).sum(axis=1)
        # The split may lie next to the run, or the source may be mending a jump that was stored.
        level = choices[jumps.argmin() if jumps[0] - jumps.min() > limit / 2 else 0]
        if level:
            factor, implausible = float(np.exp(level)), bool(abs(level) > limit)
            yield LeftBehind(run, factor, run.days[0] < first, run.days[-1] > last, implausible)


def jumps_made(old: Closes, new: Closes) -> Iterator[tuple[Jump, bool]]:
    """Yield each implausible move that a revision makes of a plausible one, and if it lasts."""
    ratios = _log_ratios(old, new)
    if not ratios.values.any():
        return
    before, after, limit = old.on(ratios.days), new.on(ratios.days), plausible_move(old)
    made = np.abs(np.diff(np.log(after))) > np.abs(np.diff(np.log(before))) + limit
    for k in np.flatnonzero(made):
        is_spike = made[max(0, k - 1) : k + 2].sum() > 1 or k in (0, len(made) - 1)
        yield (
            Jump(day=date_of(ratios.days[k + 1]), before=after[k], after=after[k + 1]),
            not is_spike,
        )
