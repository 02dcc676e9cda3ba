"""The logs of regimes and warnings, and the recent changes in them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

from jobs.health.commands import is_resting
from jobs.text import counted
from jobs.views.store_view import StoreView
from monitor.estimator.inference import shown_state
from store.repository.records.catalog import Alert, Catalog, LogEntry

RECENT_DAYS = 7

_KINDS = ("new regime", "new warning", "ended regime", "ended warning")
_ALERT_KEYS = ("window", "reading", "previous", "regime", "hurst", "ci_low", "ci_high")
_WARNING_KEYS = ("previous", "warning", "prob_persistent", "prob_anti_persistent")


@dataclass(frozen=True)
class News:
    """The changes from `since` on, and any older ones that the latest day's runs found."""

    since: date
    changes: list[LogEntry]

    @classmethod
    def of(cls, view: StoreView, caveats: Mapping[str, str]) -> Self | None:
        """Return the recent changes, or None for a store without closes.

        They cover the week up to the store's newest close, or the time since the previous day's run
        if that is longer. Thin and pegged markets come last. Otherwise beginnings come before
        endings, regimes before warnings, and later changes before earlier.
        """
        newest = view.evidence.newest_close if view.evidence else None
        if newest is None:
            return None
        runs = [run for run in view.ledger.runs if run.outcome != "failed"]
        earlier_days = sorted(run.today for run in runs if run.today < runs[-1].today)
        since = min([newest - timedelta(RECENT_DAYS - 1), *earlier_days[-1:]])
        found = {id_ for run in runs if run.today == runs[-1].today for id_ in run.live_change_ids}
        changes: list[LogEntry] = [
            entry
            for market in view.catalog.markets.values()
            if not is_resting(market.labels)
            for entry in (*market.alerts, *market.warnings)
            if not entry.withdrawn
            and (entry.date >= since or (not entry.historical and entry.id in found))
        ]

        def order(entry: LogEntry) -> tuple[bool, bool, bool, int]:
            has_caveat, has_ended = bool(caveats.get(entry.market)), entry.state == "neutral"
            return has_caveat, has_ended, noun_of(entry) == "warning", -entry.date.toordinal()

        return cls(since, sorted(changes, key=order))

    @property
    def headline(self) -> str:
        """Such as "2 new regimes and 1 ended warning since 2024-03-01"."""
        kinds = Counter(
            f"{'ended' if entry.state == 'neutral' else 'new'} {noun_of(entry)}"
            for entry in self.changes
        )
        counts = [counted(kinds[kind], kind) for kind in _KINDS if kinds[kind]]
        if not counts:
            return f"no new regime or warning since {self.since}"
        listed = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
        has_older = any(entry.date < self.since for entry in self.changes)
        return f"{listed} {'found ' if has_older else ''}since {self.since}"


def noun_of(entry: LogEntry) -> str:
    return "regime" if isinstance(entry, Alert) else "warning"


def name_change(entry: LogEntry, kind: str) -> str:
    """Return a short label for a change, such as "persistent regime" or "warning ended"."""
    if entry.state == "neutral":
        return f"{noun_of(entry)} ended"
    return f"{shown_state(entry.state, kind)} {noun_of(entry)}"


def log_since(catalog: Catalog, since: date | None, *, warnings: bool) -> list[LogEntry]:
    """Return the changes of regime, or else of warning, oldest first."""
    log = catalog.warning_log() if warnings else catalog.alert_log()
    return [entry for entry in log if since is None or entry.date >= since]


def log_record(entry: LogEntry, catalog: Catalog) -> dict[str, Any]:
    """Return an entry of `glks alerts --json`."""
    own = _ALERT_KEYS if isinstance(entry, Alert) else _WARNING_KEYS
    keys = ("id", "market", "date", *own, "historical", "onset")
    group = catalog.markets[entry.market].labels.group
    return {key: getattr(entry, key) for key in keys} | {"group": group}
