"""The logs of regimes and warnings, and what in them is recent."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

from jobs.alerts.health import is_resting
from jobs.text import counted
from jobs.views.store_view import StoreView
from monitor.estimator.inference import shown_state
from store.repository.catalog import Alert, Catalog, LogEntry

RECENT_DAYS = 7

_ALERT_KEYS = ("window", "reading", "previous", "regime", "hurst", "ci_low", "ci_high")
_WARNING_KEYS = ("previous", "warning", "prob_persistent", "prob_anti_persistent")


@dataclass(frozen=True)
class News:
    """The changes from `since` on: beginnings before endings, and regimes before warnings."""

    since: date
    changes: list[LogEntry]

    @classmethod
    def of(cls, view: StoreView) -> Self | None:
        """Look back a week from the store's newest close, or to the latest earlier day with a run.

        Without any close, there is nothing to look back from.
        """
        stored = view.snapshot.catalog.markets.values() if view.snapshot else ()
        newest = max((market.last_close for market in stored if market.last_close), default=None)
        if newest is None:
            return None
        days = [run.today for run in view.ledger.runs if run.outcome != "failed"]
        earlier = [day for day in days if day < days[-1]]
        since = min([newest - timedelta(RECENT_DAYS - 1), *sorted(earlier)[-1:]])
        changes: list[LogEntry] = [
            entry
            for market in view.catalog.markets.values()
            if not is_resting(market.labels)
            for entry in (*market.alerts, *market.warnings)
            if entry.date >= since and not entry.withdrawn
        ]
        changes.sort(
            key=lambda e: (e.state == "neutral", noun_of(e) != "regime", -e.date.toordinal())
        )
        return cls(since, changes)

    @property
    def headline(self) -> str:
        begun = [noun_of(entry) for entry in self.changes if entry.state != "neutral"]
        counts = [counted(begun.count(noun), f"new {noun}") for noun in dict.fromkeys(begun)]
        return f"{' and '.join(counts) or 'No new regime or warning'} since {self.since}"


def noun_of(entry: LogEntry) -> str:
    return "regime" if isinstance(entry, Alert) else "warning"


def name_change(entry: LogEntry, kind: str) -> str:
    if entry.state == "neutral":
        return f"{noun_of(entry)} ended"
    return f"{shown_state(entry.state, kind)} {noun_of(entry)}"


def log_since(catalog: Catalog, since: date | None, *, warnings: bool) -> list[LogEntry]:
    """Return the changes of regime, or else of warning, oldest first."""
    log = catalog.warning_log() if warnings else catalog.alert_log()
    return [entry for entry in log if since is None or entry.date >= since]


def log_record(entry: LogEntry, catalog: Catalog) -> dict[str, Any]:
    """An entry of `glks alerts --json`."""
    own = _ALERT_KEYS if isinstance(entry, Alert) else _WARNING_KEYS
    keys = ("id", "market", "date", *own, "historical", "onset")
    group = catalog.markets[entry.market].labels.group
    return {key: getattr(entry, key) for key in keys} | {"group": group}
