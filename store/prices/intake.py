"""The one policy for taking in closes, from vendors, files and imports alike.

In order: are they prices at all, are they this market's, do they join the stored ones without a
false jump, and is each close believable.
"""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np

from monitor.errors import InputError
from monitor.inputs import check_plausible
from monitor.levels import what_else
from store.prices.checks import screen
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, StoredCloses, date_of, day_of
from store.prices.identity import FAIR_OVERLAP, TYPICAL_DAYS, other_series
from store.prices.incoming import Incoming, Route
from store.prices.records import Held, Prices, Suspicion
from store.prices.rescaling import (
    LeftBehind,
    factors_on,
    is_rescaled,
    jumps_made,
    left_behind,
    starts_changed,
    uniform_factor,
)
from store.prices.revision import M, Revision, check_demoted, revise

A_WEEK = 5  # In closes.
SMALLEST_STEP = 1.45  # A 3-for-2 split, less an ordinary day's move.


class OtherSeriesError(InputError):
    """The source now gives another series than the one that is stored."""


def needs_history(incoming: Incoming, market: Prices, stored: StoredCloses, today: date) -> bool:
    """Whether a source's latest closes suggest that its earlier ones have changed too."""
    days = incoming.closes.days
    if not len(days):
        return False
    if market.last_close is None or _is_new_source(incoming, market):
        return True
    if days[0] > day_of(market.last_close):  # There is nothing to compare.
        return True
    old, sound = stored(int(days[0]), 0), _comparable(incoming.closes, market, today)
    return is_rescaled(old, sound) or starts_changed(old, sound)


def _comparable(closes: Closes, market: Prices, today: date) -> Closes:
    unscaled = [day_of(c.day) for c in market.held if c.suspicion is Suspicion.UNSCALED]
    return closes.through(day_of(today)).sound().without(np.array(unscaled, np.int64))


def take_in(incoming: Incoming, market: M, stored: StoredCloses, today: date) -> Revision[M]:
    """Return what `incoming` changes, or raise an InputError that says why it cannot be taken."""
    closes, kind = incoming.closes, incoming.kind or market.kind
    if len(closes) and (closes.days[0] < FIRST_DAY or day_of(today) > LAST_DAY):
        raise InputError(f"a store holds the years {date_of(FIRST_DAY).year} to 2259 only")
    since = FIRST_DAY if kind != market.kind else closes.days[0] if len(closes) else math.inf
    old = carried = stored(int(since), TYPICAL_DAYS) if since < math.inf else Closes()
    held, remarks = list(_still_held(market, incoming)), []
    doubt = None
    if incoming.route is not Route.ACCEPT and not _only_continues(incoming, market):
        sound = _comparable(closes, market, today)
        rescaled = is_rescaled(old, sound)
        # A market that has moved before may be halted now, and the cube marks that.
        if not (market.closes and what_else(closes.values, kind) in ("constant", "constant rate")):
            check_plausible(closes.values, kind)
        if doubt := _doubt_of_identity(incoming, market, old, sound):
            remarks.append(doubt)
        elif rescaled:
            old = stored(None, 0)
            runs = _to_rescale(incoming.route, old, sound, remarks)
            carried, held = _rescale(old, sound, runs, held)
            since = FIRST_DAY if runs else since
    released = market.released | incoming.released
    new, doubts = screen(
        carried, closes, held, since=since, released=released, kind=kind, today=today
    )
    check_demoted(old, new)
    if incoming.route is not Route.ACCEPT and not doubt:
        remarks += _new_jumps(incoming.route, old, new)
    fields = {
        "kind": kind,
        "held": doubts,
        "released": released,
        "fingerprint": incoming.fingerprint or market.fingerprint,
    }
    return revise(market, old, new, fields, remarks)


def _still_held(market: Prices, incoming: Incoming) -> Iterator[Held]:
    first, last = incoming.covers or (date.max, date.min)
    for close in market.held:
        lasting = close.suspicion in (Suspicion.REMOVED, Suspicion.UNSCALED)
        if close.day not in incoming.released and (lasting or not first <= close.day <= last):
            yield close


def _is_new_source(incoming: Incoming, market: Prices) -> bool:
    if incoming.route is Route.IMPORT or market.fingerprint is None:
        return True
    source = incoming.fingerprint.source if incoming.fingerprint else ""
    # Format 1 says "file" without saying which.
    return market.fingerprint.source not in (source, source.partition(" ")[0])


def _only_continues(incoming: Incoming, market: Prices) -> bool:
    """The usual night: a few later closes from the same source, with nothing to compare."""
    days, last = incoming.closes.days, market.last_close
    if not len(days):
        return True
    later = last is not None and days[0] > day_of(last)
    return later and len(days) <= A_WEEK and not _is_new_source(incoming, market)


def _doubt_of_identity(
    incoming: Incoming, market: Prices, old: Closes, sound: Closes
) -> str | None:
    # An import that shares a day or two is a correction, or else a rescaling.
    corrects = incoming.route is Route.IMPORT and len(old.without(sound.days)) < len(old)
    reason = other_series(old, sound, new_source=_is_new_source(incoming, market) and not corrects)
    if reason is None:
        return None
    if incoming.route is not Route.IMPORT:
        raise OtherSeriesError(reason)
    return f"this looks like another series: {reason}. `glks undo` takes the import back."


def _to_rescale(
    route: Route, stored: Closes, sound: Closes, remarks: list[str]
) -> list[LeftBehind]:
    """A vendor has no more to give, but whoever wrote a file can supply the days that it lacks."""
    factor, shared = uniform_factor(stored, sound)
    runs, chosen = list(left_behind(stored, sound)), []
    # A few scattered corrections say nothing of the many days between them.
    is_dense = sum(len(run.closes) for run in runs if not (run.is_first or run.is_last)) <= shared
    for run in runs:
        at_an_end = run.is_first or run.is_last
        is_slip = len(run.closes) <= A_WEEK if at_an_end else is_dense
        is_evident = shared >= FAIR_OVERLAP or (run.implausible and not at_an_end)
        if route is Route.VENDOR or (is_slip and is_evident):
            chosen.append(run)
            continue
        is_uniform = at_an_end and is_dense and factor != 1
        fewest = FAIR_OVERLAP if route is Route.IMPORT else A_WEEK
        side, day = ("up to", run.closes.days[-1]) if run.is_first else ("from", run.closes.days[0])
        stay = f"the stored days {side} {date_of(day)}"
        if (run.implausible and len(sound) > 1) or (is_uniform and shared >= fewest):
            raise InputError(
                f"its prices are {run.factor:.4g} times the stored ones, and would meet {stay} in "
                "a false jump; give the whole history"
            )
        if route is Route.IMPORT and is_uniform and shared >= A_WEEK:
            remarks.append(f"this is {factor:.4g} times what is stored, but {stay} stay")
    return chosen


def _rescale(
    stored: Closes, sound: Closes, runs: list[LeftBehind], held: list[Held]
) -> tuple[Closes, list[Held]]:
    """Return the stored closes, and those set aside, on the source's new scale."""
    values, by_day = stored.values.copy(), {close.day: close for close in held}
    for run in runs:
        values[np.searchsorted(stored.days, run.closes.days)] *= run.factor
        offered = Closes(run.closes.days, sound.on(run.closes.days))
        unscaled = offered[np.isclose(offered.values, run.closes.values, rtol=1e-5, atol=0)]
        for day, value in zip(map(date_of, unscaled.days), unscaled.values.tolist(), strict=True):
            by_day[day] = Held(day=day, values=(value,), suspicion=Suspicion.UNSCALED)
    carried = Closes(stored.days, values)
    removed = [close for close in held if close.suspicion is Suspicion.REMOVED]
    days = np.array([day_of(close.day) for close in removed], np.int64)
    for close, factor in zip(
        removed, factors_on(days, stored, carried.overlaid_with(sound)), strict=True
    ):
        by_day[close.day] = close.model_copy(update={"values": (close.values[0] * float(factor),)})
    return carried, list(by_day.values())


def _new_jumps(route: Route, old: Closes, new: Closes) -> list[str]:
    """Question a revision that puts a jump where the stored closes have none.

    A lasting one as large as a split is half an adjustment, or part of another series.
    """
    jumps = list(jumps_made(old, new))
    for jump, lasts in jumps:
        is_large = max(jump.before, jump.after) > SMALLEST_STEP * min(jump.before, jump.after)
        if lasts and is_large and route is not Route.IMPORT:
            raise InputError(
                f"its revised prices go from {jump.before:.6g} to {jump.after:.6g} on {jump.day}, "
                "a false jump by the stored ones; correct the source, or if it is right, import it"
            )
    return [
        f"the revised prices jump from {jump.before:.6g} to {jump.after:.6g} on {jump.day}, where "
        "the stored ones did not"
        for jump, _ in jumps[:1]
    ]
