"""Notices about the run as a whole: it failed, it has recovered, or the store needs a look.

A later run cannot work these out again, so their texts wait in the target's `unsent_notices`.
"""

from collections.abc import Iterator
from functools import partial

from jobs.alerts.messages import Paragraph, Situation
from jobs.health.causes import digest_of_cause
from store.repository.records.ledger import DeliveryState

MOST_UNSENT = 50  # For a target that is down. Older ones are dropped.

_FAILED = "The run failed, so silence may not mean no change: "


def queue_failure(situation: Situation, target: str, state: DeliveryState) -> None:
    """Queue a notice of the run's failure, unless the last run failed for the same cause."""
    failure = situation.failure
    if not failure or not situation.config.alerts.sends("run", target):
        return
    # A ledger of format 1 has no cause, so the cause is taken to be the same.
    is_same_cause = digest_of_cause(state.run_failure or failure) == digest_of_cause(failure)
    if state.run_failing and is_same_cause:
        return
    state.run_failing, state.run_failure = True, failure
    state.unsent_notices = [*state.unsent_notices[-MOST_UNSENT:], _FAILED + failure]


def queued_notices(state: DeliveryState) -> Iterator[Paragraph]:
    for text in list(state.unsent_notices):
        topic = "the run failed" if text.startswith(_FAILED) else "check the store"
        yield Paragraph(text, "failure", topic, partial(state.unsent_notices.remove, text))


def recovery_notices(situation: Situation, state: DeliveryState) -> Iterator[Paragraph]:
    """Tell a target that heard of a failure that it is over, even if its route has changed."""
    if state.run_failing and situation.troubles is not None:
        text = "The monitor has recovered: the latest run succeeded."
        yield Paragraph(
            text, "recovery", "recovered", partial(setattr, state, "run_failing", False)
        )
