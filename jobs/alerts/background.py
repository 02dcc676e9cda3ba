"""Look up facts about a market that help the reader of an alert to decide whether to act."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from monitor.cube.caveats import Caveat
from store.errors import StoreError
from store.evidence import Evidence
from store.prices.records import MarketKind, updated
from store.repository.backend.failures import storage_errors
from store.repository.backend.location import Location
from store.repository.records.signals import REGIME, SCALING, LogEntry, SignalState
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Background:
    """One market as it stands now. For a change found in a catch-up, that is after the change."""

    kind: MarketKind
    regime: SignalState
    group: str = ""
    caveat: Caveat = ""
    is_significant: bool | None = None  # None for volatility, or without a current estimate.
    markets_tested: int = 0


class Backgrounds:
    """Looks up markets in one snapshot of the store."""

    def __init__(self, location: Location, snapshot: Snapshot) -> None:
        self._evidence = Evidence(location, snapshot)

    def of(self, names: Collection[str]) -> dict[str, Background]:
        """Return the background of each of these markets that is stored."""
        evidence, markets = self._evidence, self._evidence.snapshot.catalog.markets
        if not (names := markets.keys() & names):
            return {}
        tested = evidence.q_values
        caveats: dict[str, Caveat] = {}
        try:
            # The cube is read only for a caveat that the catalog lacks.
            with storage_errors(evidence.location, "read"):
                caveats = evidence.caveats(names)
        except StoreError as error:  # An alert without its label is better than none.
            log.warning("Warning: the alerts do not say which markets are thin, since %s.", error)
        return {
            name: Background(
                kind=markets[name].kind,
                regime=markets[name].track(REGIME).state,
                group=markets[name].labels.group,
                caveat=caveats.get(name, ""),
                is_significant=evidence.is_significant(name) if name in tested else None,
                markets_tested=len(tested),
            )
            for name in names
        }

    def with_scaling(self, change: LogEntry) -> LogEntry:
        """Add the measured scaling to a change of regime that an earlier release has logged."""
        if change.signal != REGIME.name or change.column is None:
            return change
        evidence, (window, _) = self._evidence, change.column
        try:
            with storage_errors(evidence.location, "read"):
                found = evidence.scalings({change.market: change}, window)
        except StoreError as error:
            log.warning("Warning: an alert does not give the size of moves, since %s.", error)
            return change
        if not found:
            return change
        return updated(change, figures=change.figures | {SCALING: found[change.market]})
