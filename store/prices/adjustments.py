"""Rescale the stored closes when a source has rescaled its history, as after a split.

Stored days that the source lacks, or sends wrongly, would stay on the old scale. The series would
then have jumps that never happened. So those days are rescaled like the days around them, or else
the incoming closes are refused.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from store.errors import RefusedError
from store.prices.closes import Closes, date_of, day_of
from store.prices.identity import FAIR_OVERLAP
from store.prices.incoming import Route
from store.prices.records import Held, Suspicion
from store.prices.rescaling import (
    FEWEST_SHARED,
    UnscaledRun,
    factors_on,
    leading_factor,
    uniform_factor,
    unscaled_runs,
)

SMALLEST_STEP = 1.45  # A 3-for-2 split, less an ordinary day's move.
MOST_DAYS_MISSING = 5  # A source that lacks more than this at one end starts late or ends early.


@dataclass(frozen=True)
class Stored:
    """A market's latest stored closes, with its held, accepted and corrected closes."""

    closes: Closes
    held: tuple[Held, ...]
    released: dict[date, float]
    corrected: dict[date, tuple[float, ...]]


def follow_rescaling(stored: Stored, valid: Closes, route: Route) -> tuple[Stored, list[str]]:
    """Return `stored` converted to the scale of the source's `valid` closes, and any remarks."""
    old = stored.closes
    runs, remarks = _runs_to_rescale(old, valid, route)
    values, unscaled = old.values.copy(), {}
    for run in runs:
        values[np.searchsorted(old.days, run.closes.days)] *= run.factor
        offered = Closes(run.closes.days, valid.on(run.closes.days))
        same = offered[np.isclose(offered.values, run.closes.values, rtol=1e-5, atol=0)]
        for day, value in zip(map(date_of, same.days), same.values.tolist(), strict=True):
            unscaled[day] = Held(day=day, values=(value,), suspicion=Suspicion.UNSCALED)
    carried = Closes(old.days, values)
    moved = _move_records(stored, carried.overlaid_with(valid), offered=valid)
    held = {close.day: close for close in moved.held} | unscaled
    return replace(moved, closes=carried, held=tuple(held.values())), remarks


def _runs_to_rescale(
    old: Closes, valid: Closes, route: Route
) -> tuple[list[UnscaledRun], list[str]]:
    """Choose the stored closes to rescale, or raise if the source should supply them itself."""
    factor, shared = uniform_factor(old, valid)
    runs = list(unscaled_runs(old, valid))
    # If the source gives only a few scattered days, they are corrections. They do not show that the
    # many days between them were rescaled.
    is_dense = sum(len(run.closes) for run in runs if not (run.is_first or run.is_last)) <= shared

    def is_evident(run: UnscaledRun) -> bool:
        if route is Route.VENDOR:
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
        fewest = FAIR_OVERLAP if route is Route.IMPORT else FEWEST_SHARED
        side, day = ("up to", run.closes.days[-1]) if run.is_first else ("from", run.closes.days[0])
        staying = f"the stored days {side} {date_of(day)}"
        if (run.implausible and len(valid) > 1) or (is_uniform and shared >= fewest):
            raise RefusedError(
                f"its prices are {run.factor:.4g} times the stored ones, and would meet {staying} "
                "in a false jump; give the whole history"
            )
        if route is Route.IMPORT and is_uniform and shared >= FEWEST_SHARED:
            remarks.append(
                f"this is {factor:.4g} times what is stored, but {staying} are not rescaled"
            )
    return chosen, remarks


def _earlier_days(old: Closes, valid: Closes) -> UnscaledRun | None:
    """Return the stored days before the source's first day, if the source is on a new scale."""
    earlier, factor = old.through(valid.days[0] - 1), leading_factor(old, valid)
    if not len(earlier) or factor == 1:
        return None
    stored_move = math.log(old.values[len(earlier)] / earlier.values[-1])
    # The stored closes may jump on the source's first day, and the source may be correcting that
    # jump. The earlier days are then on the right scale already.
    smallest = math.log(SMALLEST_STEP)
    if abs(stored_move) > smallest and abs(stored_move + math.log(factor)) < smallest / 2:
        return None
    return UnscaledRun(earlier, factor, is_first=True, is_last=False, implausible=False)


def _move_records(stored: Stored, rescaled: Closes, offered: Closes) -> Stored:
    """Multiply held, removed, accepted and corrected closes by the factors of their days."""
    days = {*(close.day for close in stored.held), *stored.released, *stored.corrected}
    factors = _factors(days, stored.closes, rescaled)

    def moved(day: date, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(value * factors[day] for value in values)

    def moved_held(close: Held) -> Held:
        if close.suspicion is Suspicion.UNSCALED:  # Its value records what the source sent.
            return close
        previous = close.previous and close.previous * factors[close.day]
        changes = {"values": moved(close.day, close.values), "previous": previous}
        return close.model_copy(update=changes)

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


def _factors(dates: Collection[date], old: Closes, rescaled: Closes) -> dict[date, float]:
    if not dates:
        return {}
    days = np.array([day_of(day) for day in dates], np.int64)
    return dict(zip(dates, factors_on(days, old, rescaled).tolist(), strict=True))
