"""Rescale the stored closes when a source has rescaled its history, as after a split.

Stored days that the source lacks, or sends wrongly, would stay on the old scale. The series would
then have jumps that never happened. So those days are rescaled like the days around them, or else
the incoming closes are refused.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.kernels.compiled import Floats, Integers
from store.errors import RefusedError
from store.prices.closes import Closes, date_of, day_of
from store.prices.identity import FAIR_OVERLAP, FLOAT32_NOISE, plausible_move, rounding_error
from store.prices.incoming import Origin
from store.prices.records import LARGEST_MOVE, Finding, Held, Suspicion, updated

# Two closes that were each written with six significant digits can differ by this much.
SIX_DIGITS = 1e-5
# A rescaling must show on most of this many shared days in a row. A corrected week is too short.
NEIGHBOURS = 11
# This many shared days with one factor are evidence of a rescaling.
FEWEST_SHARED = 5


SMALLEST_STEP = 1.45  # A 3-for-2 split, less an ordinary day's move.
LARGEST_DIVIDEND = math.log(1.05)  # A larger factor is a split, or a mistake.
MOST_DAYS_MISSING = 5  # A source that lacks more than this at one end starts late or ends early.


@dataclass(frozen=True)
class UnscaledRun:
    """Stored closes in a row that the source has not rescaled with their neighbours."""

    closes: Closes
    factor: float
    is_first: bool  # They are before all of the source's closes.
    is_last: bool  # They are after all of them.
    implausible: bool  # Without rescaling, they would make an implausibly large jump.


def _log_ratios(stored: Closes, incoming: Closes) -> Closes:
    """Return the log of incoming over stored, on each day that both have."""
    ratios = Closes(incoming.days, np.log(incoming.values / stored.on(incoming.days)))
    return ratios[~np.isnan(ratios.values)]


def leading_factor(stored: Closes, incoming: Closes) -> float:
    """Return the one factor by which the first five or more shared days differ, or else 1."""
    ratios = _log_ratios(stored, incoming)
    if len(ratios) < FEWEST_SHARED or not ratios.values[:FEWEST_SHARED].any():
        return 1.0
    error = SIX_DIGITS + rounding_error(stored.on(ratios.days), incoming.on(ratios.days))
    # Each day allows a range of factors. These are the bounds that all days so far allow.
    low = np.maximum.accumulate(ratios.values - error)
    high = np.minimum.accumulate(ratios.values + error)
    last = int(np.sum(low <= high)) - 1
    if last + 1 < FEWEST_SHARED or low[last] <= 0 <= high[last]:
        return 1.0
    return float(np.exp(np.clip(np.median(ratios.values[: last + 1]), low[last], high[last])))


def uniform_factor(stored: Closes, incoming: Closes) -> tuple[float, int]:
    """Return the factor that rescaled nearly all shared days (or 1), and their number."""
    ratios = _log_ratios(stored, incoming).values
    level = float(np.median(ratios)) if len(ratios) else 0.0
    # Rounding to cents scatters the ratios, but by much less than any factor worth noticing.
    uniform = abs(level) > 1e-4 and np.mean(np.abs(ratios - level) < abs(level) / 4) >= 0.8
    return float(np.exp(level)) if uniform else 1.0, len(ratios)


def _levels(ratios: Floats, noise: float = 4) -> Floats:
    """Return the log factor in force on each shared day. A running median keeps steps sharp.

    A level within `noise` times the scatter around it counts as no rescaling.
    """
    size = min(NEIGHBOURS, len(ratios))
    windows = sliding_window_view(ratios, size)
    levels = np.median(windows, axis=1)
    scatter = np.median(np.abs(windows - levels[:, None]), axis=1)
    levels[np.abs(levels) <= np.maximum(FLOAT32_NOISE, noise * scatter)] = 0.0
    return np.asarray(levels[(np.arange(len(ratios)) - size // 2).clip(0, len(levels) - 1)])


def is_rescaled(stored: Closes, incoming: Closes) -> bool:
    """Whether a stretch of shared days differs by a common factor, beyond rounding."""
    ratios = _log_ratios(stored, incoming)
    sizes = np.abs(ratios.values)
    if not (sizes > FLOAT32_NOISE).any():
        return False
    if leading_factor(stored, incoming) != 1:
        return True
    rounding = rounding_error(stored.on(ratios.days), incoming.on(ratios.days))
    return bool((sizes > FLOAT32_NOISE + rounding).any() and _levels(ratios.values).any())


def factors_on(days: Integers, stored: Closes, incoming: Closes) -> Floats:
    """Return the factor in force on each of `days`, or on the next shared day after it."""
    ratios = _log_ratios(stored, incoming)
    following = np.searchsorted(ratios.days, days).clip(max=len(ratios) - 1)
    return np.asarray(np.exp(_levels(ratios.values, noise=0)[following]))


def unscaled_runs(stored: Closes, incoming: Closes) -> Iterator[UnscaledRun]:
    """Yield the stored closes that a rescaled source lacks or gets wrong, with their factors.

    `stored` are all of a market's closes, and `incoming` are valid.
    """
    ratios, limit = _log_ratios(stored, incoming), plausible_move(stored, incoming)
    levels = Closes(ratios.days, _levels(ratios.values))
    unscaled = (np.abs(ratios.values) <= FLOAT32_NOISE) & (np.abs(levels.values) > limit)
    wrong = np.abs(ratios.values - levels.values) > np.log(LARGEST_MOVE)
    trusted = incoming.without(ratios.days[unscaled | wrong])
    merged = stored.overlaid_with(trusted)
    logs = np.log(merged.values)
    is_kept = np.isnan(trusted.on(merged.days))
    # A jump among the days that the source lacks may be the split itself, so the days before it and
    # after it are judged separately.
    breaks = np.diff(is_kept) | (is_kept[1:] & (np.abs(np.diff(logs)) > limit))
    first, last = trusted.days[[0, -1]]
    for start, end in pairwise([0, *(np.flatnonzero(breaks) + 1), len(merged)]):
        if not is_kept[start]:
            continue
        run = merged[start:end]
        before = np.searchsorted(ratios.days, run.days[0]) - 1
        after = np.searchsorted(ratios.days, run.days[-1], "right")
        sides = [side for side in (after, before) if 0 <= side < len(ratios)]
        if not sides or (
            run.days[0] > first and (np.abs(ratios.values[sides]) <= FLOAT32_NOISE).all()
        ):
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
            yield UnscaledRun(run, factor, run.days[0] < first, run.days[-1] > last, implausible)


@dataclass(frozen=True)
class Stored:
    """A market's latest stored closes, with its held, accepted and corrected closes."""

    closes: Closes
    held: tuple[Held, ...]
    released: dict[date, float]
    corrected: dict[date, tuple[float, ...]]
    findings: tuple[Finding, ...] = ()  # Those that are new tonight.


def follow_rescaling(stored: Stored, valid: Closes, origin: Origin) -> tuple[Stored, list[str]]:
    """Return `stored` converted to the scale of the source's `valid` closes, and any remarks."""
    old = stored.closes
    runs, remarks = _runs_to_rescale(old, valid, origin)
    values, unscaled = old.values.copy(), {}
    for run in runs:
        values[np.searchsorted(old.days, run.closes.days)] *= run.factor
        offered = Closes(run.closes.days, valid.on(run.closes.days))
        same = offered[np.isclose(offered.values, run.closes.values, rtol=1e-5, atol=0)]
        for day, value in zip(map(date_of, same.days), same.values.tolist(), strict=True):
            unscaled[day] = Held(day=day, values=(value,), suspicion=Suspicion.UNSCALED)
    carried = Closes(old.days, values)
    rescaled = carried.overlaid_with(valid)
    moved = move_records(stored, lambda days: factors_on(days, old, rescaled), offered=valid)
    held = {close.day: close for close in moved.held} | unscaled
    findings = (*stored.findings, *_large_rescaling(runs, date_of(valid.days[0])))
    return replace(moved, closes=carried, held=tuple(held.values()), findings=findings), remarks


def _large_rescaling(runs: list[UnscaledRun], start: date) -> list[Finding]:
    """Tell of a large factor on the days before the source's, since nothing can confirm it."""
    factors = [r.factor for r in runs if r.is_first and abs(math.log(r.factor)) > LARGEST_DIVIDEND]
    if not factors:
        return []
    detail = (
        f"its source starts on {start} and is on a new scale, so the stored closes before that day "
        f"were multiplied by {factors[-1]:.4g}. If that is wrong, import the right ones"
    )
    return [Finding(code="rescaled", detail=detail, day=start)]


def _runs_to_rescale(
    old: Closes, valid: Closes, origin: Origin
) -> tuple[list[UnscaledRun], list[str]]:
    """Choose the stored closes to rescale, or raise if the source should supply them itself."""
    factor, shared = uniform_factor(old, valid)
    runs = [
        run
        for run in unscaled_runs(old, valid)
        if not run.is_first or _suits_earlier_days(run.factor, old, valid)
    ]
    # If the source gives only a few scattered days, they are corrections. They do not show that the
    # many days between them were rescaled.
    is_dense = sum(len(run.closes) for run in runs if not (run.is_first or run.is_last)) <= shared

    def is_evident(run: UnscaledRun) -> bool:
        if origin is Origin.VENDOR:
            return True
        if run.is_first or run.is_last:
            return len(run.closes) <= MOST_DAYS_MISSING and shared >= FAIR_OVERLAP
        return is_dense and (shared >= FAIR_OVERLAP or run.implausible)

    ends_early = any(run.is_last and not is_evident(run) for run in runs)
    chosen, remarks = [], []
    if is_dense and not ends_early and (earlier := _earlier_days(old, valid)):
        chosen, runs = [earlier], [run for run in runs if not run.is_first]
    for run in runs:
        if is_evident(run):
            chosen.append(run)
            continue
        is_uniform = (run.is_first or run.is_last) and is_dense and factor != 1
        fewest = FAIR_OVERLAP if origin is Origin.IMPORT else FEWEST_SHARED
        side, day = ("up to", run.closes.days[-1]) if run.is_first else ("from", run.closes.days[0])
        staying = f"the stored days {side} {date_of(day)}"
        if (run.implausible and len(valid) > 1) or (is_uniform and shared >= fewest):
            raise RefusedError(
                f"its prices are {run.factor:.4g} times the stored ones, and would meet {staying} "
                "in a false jump; give the whole history"
            )
        if origin is Origin.IMPORT and is_uniform and shared >= FEWEST_SHARED:
            remarks.append(
                f"this is {factor:.4g} times what is stored, but {staying} are not rescaled"
            )
    return chosen, remarks


def _earlier_days(old: Closes, valid: Closes) -> UnscaledRun | None:
    """Return the stored days before the source's first day, if the source is on a new scale."""
    earlier, factor = old.through(valid.days[0] - 1), leading_factor(old, valid)
    if not len(earlier) or factor == 1 or not _suits_earlier_days(factor, old, valid):
        return None
    return UnscaledRun(earlier, factor, is_first=True, is_last=False, implausible=False)


def _suits_earlier_days(factor: float, old: Closes, valid: Closes) -> bool:
    """Whether a factor is small, or else leaves the smaller move where the source begins.

    If it does not, the source is correcting its own days, and the earlier ones are right already.
    """
    start, level = max(1, int(old.days.searchsorted(valid.days[0]))), math.log(factor)
    stored_move = math.log(old.values[start] / old.values[start - 1])
    return abs(level) <= LARGEST_DIVIDEND or abs(stored_move) < abs(stored_move + level)


def move_records(
    stored: Stored, factors_of: Callable[[Integers], Floats], offered: Closes
) -> Stored:
    """Multiply held, removed, accepted and corrected closes by the factors of their days."""
    dates = list({*(close.day for close in stored.held), *stored.released, *stored.corrected})
    if not dates:
        return stored
    factors = dict(zip(dates, factors_of(np.array([*map(day_of, dates)])).tolist(), strict=True))

    def moved(day: date, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(value * factors[day] for value in values)

    def moved_held(close: Held) -> Held:
        if close.suspicion is Suspicion.UNSCALED:  # Its value records what the source sent.
            return close
        previous = close.previous and close.previous * factors[close.day]
        return updated(close, values=moved(close.day, close.values), previous=previous)

    # For a corrected day that the source has given again, its new value is already noted.
    given = set(offered.days.tolist()) if stored.corrected else set()
    return replace(
        stored,
        held=tuple(map(moved_held, stored.held)),
        released={day: value * factors[day] for day, value in stored.released.items()},
        corrected={
            day: values if day_of(day) in given else moved(day, values)
            for day, values in stored.corrected.items()
        },
    )
