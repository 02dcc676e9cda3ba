"""Record in the ledger what targets need not be told.

A target gets no message about the time before it was added, a market's first backfill, past changes
that new settings or an upgrade find, a rename, or anything that its route leaves out.
"""

from collections.abc import Mapping
from datetime import date
from typing import TypeVar

from jobs.alerts.knowledge import steps_due
from jobs.config import Alerts
from jobs.config.keys import Route
from jobs.health.closes import events_of
from store.prices.records import updated
from store.repository.records.catalog import Catalog, Market, Settings
from store.repository.records.ledger import DeliveryState, Known, Ledger
from store.repository.records.problems import Problem, Subject
from store.repository.records.signals import REGIME, SIGNALS, Baseline, Signal

_Value = TypeVar("_Value")


def catch_up(ledger: Ledger, catalog: Catalog, alerts: Alerts) -> bool:
    """Bring each target's record into line with the catalog. Returns whether anything changed.

    The result must be saved between any two changes of the data.
    """
    changed = False
    events = {name: list(events_of(name, market)) for name, market in catalog.markets.items()}
    for target in {*alerts.targets, *ledger.told}:
        state = ledger.told.setdefault(target, DeliveryState())
        before = dict(state.known), dict(state.problems_told)
        _follow_renames(state, catalog)
        _skip_old_events(state, catalog, events)
        for signal in SIGNALS.values():
            _catch_up_on(signal, target, state, catalog, alerts)
        changed |= (state.known, state.problems_told) != before
    return changed


def _follow_renames(state: DeliveryState, catalog: Catalog) -> None:
    """Move the records of renamed markets to their new names."""
    names = {market.key: name for name, market in catalog.markets.items()}
    new_names = {
        old: names[known.market_key]
        for old, known in state.known.get(REGIME.name, {}).items()
        if names.get(known.market_key, old) != old
    }
    if not new_names:
        return
    state.known = {signal: _renamed(known, new_names) for signal, known in state.known.items()}
    state.problems_told = _renamed(state.problems_told, new_names)
    for name in new_names.values():
        # `glks rename --before` makes the old company depart, and undoing it brings it back. A
        # person did that, so neither is news.
        told = [p for p in state.problems_told.pop(name, ()) if p.category != "departed"]
        told += [p for p in events_of(name, catalog.markets[name]) if p.category == "departed"]
        for problem in told:
            state.learn(updated(problem, subject=Subject("market", name)))


def _renamed(by_market: Mapping[str, _Value], new_names: Mapping[str, str]) -> dict[str, _Value]:
    staying = {name: value for name, value in by_market.items() if name not in new_names}
    moving = {new_names[name]: value for name, value in by_market.items() if name in new_names}
    return staying | moving


def _skip_old_events(
    state: DeliveryState, catalog: Catalog, events: Mapping[str, list[Problem]]
) -> None:
    """Mark as told the events from before the target was added, and a backfill's old closes.

    Events that a market no longer has are forgotten.
    """
    is_new_target = REGIME.name not in state.known
    for name, market in catalog.markets.items():
        if not (events[name] or name in state.problems_told):
            continue
        known, baseline = state.known.get(REGIME.name, {}).get(name), market.track(REGIME).baseline
        is_backfill = known is None or (baseline is not None and baseline.run != known.baseline)
        not_news = [
            event
            for event in events[name]
            if is_new_target
            or state.knows(event)
            or (is_backfill and event.is_past and event.category in ("held back", "jump"))
        ]
        state.forget(name, lambda told: not told.is_condition)
        for event in not_news:
            state.learn(event)


def _catch_up_on(
    signal: Signal, target: str, state: DeliveryState, catalog: Catalog, alerts: Alerts
) -> None:
    """Update the target's record of every market for one signal."""
    is_configured = target in alerts.targets
    takes_signal = is_configured and alerts.sends(signal.name, target)
    if not (takes_signal or signal is REGIME or signal.name in state.known):
        return
    by_market = dict(state.known.get(signal.name, {}))
    route, settings = alerts.route_of(target), catalog.settings
    markets = {name: market for name, market in catalog.markets.items() if market.has(signal)}
    for name, market in markets.items():
        if name in by_market:
            known = _apply_baseline(by_market[name], market, market.track(signal).baseline)
        else:
            known = _up_to_date(signal, market, settings)
        if is_configured:
            known = _apply_route(signal, known, name, catalog, route if takes_signal else None)
        by_market[name] = known
    state.known[signal.name] = by_market
    # Many targets take no warnings, and a record for each market would only fill the ledger.
    # That of the regime always stays, because it is how renames and backfills are noticed.
    is_unwanted = signal is not REGIME and is_configured and not takes_signal
    if is_unwanted and all(by_market[name].muted for name in markets):
        del state.known[signal.name]


def _up_to_date(signal: Signal, market: Market, settings: Settings) -> Known:
    """Return the record of a target to which nothing is due."""
    track = market.track(signal)
    log, baseline = track.standing(settings.watched), track.baseline
    return Known(
        market_key=market.key,
        baseline=baseline.run if baseline else "",
        state=track.state,
        through=log[-1].date if log else None,
    )


def _apply_baseline(known: Known, market: Market, baseline: Baseline | None) -> Known:
    """Skip the past changes that a first backfill, new settings or an upgrade found.

    If the target was up to date, its record takes the new state, and no message is sent. Otherwise
    its record keeps the old state and the changes that are due, so it is told the present state.
    """
    run = baseline.run if baseline else ""
    if (known.market_key, known.baseline) == (market.key, run):
        return known
    after = updated(known, market_key=market.key, baseline=run)
    if baseline is None or baseline.superseded is None:
        # The market has started afresh, so changes of its former closes are no longer due.
        after = updated(after, due=())
    if baseline is None:
        return after
    is_silent = _was_up_to_date(known, market, baseline)
    if is_silent and known.state != baseline.state:
        after = updated(after, state=baseline.state, sent=None)
    if baseline.through and (is_silent or baseline.superseded):
        after = updated(after, through=max(known.through or date.min, baseline.through))
    return after


def _was_up_to_date(known: Known, market: Market, baseline: Baseline) -> bool:
    """Return whether the target had been told everything when the baseline was set."""
    if baseline.superseded:
        return known.state == baseline.superseded and not known.due
    if known.market_key == market.key:
        # The market had no closes just before. If it had some earlier, the record has a baseline.
        return not known.baseline
    # The record is of an earlier market with this name, which matters only if a message was sent.
    return not known.was_told


def _apply_route(
    signal: Signal, known: Known, name: str, catalog: Catalog, route: Route | None
) -> Known:
    """Keep copies of the changes that are due, or skip them if the market is muted.

    `route` is None if the target does not take the signal. A market that a route leaves out is
    muted only once nothing is due, so a narrower route loses nothing. While it is muted the record
    keeps up with it, so a wider route sends no old changes.

    But if it left the route by a change of group, which may be a passing fault, the record stays
    as it is. When the market comes back, the target is told its present state, if that is news.
    """
    market, settings = catalog.markets[name], catalog.settings
    track, group = market.track(signal), market.labels.group
    is_routed = route is not None and route.covers(name, group)
    if route and is_routed:
        if known.muted and (passed := track.standing(settings.watched)[:-1]):
            known = updated(known, through=max(known.through or date.min, passed[-1].date))
        if route.groups and known.group != group:
            known = updated(known, group=group)
    elif route and known.muted and known.group is not None and route.covers(name, known.group):
        return known
    steps = list(steps_due(track, known, settings))
    while steps and steps[0].is_silent(signal):
        known = steps.pop(0).after
    muted = not is_routed and (known.muted or not steps)
    if muted and steps:
        return updated(_up_to_date(signal, market, settings), muted=True)
    due = tuple(step.change for step in steps if step.change)
    if (due, muted) == (known.due, known.muted):
        return known
    return updated(known, due=due, muted=muted)
