"""What each target knows of each market, and what it must be told to know what stands.

Nothing is queued. What is due is the difference between the catalog and the ledger, however that
came about, so a crash at any point can repeat a message but not lose one.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from monitor.estimator.inference import State
from store.repository.catalog import Baseline, Catalog, LogEntry, Market, Settings
from store.repository.ledger import DeliveryState, Known, Ledger, Sent


@dataclass(frozen=True)
class Signal:
    """Something that a market is in a state of."""

    name: str
    standing: Callable[[Market], State]
    baseline: Callable[[Market], Baseline | None]
    log: Callable[[Market, Settings], Sequence[LogEntry]]


REGIME = Signal("regime", lambda m: m.regime, lambda m: m.regime_baseline, Market.standing_alerts)
WARNING = Signal(
    "warning", lambda m: m.warning, lambda m: m.warning_baseline, lambda m, _: m.standing_warnings()
)


@dataclass(frozen=True)
class Step:
    """One thing to tell: a logged change, or else a correction of what was `known`."""

    market: str
    known: Known
    entry: LogEntry | None
    then_known: Known


def steps_due(signal: Signal, state: DeliveryState, catalog: Catalog) -> Iterator[Step]:
    for name, known in sorted(state.known.get(signal.name, {}).items()):
        if (market := catalog.markets.get(name)) is None:
            continue
        log, standing = signal.log(market, catalog.settings), signal.standing(market)
        for entry in log:
            is_news = not entry.historical and entry.date > (known.through or date.min)
            if is_news and entry.state != known.state:
                yield Step(name, known, entry, known := _after(known, entry.state, entry))
        if known.state != standing:
            since = known.sent.date + timedelta(days=1) if known.sent else known.through
            follows = log and log[-1].date >= (since or date.min)
            last = log[-1] if follows and not log[-1].historical else None
            yield Step(name, known, last, _after(known, standing, last))


def _after(known: Known, state: State, entry: LogEntry | None) -> Known:
    sent = entry and Sent(id=entry.id, date=entry.date, previous=entry.previous)
    through = max(known.through or date.min, entry.date) if entry else known.through
    changes = {"state": state, "sent": sent, "through": through, "was_told": True}
    return known.model_copy(update=changes)


def catch_up(ledger: Ledger, catalog: Catalog, targets: Collection[str], warnings: bool) -> bool:
    """Note all that targets are not told of: their own arrival, backfills, settings and renames.

    This must be recorded between any two commits of data. Returns whether anything changed.
    """
    changed = False
    for target in {*targets, *ledger.told}:
        state = ledger.told.setdefault(target, DeliveryState())
        if REGIME.name not in state.known:
            state.departed_markets = {n for n, m in catalog.markets.items() if m.labels.departed}
        signals = set(state.known)
        if target in targets and not warnings:
            state.known.pop(WARNING.name, None)
        elif target in targets:
            state.known.setdefault(WARNING.name, {})
        state.known.setdefault(REGIME.name, {})
        changed |= signals != set(state.known)
        changed |= _follow_renames(state, catalog)
        for signal in (REGIME, WARNING):
            if signal.name in state.known:
                changed |= _take_baselines(signal, target, state, catalog)
        state.alerts = set()
    return changed


def _follow_renames(state: DeliveryState, catalog: Catalog) -> bool:
    names = {market.key: name for name, market in catalog.markets.items()}
    regimes = state.known[REGIME.name]
    moves = {old: new for old, k in regimes.items() if (new := names.get(k.market_key, old)) != old}
    if moves:
        for signal, known in state.known.items():
            staying = {name: entry for name, entry in known.items() if name not in moves}
            state.known[signal] = staying | {moves[n]: known[n] for n in moves if n in known}
        state.troubled_markets = {moves.get(name, name) for name in state.troubled_markets}
        state.failed_markets = {moves.get(name, name) for name in state.failed_markets}
        state.departed_markets = {moves.get(name, name) for name in state.departed_markets}
    return bool(moves)


def _take_baselines(signal: Signal, target: str, state: DeliveryState, catalog: Catalog) -> bool:
    by_market, changed = state.known[signal.name], False
    for name, market in catalog.markets.items():
        known, baseline = by_market.get(name), signal.baseline(market)
        run = baseline.run if baseline else ""
        if known and (known.market_key, known.baseline) == (market.key, run):
            continue
        if known is None:
            known = _at_first(signal, market, catalog.settings)
            if signal is REGIME:
                known = _as_in_format_1(known, target, state.alerts, market, catalog.settings)
        elif baseline and _is_up_to_date(known, market, baseline):
            known = _silently(known, baseline)
        by_market[name] = known.model_copy(update={"market_key": market.key, "baseline": run})
        changed = True
    return changed


def _silently(known: Known, baseline: Baseline) -> Known:
    # Format 1 set no baseline, and the changes that were due under it must stay so.
    covered = baseline.through if known.baseline else None
    through = max(known.through or date.min, covered) if covered else known.through
    sent = known.sent if known.state == baseline.state else None
    return known.model_copy(update={"state": baseline.state, "sent": sent, "through": through})


def _is_up_to_date(known: Known, market: Market, baseline: Baseline) -> bool:
    """One that is behind, or was told of an earlier market of this name, is told what stands."""
    if baseline.superseded:
        return known.state == baseline.superseded
    return not (known.baseline if known.market_key == market.key else known.was_told)


def _at_first(signal: Signal, market: Market, settings: Settings) -> Known:
    log = signal.log(market, settings)
    return Known(
        market_key=market.key, state=signal.standing(market), through=log[-1].date if log else None
    )


def _as_in_format_1(
    known: Known, target: str, told: Collection[str], market: Market, settings: Settings
) -> Known:
    """It listed the targets in each alert, and the ids that each had been sent."""
    if not any(alert.targets for alert in market.alerts):
        return known
    log = market.standing_alerts(settings)
    due = [alert for alert in log if target in alert.targets and alert.id not in told]
    earlier = [alert for alert in log if not due or alert.date < due[0].date]
    state = earlier[-1].regime if earlier else "neutral"
    known = known.model_copy(
        update={"state": state, "through": earlier[-1].date if earlier else None}
    )
    got = [alert for alert in market.alerts if alert.id in told]
    # A withdrawn alert that it got is still due its correction.
    if got and (got[-1].withdrawn or got[-1] in earlier[-1:]):
        return _after(known, got[-1].regime, got[-1])
    return known
