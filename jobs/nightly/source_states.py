"""Note in the catalog what the next night must know of each source."""

from collections.abc import Sequence, Set
from datetime import date

from jobs.nightly.departures import unknown_since
from jobs.nightly.reading import NO_STATE, Answer
from jobs.sources.files import NEVER_READ
from store.repository.pending import PendingCommit
from store.repository.source_records import FileRecord, SourceState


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
        pending.changed |= _is_worth_a_commit(answer.state, state)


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


def _is_worth_a_commit(before: SourceState, now: SourceState) -> bool:
    """Whether the next night would decide differently without the new state.

    A file's new stamp only saves work, so it waits for a commit that is made anyway.
    """

    def doubts(record: FileRecord) -> tuple[bool, str, str]:
        return record.ends_in_newline, record.cut_short, record.missing

    if (before.waiting, before.unknown_since) != (now.waiting, now.unknown_since):
        return True
    return any(
        doubts(record) != doubts(before.files.get(label, NEVER_READ))
        for label, record in now.files.items()
        if record is not before.files.get(label)
    )
