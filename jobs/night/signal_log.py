"""The rules of a market's two logs: its changes of regime, and its changes of early warning.

When closes are added or revised, the changes from that day on are found again, and replace those
in the log. A change is *live* if it is news, and *historical* if it is only part of the past.
Targets are told of live changes only.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from monitor.estimator.inference import State
from store.repository.records.catalog import Baseline, LogEntry

Entry = TypeVar("Entry", bound=LogEntry)


@dataclass(frozen=True)
class LogUpdate:
    """One update of the log of one signal."""

    signal: str  # As in `LogEntry.signal`.
    since: date  # The changes from this day on have been found again.
    evaluated_through: date | None  # The last day evaluated before, or None if all history is new.
    state_before: State
    # True for a first backfill and for new settings. A change that then appears on a day already
    # evaluated is not news, and one that disappears was not a mistake.
    redefined: bool

    def apply(self, logged: tuple[Entry, ...], found: Sequence[Entry]) -> tuple[Entry, ...]:
        """Return the log with the `found` changes in place of those logged from `since` on."""
        replaced = [entry for entry in logged if self._replaces(entry)]
        if not (found or replaced or self.redefined):
            return logged
        found_ids = {entry.id for entry in found}
        were_live = [entry for entry in replaced if not entry.historical]
        vanished = [entry for entry in were_live if entry.id not in found_ids]

        live_ids = {entry.id for entry in were_live}
        live_ids |= {entry.id for entry in found if self._is_on_a_new_day(entry)}
        if found and self._is_late_news(found[-1], vanished):
            live_ids.add(found[-1].id)

        entries = [entry for entry in logged if self._keeps(entry)]
        entries += self._withdraw(vanished)
        entries += [_as_live(entry) if entry.id in live_ids else entry for entry in found]
        return tuple(sorted(entries, key=lambda entry: (entry.date, entry.id)))

    def baseline(self, log: Sequence[LogEntry], run: str, *, had_closes: bool) -> Baseline:
        """Return the state that a redefined signal starts from, of which no target is told.

        It covers only the days that were already evaluated, because a change on a new day is news
        even under new settings.
        """
        last_day = self.evaluated_through or date.max
        covered = [
            entry
            for entry in log
            if entry.signal == self.signal and not entry.withdrawn and entry.date <= last_day
        ]
        return Baseline(
            run=run,
            state=covered[-1].state if covered else "neutral",
            through=covered[-1].date if covered else None,
            superseded=self.state_before if had_closes else None,
        )

    def _replaces(self, entry: LogEntry) -> bool:
        return entry.signal == self.signal and entry.date >= self.since

    def _keeps(self, entry: LogEntry) -> bool:
        """Keep the entries before `since`, and the live ones of a window no longer watched."""
        if entry.signal == self.signal:
            return entry.date < self.since
        return not entry.historical

    def _is_on_a_new_day(self, entry: LogEntry) -> bool:
        return self.evaluated_through is not None and entry.date > self.evaluated_through

    def _is_late_news(self, latest: LogEntry, vanished: Sequence[LogEntry]) -> bool:
        """Return whether the latest change is news even if its day was evaluated before.

        It is if a late or revised close has changed the present state, or has moved a live change
        to this day.
        """
        if self.redefined:
            return False
        was_moved = any(old.state == latest.state and not old.withdrawn for old in vanished)
        return latest.state != self.state_before or was_moved

    def _withdraw(self, vanished: Sequence[Entry]) -> list[Entry]:
        """Mark the live changes that a revision undid, and drop those that new settings undid."""
        if self.redefined:
            return [entry for entry in vanished if entry.withdrawn]
        return [entry.model_copy(update={"withdrawn": True}) for entry in vanished]


def _as_live(entry: Entry) -> Entry:
    return entry.model_copy(update={"historical": False})
