"""Note in the catalog what the next night must know of each source."""

from collections.abc import Sequence, Set
from datetime import date

from jobs.nightly.departures import unknown_since
from jobs.nightly.reading import NO_STATE, Answer
from store.repository.catalog import FileRecord, SourceState
from store.repository.pending import PendingCommit


def note_sources(
    pending: PendingCommit, answers: Sequence[Answer], failed: Set[str], today: date
) -> None:
    """Put each source's state into the pending commit."""
    pending.catalog.sources = {}
    for answer in answers:
        state = SourceState(
            files=_file_records(answer, failed),
            waiting=answer.reply.waiting,
            unknown_since=unknown_since(answer, today),
        )
        if state != NO_STATE:
            pending.catalog.sources[answer.request.heading] = state
        # A file's new stamp only saves work, and is not worth a commit by itself.
        pending.changed |= _what_is_awaited(state) != _what_is_awaited(answer.state)


def _file_records(answer: Answer, failed: Set[str]) -> dict[str, FileRecord]:
    """Leave a file unread if one of its markets has failed, so that the next night tries again."""
    before, reply = answer.state.files, answer.reply
    if reply.failure:
        return before
    failures = [found for name, found in reply.markets.items() if name in failed]
    again = {found.file for found in failures}
    if any(found.is_joined for found in failures):
        again |= {label for label, record in reply.files.items() if record != before.get(label)}
    return {
        label: record.unread() if label in again else record
        for label, record in reply.files.items()
    }


def _what_is_awaited(state: SourceState) -> object:
    """Return the parts of a state on which the next night's decisions depend."""
    doubts = {
        label: (record.cut_short, record.missing)
        for label, record in state.files.items()
        if record.cut_short or record.missing
    }
    return doubts, state.waiting, state.unknown_since
