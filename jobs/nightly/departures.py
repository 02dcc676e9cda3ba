"""Find the members that count as departed although their universe still lists them."""

from collections.abc import Mapping
from datetime import date, timedelta

from jobs.nightly.reading import Answer
from jobs.sources.interface import Found
from store.prices.closes import date_of, day_of
from store.repository.catalog import Market

LONGEST_SILENCE = timedelta(days=30)


def quiet_members(
    markets: Mapping[str, Found], stored: Mapping[str, Market], today: date
) -> set[str]:
    """Return the members that have had no new close for 30 days, while others have."""
    latest = {name: _latest_day(found, stored.get(name), today) for name, found in markets.items()}
    newest = max(filter(None, latest.values()), default=today)
    return {name for name, day in latest.items() if day and newest - day >= LONGEST_SILENCE}


def _latest_day(found: Found, market: Market | None, today: date) -> date | None:
    """Return the last day for which the source has given a close, even one that is held."""
    days = []
    if market:
        days += [close.day for close in market.held[-1:] if close.day <= today]
        days += [market.last_close] if market.last_close else []
    if found.incoming and len(closes := found.incoming.closes.through(day_of(today))):
        days.append(date_of(closes.days[-1]))
    return max(days, default=None)


def unknown_since(answer: Answer, today: date) -> dict[str, date]:
    """Return the day since which a vendor has not known each of a universe's symbols.

    A night on which the vendor could not be asked does not start the count again.
    """
    earlier = answer.state.unknown_since
    if answer.reply.failure or not answer.request.is_universe:
        return dict(earlier)
    return {
        name: earlier.get(name, today)
        for name, found in answer.reply.markets.items()
        if found.is_unknown or (found.failure and name in earlier)
    }


def was_unknown_for_long(since: date, today: date) -> bool:
    return today - since >= LONGEST_SILENCE
