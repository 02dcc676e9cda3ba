"""Keep a person's acceptances and corrections in force when the source sends those days again."""

import math
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from store.prices.closes import Closes, date_of, day_of
from store.prices.identity import last_digit
from store.prices.records import Prices, Suspicion
from store.prices.rescaling import SIX_DIGITS

Corrected = dict[date, tuple[float, ...]]

# A source rounds a close again after rescaling it. Within this share of an accepted close, it still
# counts as that close.
SAME_CLOSE = 0.02
SAME_FACTOR = 0.001


def match_released(
    released: Mapping[date, float], offered: Closes, stored: Closes
) -> dict[date, float]:
    """Give each accepted close the exact value that the source, or else the store, now has."""
    matched = dict(released)
    for day, value in released.items():
        for closes in (offered, stored):
            given = closes.all_on(day)
            if near := [other for other in given if abs(other / value - 1) <= SAME_CLOSE]:
                matched[day] = near[int(np.argmin(np.abs(np.array(near) - value)))]
                break
    return matched


def note_corrections(market: Prices, imported: Closes, old: Closes, new: Closes) -> Corrected:
    """Return what the market's source gave for each day that an import has changed."""
    if market.fingerprint is None:  # It has no source.
        return {}
    replaced = old.differing_from(new)
    given: Corrected = {
        date_of(day): (value,)
        for day, value in zip(replaced.days, replaced.values.tolist(), strict=True)
    }
    for close in market.held:
        if close.suspicion is not Suspicion.REMOVED and imported.all_on(close.day):
            given[close.day] = close.values
    return given | market.corrected


def keep_corrections(
    corrected: Corrected, offered: Closes, stored: Closes
) -> tuple[Closes, Corrected]:
    """Put each imported correction in place of the source's close, until the source changes it.

    If the source has only rescaled that day with its neighbours, the correction is rescaled too.
    Returns the closes, and the corrections that still stand.
    """
    given = {day: values for day in sorted(corrected) if (values := offered.all_on(day))}
    if not given:
        return offered, corrected
    days = np.array([day_of(day) for day in given])
    others = offered.valid().without(days)
    ratios = Closes(others.days, others.values / stored.on(others.days)).valid()
    unit = last_digit(others.values)
    standing, kept = dict(corrected), stored.on(days)
    for place, (day, values) in enumerate(given.items()):
        after = int(ratios.days.searchsorted(days[place]))
        neighbours = ratios.values[max(0, after - 1) : after + 1].tolist()
        factor = _factor_between(corrected[day], values, neighbours, unit)
        if factor is None:
            del standing[day]
        else:
            standing[day] = values
        kept[place] *= factor or np.nan
    return offered.overlaid_with(Closes(days, kept).valid()), standing


def _factor_between(
    before: Sequence[float], now: Sequence[float], neighbours: Sequence[float], unit: float
) -> float | None:
    """Return the factor by which the source has rescaled a corrected day.

    That is 1 if the day is unchanged, and None if the change is not a rescaling.
    """
    for factor in neighbours:
        # Both closes were rounded to `unit`, and so were the two that gave the factor.
        slack = 0 if factor == 1 else unit * (1 + factor)
        if _are_close(now, [value * factor for value in before], slack):
            return factor
    if _are_close(now, before, 0):
        # The source still sends the same wrong close. If both neighbouring days were rescaled by
        # one factor, rescale the correction too. If only one was revised, keep the correction as it
        # is.
        is_common = len(neighbours) == 2 and math.isclose(*neighbours, rel_tol=SAME_FACTOR)
        return neighbours[0] if is_common else 1.0
    return None


def _are_close(values: Sequence[float], others: Sequence[float], slack: float) -> bool:
    return len(values) == len(others) and all(
        math.isclose(value, other, rel_tol=SIX_DIGITS, abs_tol=slack)
        for value, other in zip(sorted(values), sorted(others), strict=True)
    )
