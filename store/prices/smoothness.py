"""Notice a stored volatility that is too smooth to be each day's own."""

from monitor.levels import SMOOTHEST_VOLATILITY, TOO_SMOOTH, smoothness
from store.prices.closes import Closes
from store.prices.records import Finding, Prices

DAYS_JUDGED = 1008
# The finding ends only this far below the limit, so that it does not come and go every night.
MARGIN = 0.03

_FINDING = Finding(code="too-smooth", detail=TOO_SMOOTH)


def judge_smoothness(market: Prices, latest: Closes) -> tuple[Finding, ...]:
    """Return the market's findings, with or without the one that it is too smooth."""
    others = tuple(finding for finding in market.findings if finding.code != _FINDING.code)
    limit = SMOOTHEST_VOLATILITY - (MARGIN if others != market.findings else 0)
    if market.kind == "volatility" and smoothness(latest.values[-DAYS_JUDGED:]) > limit:
        return (*others, _FINDING)
    return others
