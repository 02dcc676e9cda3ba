"""Which changes of a signal a target must be told of, to know how each market stands.

What is due is the difference between the catalog and the ledger, however it came about. So a crash
at any point can repeat a message, but cannot lose one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from store.prices.records import updated
from store.repository.records.catalog import Settings
from store.repository.records.ledger import Known, Sent
from store.repository.records.signals import LogEntry, Signal, Track


@dataclass(frozen=True)
class Step:
    """One thing to tell a target, and what it knows before and after."""

    change: LogEntry | None  # None for a correction of what it knew.
    before: Known
    after: Known

    def is_silent(self, signal: Signal) -> bool:
        """Return whether the step needs no message, because only the signal's starts are news."""
        if self.change or signal.ends_are_news:
            return self.change is not None and self.change.is_silent
        # A correction is silent if it only undoes an end, or a start of which nothing was said.
        sent = self.before.sent
        if self.before.state == "neutral":
            return sent is not None and sent.previous == self.after.state
        return sent is None and self.after.state == "neutral"


def steps_due(track: Track, known: Known, settings: Settings) -> Iterator[Step]:
    """Yield, in order, the steps that take a target from what it knows to how the market stands."""
    log = track.standing(settings.watched)
    for change in _untold_changes(track, known, log):
        if change.state != known.state:
            before, known = known, after_telling(known, change)
            yield Step(change, before, known)
    if known.state == track.state:
        return
    if log and _can_replace_correction(log[-1], known):
        yield Step(log[-1], known, after_telling(known, log[-1]))
    else:
        yield Step(None, known, updated(known, state=track.state, sent=None, was_told=True, due=()))


def after_telling(known: Known, change: LogEntry) -> Known:
    """Return what a target knows once it has been told of a change."""
    return updated(
        known,
        state=change.state,
        sent=Sent(id=change.id, date=change.date, previous=change.previous),
        through=max(known.through or date.min, change.date),
        was_told=True,
        due=tuple(later for later in known.due if later.date > change.date),
    )


def find_change(log: Sequence[LogEntry], change: LogEntry) -> LogEntry | None:
    """Return the log's own entry for a change. It is not found by id, which a rename alters."""
    wanted = change.date, change.column, change.state
    return next((e for e in log if (e.date, e.column, e.state) == wanted), None)


def _untold_changes(track: Track, known: Known, log: Sequence[LogEntry]) -> list[LogEntry]:
    """Return the live changes after `known.through`, and the earlier ones that are still due."""
    through = known.through or date.min
    untold = [change for change in log if not change.historical and change.date > through]
    for copy in known.due:
        change = find_change(track.log, copy) or copy
        if not change.withdrawn and change not in untold:
            untold.append(change)
    return sorted(untold, key=lambda change: change.date)


def _can_replace_correction(latest: LogEntry, known: Known) -> bool:
    """Return whether a change can be sent as an ordinary alert, in place of a correction.

    That is so when a late close has moved a live change to a slightly earlier day. The change must
    not come before what the target was last told.
    """
    earliest = known.sent.date + timedelta(days=1) if known.sent else known.through
    return not latest.historical and latest.date >= (earliest or date.min)
