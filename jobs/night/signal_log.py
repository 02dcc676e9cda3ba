"""The rules of the log of a signal's changes.

When closes are added or revised, the changes from that day on are found again, and replace those
in the log. A change is *live* if it is news, and *historical* if it is only part of the past.
Targets are told of live changes only.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from monitor.estimator.readings import Reading
from store.prices.records import updated
from store.repository.records.signals import Baseline, LogEntry, SignalState


@dataclass(frozen=True)
class LogUpdate:
    """One update of the log of one signal."""

    column: tuple[int, Reading] | None  # As in `LogEntry.column`.
    since: date  # The changes from this day on have been found again.
    evaluated_through: date | None  # The last day evaluated before, or None if all history is new.
    state_before: SignalState
    # True for a first backfill and for new settings. A change that then appears on a day already
    # evaluated is not news, and one that disappears was not a mistake.
    redefined: bool

    def apply(
        self, logged: tuple[LogEntry, ...], found: Sequence[LogEntry]
    ) -> tuple[LogEntry, ...]:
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
        entries += [
            updated(entry, historical=False) if entry.id in live_ids else entry for entry in found
        ]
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
            if entry.column == self.column and not entry.withdrawn and entry.date <= last_day
        ]
        return Baseline(
            run=run,
            state=covered[-1].state if covered else "neutral",
            through=covered[-1].date if covered else None,
            superseded=self.state_before if had_closes else None,
        )

    def _replaces(self, entry: LogEntry) -> bool:
        return entry.column == self.column and entry.date >= self.since

    def _keeps(self, entry: LogEntry) -> bool:
        """Keep the entries before `since`, and the live ones of a window no longer watched."""
        if entry.column == self.column:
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

    def _withdraw(self, vanished: Sequence[LogEntry]) -> list[LogEntry]:
        """Mark the live changes that a revision undid, and drop those that new settings undid."""
        if self.redefined:
            return [entry for entry in vanished if entry.withdrawn]
        return [updated(entry, withdrawn=True) for entry in vanished]
