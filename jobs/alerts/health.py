"""Whether each market is still being watched."""

import shlex
from collections.abc import Iterator, Mapping
from datetime import datetime

from monitor.cube.schema import Quality
from store.prices.records import Prices
from store.repository.catalog import Labels, Market
from store.sources.calendars import is_stale, knows_holidays, longest_closure

# A universe that cannot be listed is among a run's failed markets, under its heading.
UNIVERSE_PREFIX = "universes."

VENDOR_LAG = 2  # In trading days.
MISSED_SESSIONS_ALLOWED = VENDOR_LAG + 1
# With no holidays to go by, a market may be shut this long, as Shanghai is at New Year.
MISSED_WEEKDAYS_ALLOWED = 6


def is_resting(labels: Labels) -> bool:
    """Whether no more closes are expected."""
    return labels.retired or labels.departed


def has_gone_stale(market: Market, now: datetime) -> bool:
    """A frozen close counts as a missed day."""
    labels = market.labels
    if is_resting(labels) or market.last_close is None:
        return not is_resting(labels)
    calendar, last = labels.calendar, market.last_unfrozen or market.last_close
    if knows_holidays(calendar, now.date()):
        return is_stale(calendar, last, now, MISSED_SESSIONS_ALLOWED)
    # Jakarta shuts for longer at Eid. That takes a moment to work out, so it is asked last.
    return is_stale(calendar, last, now, MISSED_WEEKDAYS_ALLOWED) and is_stale(
        calendar, last, now, longest_closure(calendar) + VENDOR_LAG
    )


def why_frozen(market: Market) -> str:
    return f"its close repeats, so it has no estimate after {market.last_unfrozen}"


def advice_on_start(name: str, market: Prices) -> str | None:
    if not market.starts_badly:
        return None
    first = f"its first close, of {market.first_close}," if market.closes == 1 else "its start"
    return (
        f"{first} disagrees with all that follows, and is the likelier mistake. To drop it and "
        f"release the rest, run `glks remove {shlex.quote(name)} --to {market.last_close}`"
    )


def troubles(
    markets: Mapping[str, Market], failures: Mapping[str, str], now: datetime
) -> dict[str, str]:
    """Say what is wrong with each market that has failed, gone stale, or lost its estimate."""
    found = {}
    for name in sorted({*markets, *failures}):
        faults = list(_faults(markets[name], now)) if name in markets else []
        if name in failures:
            faults.append(f"failed: {failures[name]}")
        if faults:
            found[name] = ", and ".join(faults)
    return found


def _faults(market: Market, now: datetime) -> Iterator[str]:
    if is_resting(market.labels):
        return
    if market.last_unfrozen:
        yield f"is frozen: {why_frozen(market)}"
    elif has_gone_stale(market, now):
        held = f", with {len(market.held)} held back (see `glks status`)" if market.held else ""
        yield f"is stale: it has no close after {market.last_close or 'its start'}{held}"
    elif market.lost_estimate and market.last_quality is not None:
        yield f"has no estimate to alert on: {Quality(market.last_quality).wording}"
