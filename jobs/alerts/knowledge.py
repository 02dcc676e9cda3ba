"""Which changes of regime and warning a target must be told of, to know how each market stands.

What is due is the difference between the catalog and the ledger, however it came about. So a crash
at any point can repeat a message, but cannot lose one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from monitor.estimator.inference import State
from store.repository.records.catalog import (
    Alert,
    Baseline,
    LogEntry,
    Market,
    Settings,
    WarningChange,
)
from store.repository.records.ledger import Known, MessageKind, Sent

LoggedChange = Alert | WarningChange


@dataclass(frozen=True)
class Signal:
    """Where to find a market's regime, or its early warning, in the catalog."""

    name: MessageKind
    state: Callable[[Market], State]
    baseline: Callable[[Market], Baseline | None]
    whole_log: Callable[[Market], Sequence[LoggedChange]]
    standing_log: Callable[
        [Market, Settings], Sequence[LoggedChange]
    ]  # The changes that led to `state`.


REGIME = Signal(
    name="regime",
    state=lambda market: market.regime,
    baseline=lambda market: market.regime_baseline,
    whole_log=lambda market: market.alerts,
    standing_log=Market.standing_alerts,
)
WARNING = Signal(
    name="warning",
    state=lambda market: market.warning,
    baseline=lambda market: market.warning_baseline,
    whole_log=lambda market: market.warnings,
    standing_log=lambda market, _: market.standing_warnings(),
)


@dataclass(frozen=True)
class Step:
    """One thing to tell a target, and what it knows before and after."""

    change: LoggedChange | None  # None for a correction of what it knew.
    before: Known
    after: Known


def steps_due(signal: Signal, known: Known, market: Market, settings: Settings) -> Iterator[Step]:
    """Yield, in order, the steps that take a target from what it knows to how the market stands."""
    log = signal.standing_log(market, settings)
    for change in _untold_changes(signal, known, market, log):
        if change.state != known.state:
            before, known = known, after_telling(known, change)
            yield Step(change, before, known)
    state = signal.state(market)
    if known.state == state:
        return
    if log and _can_replace_correction(log[-1], known):
        yield Step(log[-1], known, after_telling(known, log[-1]))
    else:
        corrected = {"state": state, "sent": None, "was_told": True, "due": ()}
        yield Step(None, known, known.model_copy(update=corrected))


def after_telling(known: Known, change: LoggedChange) -> Known:
    """Return what a target knows once it has been told of a change."""
    return known.model_copy(
        update={
            "state": change.state,
            "sent": Sent(id=change.id, date=change.date, previous=change.previous),
            "through": max(known.through or date.min, change.date),
            "was_told": True,
            "due": tuple(later for later in known.due if later.date > change.date),
        }
    )


def find_change(log: Sequence[LoggedChange], change: LogEntry) -> LoggedChange | None:
    """Return the log's own entry for a change. It is not found by id, which a rename alters."""
    wanted = change.date, change.signal, change.state
    return next((e for e in log if (e.date, e.signal, e.state) == wanted), None)


def _untold_changes(
    signal: Signal, known: Known, market: Market, log: Sequence[LoggedChange]
) -> list[LoggedChange]:
    """Return the live changes after `known.through`, and the earlier ones that are still due."""
    through = known.through or date.min
    untold = [change for change in log if not change.historical and change.date > through]
    for copy in known.due:
        change = find_change(signal.whole_log(market), copy) or copy
        if not change.withdrawn and change not in untold:
            untold.append(change)
    return sorted(untold, key=lambda change: change.date)


def _can_replace_correction(latest: LoggedChange, known: Known) -> bool:
    """Return whether a change can be sent as an ordinary alert, in place of a correction.

    That is so when a late close has moved a live change to a slightly earlier day. The change must
    not come before what the target was last told.
    """
    earliest = known.sent.date + timedelta(days=1) if known.sent else known.through
    return not latest.historical and latest.date >= (earliest or date.min)
