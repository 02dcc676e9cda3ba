"""Work out what must change in the markets with `weights`, once their legs have changed.

A market records its legs by name and by key. So a repair needs no config to follow them, and a leg
is still found after `glks rename`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from jobs.errors import finding_of
from monitor.errors import InputError, nearest_name_advice
from store.prices.closes import FIRST_DAY, LAST_DAY, Closes, day_of
from store.prices.records import Finding, Leg, Weighting, updated
from store.prices.weighted import Recomputation, weighted_closes, weighted_logs
from store.repository.block import LoadedRange, calendar_days
from store.repository.records.catalog import Market
from store.repository.snapshots import Snapshot
from store.sources.calendars import are_one_calendar

Weights = Mapping[str, Mapping[str, float]]  # By market, and then by the name of the leg.

# The holidays of two countries differ on about 2% of days.
MOST_UNSHARED_DAYS = 0.01


@dataclass
class WeightedPlan:
    """The changes to the markets with weights, and what to report about them."""

    changes: dict[str, Recomputation] = field(default_factory=dict)
    failures: dict[str, Finding] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def stored_weights(markets: Mapping[str, Market]) -> Weights:
    """Return the weights of each market that follows its legs."""
    return {
        name: market.weighting.weights
        for name, market in markets.items()
        if market.weighting and market.weighting.is_followed
    }


def plan_weighted(
    snapshot: Snapshot,
    weights: Weights,
    earlier: Mapping[str, Market],
    changed_from: Mapping[str, int],
) -> WeightedPlan:
    """Return what brings these markets into line with the closes in `snapshot`.

    `earlier` has the markets as last committed, and `changed_from` the first day that has changed
    in each since then.
    """
    markets, plan = snapshot.catalog.markets, WeightedPlan()
    outdated = {}
    for name in weights:
        try:
            legs = _find_legs(name, weights, markets)
        except InputError as error:
            plan.failures[name] = finding_of(error)
            continue
        plan.remarks += [
            f"{name}: its leg {leg.name} is now called {leg.market}, so change that in its weights"
            for leg in legs
            if leg.name != leg.market
        ]
        if (since := _first_outdated_day(markets.get(name), legs, changed_from)) <= LAST_DAY:
            outdated[name] = legs, since
    closes = _read_legs(snapshot, outdated)
    for name, (legs, since) in outdated.items():
        before = markets[name].weighting if name in markets else None
        own = {leg.market: closes[leg.market] for leg in legs}
        weighting = _weighting(legs, markets, earlier)
        try:
            change = plan.changes[name] = _recompute(weighting, own, since, before)
        except InputError as error:
            plan.failures[name] = finding_of(error)
            continue
        if change.weighting.differs_from(before) and _calendars_differ(own, change.closes, markets):
            plan.remarks.append(
                f"{name}: its legs trade on different calendars. If they close at different hours, "
                "that alone makes it look anti-persistent"
            )
    return plan


def _find_legs(name: str, weights: Weights, markets: Mapping[str, Market]) -> tuple[Leg, ...]:
    """Return a market's legs, or raise an InputError that says why it cannot have them."""
    before = markets[name].weighting if name in markets else None
    if name in markets and markets[name].closes and not before:
        raise InputError(
            "it has closes from another source, which weights would replace; choose another name, "
            "or first drop it with `glks remove`",
            code="has-other-source",
        )
    keys = {leg.name: leg.key for leg in before.legs} if before else {}
    # After a rename, old files or another company can bring the old name back.
    moved = {leg.name for leg in before.legs if leg.name != leg.market} if before else set()
    legs = []
    for written, weight in sorted(weights[name].items()):
        found = written
        if written not in markets or written in moved:
            renamed = (now for now, market in markets.items() if market.key == keys.get(written))
            found = next(renamed, written)
            if written in markets and found in weights[name]:  # The weights tell the two apart.
                found = written
        if found in weights or (found in markets and markets[found].weighting):
            raise InputError(
                f"its leg {found} has weights itself; name that market's legs instead",
                code="leg-has-weights",
            )
        if found not in markets:
            advice = nearest_name_advice(found, markets.keys() - weights.keys())
            raise InputError(f"its leg {found} is not in the store{advice}", code="unknown-leg")
        if markets[found].kind != "price":
            raise InputError(
                f"its leg {found} is volatility, and a leg must be a price", code="leg-not-price"
            )
        legs.append(Leg(name=written, market=found, key=markets[found].key, weight=weight))
    return tuple(legs)


def _first_outdated_day(
    market: Market | None, legs: tuple[Leg, ...], changed_from: Mapping[str, int]
) -> int:
    """Return FIRST_DAY if all the market's closes are outdated, and a day past LAST_DAY if none."""
    if not (market and market.first_close and market.weighting and market.weighting.is_followed):
        return FIRST_DAY
    since = min(changed_from.get(leg.market, LAST_DAY + 1) for leg in legs)
    is_new = legs != market.weighting.legs or since <= day_of(market.first_close)
    return FIRST_DAY if is_new else since


def _read_legs(
    snapshot: Snapshot, outdated: Mapping[str, tuple[tuple[Leg, ...], int]]
) -> dict[str, Closes]:
    """Read each leg once, from the first day that any of its markets needs."""
    markets = snapshot.catalog.markets
    needed: dict[str, int] = {}
    for legs, since in outdated.values():
        needed |= {leg.market: min(since, needed.get(leg.market, since)) for leg in legs}
    loaded = LoadedRange(min(needed.values(), default=LAST_DAY) - calendar_days(0), LAST_DAY + 1)
    # A stale leg has nothing on those days, and its last close is not among the loaded ones.
    trading = [n for n, day in needed.items() if day_of(markets[n].last_close or date.min) >= day]
    return dict.fromkeys(needed, Closes()) | {
        name: block.closes(markets[name], needed[name])
        for name, block in snapshot.blocks(trading, loaded)
    }


def _weighting(
    legs: tuple[Leg, ...], markets: Mapping[str, Market], earlier: Mapping[str, Market]
) -> Weighting:
    """Note which legs limit a market, so that its messages can name them."""
    counts = {leg.market: markets[leg.market].closes for leg in legs}
    ends = {leg.market: markets[leg.market].last_close or date.min for leg in legs}
    shortest, awaited = min(counts, key=counts.__getitem__), min(ends, key=ends.__getitem__)
    earlier_ends = (earlier[leg.market].last_close for leg in legs if leg.market in earlier)
    return Weighting(
        legs=legs,
        shortest=shortest if counts[shortest] < max(counts.values()) else "",
        awaited=awaited if ends[awaited] < max(ends.values()) else "",
        legs_end=markets[awaited].last_close,
        calendar=markets[awaited].labels.calendar,
        history_through=min(filter(None, earlier_ends), default=None),
    )


def _recompute(
    weighting: Weighting, closes: Mapping[str, Closes], since: int, before: Weighting | None
) -> Recomputation:
    """Compute a market's closes from the day `since` on."""
    legs = weighting.legs
    logs = weighted_logs([closes[leg.market] for leg in legs], [leg.weight for leg in legs], since)
    if before and before.first_log is not None and since > FIRST_DAY:
        first_log = before.first_log
    elif len(logs):
        first_log = float(logs.values[0])
    else:
        ended = f"; {weighting.awaited} ends first" if weighting.awaited else ""
        raise InputError(
            f"there is no day on which all its legs have a close{ended}", code="legs-share-no-day"
        )
    followed = updated(weighting, first_log=first_log)
    return Recomputation(weighted_closes(logs, first_log), since, followed)


def _calendars_differ(
    legs: Mapping[str, Closes], shared: Closes, markets: Mapping[str, Market]
) -> bool:
    """Return whether the legs' calendars differ, by the config or else by their days."""
    calendars = [markets[leg].labels.calendar for leg in legs]
    if not are_one_calendar(filter(None, calendars)):
        return True
    span = shared.days[0], shared.days[-1] + 1
    most_days = max(int(np.ptp(closes.days.searchsorted(span))) for closes in legs.values())
    return not all(calendars) and most_days > (1 + MOST_UNSHARED_DAYS) * len(shared)
