"""The logs of the signals, and the recent changes in them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

from jobs.alerts.wording import WORDINGS
from jobs.text import counted
from jobs.views.store_view import StoreView
from store.repository.records.catalog import Catalog
from store.repository.records.signals import SIGNALS, LogEntry, Signal

RECENT_DAYS = 7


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
        changes = [
            entry
            for market in view.catalog.markets.values()
            if not market.labels.is_resting
            for entry in market.log
            if not (entry.withdrawn or entry.is_silent)
            and (entry.date >= since or (not entry.historical and entry.id in found))
        ]

        def order(entry: LogEntry) -> tuple[bool, bool, int, int]:
            has_caveat, has_ended = bool(caveats.get(entry.market)), entry.state == "neutral"
            return has_caveat, has_ended, list(SIGNALS).index(entry.signal), -entry.date.toordinal()

        return cls(since, sorted(changes, key=order))

    @property
    def headline(self) -> str:
        """Such as "2 new regimes and 1 ended warning since 2024-03-01"."""
        found = Counter((entry.state == "neutral", entry.signal) for entry in self.changes)
        counts = [
            counted(found[has_ended, signal], f"{word} {WORDINGS[signal].noun}")
            for has_ended, word in ((False, "new"), (True, "ended"))
            for signal in SIGNALS
            if found[has_ended, signal]
        ]
        if not counts:
            return f"no new regime or warning since {self.since}"
        listed = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
        has_older = any(entry.date < self.since for entry in self.changes)
        return f"{listed} {'found ' if has_older else ''}since {self.since}"


def log_since(catalog: Catalog, signal: Signal, since: date | None) -> list[LogEntry]:
    """Return a signal's changes from a day on, oldest first."""
    return [entry for entry in catalog.log_of(signal) if since is None or entry.date >= since]


def alerts_json(catalog: Catalog, signal: Signal, since: date | None) -> list[dict[str, Any]]:
    """Return what `glks alerts --json` prints."""
    return [log_record(entry, catalog) for entry in log_since(catalog, signal, since)]


def log_record(entry: LogEntry, catalog: Catalog) -> dict[str, Any]:
    """Return an entry of `glks alerts --json`."""
    signal = SIGNALS[entry.signal]
    return {
        "id": entry.id,
        "market": entry.market,
        "date": entry.date,
        **dict(zip(("window", "reading"), entry.column or (), strict=False)),
        "previous": entry.previous,
        signal.variable: entry.state,
        **{name: entry.figures[name] for name in signal.figures},
        "historical": entry.historical,
        "onset": entry.onset,
        "group": catalog.markets[entry.market].labels.group,
    }
