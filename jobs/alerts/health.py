"""Whether each market is still being watched."""

from collections.abc import Mapping
from datetime import datetime

from jobs.config import Config
from store.repository.catalog import Market
from store.sources.calendars import is_stale, knows_holidays

# Vendors can lag by a day or two.
MISSED_SESSIONS_ALLOWED = 3
# With no holidays to go by, a market may be shut this long, as Shanghai is at New Year.
MISSED_WEEKDAYS_ALLOWED = 6


def has_gone_stale(name: str, market: Market, config: Config, now: datetime) -> bool:
    if market.last_close is None:
        return True
    calendar = config.markets[name].calendar if name in config.markets else None
    known = knows_holidays(calendar, now.date())
    allowed = MISSED_SESSIONS_ALLOWED if known else MISSED_WEEKDAYS_ALLOWED
    return is_stale(calendar, market.last_close, now, allowed)


def troubles(
    markets: Mapping[str, Market], failures: Mapping[str, str], config: Config, now: datetime
) -> dict[str, str]:
    """Say what is wrong with each market that has failed tonight, or has gone stale."""
    found = {}
    for name in sorted({*markets, *failures}):
        market, faults = markets.get(name), []
        if market and has_gone_stale(name, market, config, now):
            faults.append(f"is stale: it has no close after {market.last_close or 'its start'}")
            if market.held:
                faults[0] += f", with {len(market.held)} held back (see `glks status`)"
        if name in failures:
            faults.append(f"failed: {failures[name]}")
        if faults:
            found[name] = ", and ".join(faults)
    return found
