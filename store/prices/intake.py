"""The rules for accepting closes into a store, from every source and from imports.

If one close is doubtful, only that close is held. If it is doubtful whether the closes belong to
the market at all, they are all refused, and the market is not updated until that is settled.
"""

import math
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from monitor.errors import InputError
from store.errors import RefusedError
from store.prices.checks import screen
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, StoredCloses, date_of, day_of
from store.prices.decisions import keep_corrections, match_released, note_corrections
from store.prices.identity import (
    TYPICAL_DAYS,
    are_same_closes,
    other_series,
    redated,
    shared_days_agree,
)
from store.prices.incoming import Incoming, Origin
from store.prices.made_jumps import hold_spikes, jumps_made
from store.prices.records import Finding, Held, Prices, Refusal, Resumption, Suspicion, updated
from store.prices.rescaling import (
    SMALLEST_STEP,
    Stored,
    follow_rescaling,
    is_rescaled,
)
from store.prices.revision import M, Revision, check_demoted, revise
from store.prices.spacing import SHORTEST_WEEK, sparse_period
from store.prices.splits import adjust_for_splits

_LASTING = (Suspicion.REMOVED, Suspicion.UNSCALED)  # These stay held when a source drops the day.
_CLOSES_SPACED = 10  # So many of the latest closes show that a market is no longer daily.
LONG_GAP = 90  # In days. A ticker that is silent for longer may have gone to another company.


def take_in(incoming: Incoming, market: M, read: StoredCloses, today: date) -> Revision[M]:
    """Return what `incoming` changes, or raise an InputError that says why it is refused.

    The closes are all that their source has, or else an append. The checks come in this order:

    1. Do they belong to this market, and are they on its scale?
    2. Is each close believable?
    3. Would they add a spike or a jump that the stored closes do not have?
    """
    kind, origin = incoming.kind or market.kind, incoming.origin
    closes = _own_closes(incoming, market, today)
    since = FIRST_DAY if kind != market.kind else closes.days[0] if len(closes) else math.inf
    if has_new_zone := _has_new_zone(incoming, market):
        since = FIRST_DAY
    as_stored = read(int(since), TYPICAL_DAYS) if since < math.inf else Closes()
    old = redated(as_stored, closes) if has_new_zone else as_stored
    closes, stored = _with_decisions(incoming, closes, market, old)
    remarks: list[str] = []
    is_same_series = False
    if _needs_comparing(incoming, closes, market):
        valid = _comparable(closes, market, today)
        remarks = _check_identity(incoming, market, old, valid)
        is_same_series = not remarks
        if is_same_series and is_rescaled(old, valid):
            if since != FIRST_DAY:
                as_stored = old = read(None, 0)
            since = FIRST_DAY
            stored, remarks = follow_rescaling(replace(stored, closes=old), valid, origin)
    released = match_released(stored.released, closes, stored.closes)
    new, held = screen(
        stored.closes, closes, stored.held, since=since, released=released, kind=kind, today=today
    )
    check_demoted(old, new)
    findings = [*stored.findings, *_not_daily(new)]
    if is_same_series:
        if kind == "price" and origin.is_source:
            new, spikes = hold_spikes(old, new, released)
            held = tuple(sorted([*held, *spikes], key=lambda close: close.day))
        findings += _check_new_jumps(origin, old, new)
    fields: dict[str, Any] = {"kind": kind, "held": held, "released": released}
    fields["corrected"] = stored.corrected
    if origin.is_source:
        fields |= _source_fields(incoming, closes, market, new)
    elif origin is Origin.IMPORT and is_same_series:
        fields["corrected"] = note_corrections(market, closes, old, new)
    if origin is Origin.IMPORT and market.fingerprint:
        # The next night must compare all that the source has with what is now stored.
        fields["fingerprint"] = market.fingerprint.unread()
    if not origin.is_source:  # A run shows its findings with its other problems.
        remarks += [finding.detail for finding in findings]
    return revise(market, as_stored, new, fields, remarks, findings)


def as_append(
    incoming: Incoming, market: Prices, read: StoredCloses, today: date
) -> Incoming | None:
    """Return the later closes of a fragment of a source, if it says nothing else that is new.

    Otherwise return None. Nothing is revised, rescaled or refused on a fragment.
    """
    is_usual = not (market.refusal or market.is_joining or _has_new_zone(incoming, market))
    if not (is_usual and market.last_close) or _is_new_source(incoming, market):
        return None
    closes, last = _own_closes(incoming, market, today), day_of(market.last_close)
    has_shared_days = len(closes.through(last)) > 0
    # A source that was asked for recent days must show that it still has the stored ones.
    was_asked = bool(incoming.fingerprint and incoming.fingerprint.read_in_full)
    if incoming.kind != market.kind or (was_asked and not has_shared_days):
        return None
    old = read(int(closes.days[0]), 0) if has_shared_days else Closes()
    given, _ = _with_decisions(incoming, closes, market, old)
    first, end = incoming.covers or (date.min, date.max)
    held = [close for close in market.held if first <= close.day <= end]
    for close in held:
        values = given.all_on(close.day)
        if sorted(values) != sorted(close.values) and (values or close.suspicion not in _LASTING):
            return None
    shared = given.through(last).without(np.array([day_of(close.day) for close in held], np.int64))
    # A file changes only on purpose, and no regular full read would bring a small change later.
    if not are_same_closes(old.on(shared.days), shared.values, exactly=not was_asked):
        return None
    return replace(incoming, closes=closes[closes.days > last], covers=None)


def refused(market: M, incoming: Incoming, error: RefusedError) -> M:
    """Return the market with its refusal recorded.

    The refusal then still holds when the source no longer sends the days that caused it.
    """
    if market.refusal or market.last_close is None or not incoming.origin.is_source:
        return market
    later = incoming.closes.days[incoming.closes.days > day_of(market.last_close)]
    day = date_of(later[0]) if len(later) else market.last_close + timedelta(days=1)
    # Only a full comparison can show that the shared days agree again.
    fingerprint = market.fingerprint and market.fingerprint.unread()
    return updated(market, refusal=Refusal(reason=str(error), day=day), fingerprint=fingerprint)


def _is_joining(origin: Origin, market: Prices) -> bool:
    return market.is_joining and origin.is_source


def _own_closes(incoming: Incoming, market: Prices, today: date) -> Closes:
    """Return the incoming closes, without those before `market.source_starts`."""
    closes = incoming.closes
    if len(closes) and (closes.days[0] < FIRST_DAY or day_of(today) > LAST_DAY):
        raise InputError(f"a store holds the years {date_of(FIRST_DAY).year} to 2259 only")
    if market.source_starts and incoming.origin.is_source:
        return closes[closes.days >= day_of(market.source_starts)]
    return closes


def _with_decisions(
    incoming: Incoming, closes: Closes, market: Prices, old: Closes
) -> tuple[Closes, Stored]:
    """Apply what a person has accepted, corrected or declared, now or earlier."""
    released, corrected = market.released | incoming.released, market.corrected
    if incoming.origin is not Origin.ACCEPT:
        closes = adjust_for_splits(market.splits, closes, old)
    if incoming.origin.is_source:
        closes, corrected = keep_corrections(corrected, closes, old)
    if _is_joining(incoming.origin, market) and len(first := closes.valid()[:1]):
        released[date_of(first.days[0])] = float(first.values[0])
    return closes, Stored(
        old, _still_held(market, incoming), released, corrected, incoming.findings
    )


def _still_held(market: Prices, incoming: Incoming) -> tuple[Held, ...]:
    """Drop the held closes that are now accepted, or whose days the source was read for again."""
    first, last = incoming.covers or (date.max, date.min)
    return tuple(
        close
        for close in market.held
        if close.day not in incoming.released
        and (close.suspicion in _LASTING or not first <= close.day <= last)
    )


def _is_new_source(incoming: Incoming, market: Prices) -> bool:
    if incoming.origin is Origin.IMPORT or market.fingerprint is None:
        return True
    source = incoming.fingerprint.source if incoming.fingerprint else ""
    # Format 1 says "file" without saying which.
    return market.fingerprint.source not in (source, source.partition(" ")[0])


def _has_new_zone(incoming: Incoming, market: Prices) -> bool:
    before, now = market.fingerprint, incoming.fingerprint
    return bool(before and now and before.timezone != now.timezone)


def _needs_comparing(incoming: Incoming, closes: Closes, market: Prices) -> bool:
    """Whether to compare the closes with the stored ones.

    There is no need if a person has accepted them, or if a known source only adds later days.
    """
    if incoming.origin is Origin.ACCEPT or _is_joining(incoming.origin, market):
        return False
    if market.refusal:
        return True
    if not len(closes):
        return False
    is_later = market.last_close is not None and closes.days[0] > day_of(market.last_close)
    return not is_later or _has_new_zone(incoming, market) or _is_new_source(incoming, market)


def _comparable(closes: Closes, market: Prices, today: date) -> Closes:
    """Return the closes that can be compared with stored ones.

    A day that the source once left on an old scale says nothing about its present scale.
    """
    unscaled = [day_of(close.day) for close in market.held if close.suspicion is Suspicion.UNSCALED]
    return closes.through(day_of(today)).valid().without(np.array(unscaled, np.int64))


def _not_daily(new: Closes) -> list[Finding]:
    """Tell of a market whose closes have become sparse. A few corrected Fridays are not that."""
    if len(new) < 2 or new.days[-1] - new.days[-2] < SHORTEST_WEEK:
        return []
    if not (period := sparse_period(new.days) or sparse_period(new.days[-_CLOSES_SPACED:])):
        return []
    detail = f"its closes are {period} data, but are fitted as daily; give daily closes"
    return [Finding(code="not-daily", detail=detail)]


def _check_identity(incoming: Incoming, market: Prices, old: Closes, valid: Closes) -> list[str]:
    """Refuse closes that look like another series. For an import, return a warning instead."""
    is_import = incoming.origin is Origin.IMPORT
    if market.refusal and not is_import and not shared_days_agree(old, valid):
        raise RefusedError(market.refusal.reason)
    # An import that shares a day or two is a correction, or else a rescaling.
    corrects = is_import and len(old.without(valid.days)) < len(old)
    reason = other_series(old, valid, new_source=_is_new_source(incoming, market) and not corrects)
    if reason is None:
        return []
    if not is_import:
        raise RefusedError(f"its source looks like another series: {reason}")
    return [f"this looks like another series: {reason}. `glks undo` takes the import back."]


def _check_new_jumps(origin: Origin, old: Closes, new: Closes) -> list[Finding]:
    """Tell of a revision that puts a jump where the stored closes have none.

    If the jump lasts and is as large as a split, the source has adjusted only part of its history,
    or has mixed in another series. That is refused, unless a person imports it.
    """
    jumps = list(jumps_made(old, new))
    for jump, lasts in jumps:
        is_large = max(jump.before, jump.after) > SMALLEST_STEP * min(jump.before, jump.after)
        if lasts and is_large and origin is not Origin.IMPORT:
            raise RefusedError(
                f"its revised prices go from {jump.before:.6g} to {jump.after:.6g} on {jump.day}, "
                "and the stored prices have no such jump; if they are right, import them"
            )
    return [
        Finding(
            code="revised-jump",
            detail=f"the revised prices jump from {jump.before:.6g} to {jump.after:.6g} on "
            f"{jump.day}, where the stored ones did not",
            day=jump.day,
        )
        for jump, _ in jumps[:1]
    ]


def _source_fields(
    incoming: Incoming, closes: Closes, market: Prices, new: Closes
) -> dict[str, Any]:
    """Return what the market's record should say of its source, now that its closes are taken."""
    if market.is_joining and not len(closes):  # The source has nothing from that day yet.
        return {}
    return {
        "fingerprint": incoming.fingerprint or market.fingerprint,
        "refusal": None,
        "is_joining": False,
        "resumed": _resumption(market, new) or market.resumed,
    }


def _resumption(market: Prices, new: Closes) -> Resumption | None:
    """Return the latest long gap after the closes that were stored."""
    if market.last_close is None:
        return None
    latest = new[new.days.searchsorted(day_of(market.last_close)) :]
    gaps = np.flatnonzero(latest.days[1:] - latest.days[:-1] > LONG_GAP)
    if not len(gaps):
        return None
    ends = latest[gaps[-1] : gaps[-1] + 2]
    (last_day, day), (before, after) = map(date_of, ends.days), ends.values.tolist()
    return Resumption(last_day=last_day, before=before, day=day, after=after)
