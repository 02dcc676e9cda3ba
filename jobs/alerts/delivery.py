"""Send each target its news in messages that fit it, and record each message as it arrives."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from jobs.alerts.changes import changes_due
from jobs.alerts.messages import Paragraph, Situation, title_of
from jobs.alerts.notices import market_notices, run_notices
from jobs.alerts.targets import Capacity, capacity, check_target, send
from jobs.alerts.wording import summarise_changes
from jobs.text import inert
from store.repository.records.ledger import DeliveryState

MOST_CHANGES_WITHOUT_SUMMARY = 30
MOST_PARAGRAPHS = 200  # In one message, even if the service has no limit.
MOST_MESSAGES = 100  # To one target in one run. The rest stay due.
SMALLEST_WITH_TITLE = 400  # A service that takes fewer characters, such as SMS, gets no title.
TARGETS_AT_ONCE = 8

_ORDER = ("failure", "change", "recovery")


def check_targets(targets: Mapping[str, str]) -> None:
    """Raise a UsageError if a target could never be reached."""
    for name, url in targets.items():
        check_target(name, url)


def deliver(
    situation: Situation, states: Mapping[str, DeliveryState], save: Callable[[], None]
) -> dict[str, str]:
    """Send what is due and update `states`, calling `save` after each change to them.

    Returns, for each target that did not get everything, the reason.
    """
    targets = situation.config.alerts.targets
    before = [states[name].model_dump(exclude={"known"}) for name in targets]
    due = {name: news_for(name, situation, states[name]) for name in targets}
    if before != [states[name].model_dump(exclude={"known"}) for name in targets]:
        save()
    saving = threading.Lock()

    def tell(name: str) -> str | None:
        if not due[name]:
            return None
        messages = list(_messages(due[name], capacity(targets[name])))
        for title, body, paragraphs in messages[:MOST_MESSAGES]:
            if reason := send(name, targets[name], title, body, severity=paragraphs[0].severity):
                return reason
            with saving:
                for paragraph in paragraphs:
                    paragraph.record()
                save()
        left = len(messages) - MOST_MESSAGES
        return f"{left} more messages wait for the next run" if left > 0 else None

    with ThreadPoolExecutor(TARGETS_AT_ONCE) as pool:
        reasons = dict(zip(targets, pool.map(tell, targets), strict=True))
    return {name: reason for name, reason in reasons.items() if reason}


def news_for(target: str, situation: Situation, state: DeliveryState) -> list[Paragraph]:
    """Return all that is due to a target: failures first, then changes, then recoveries.

    This also updates the parts of `state` that do not wait for a message to arrive.
    """
    news = [
        *run_notices(situation, target, state),
        *market_notices(situation, target, state),
        *changes_due(situation, state),
    ]
    return sorted(news, key=lambda paragraph: _ORDER.index(paragraph.severity))


def send_test_message(name: str, url: str) -> str | None:
    body = "This is a test. Changes of regime, corrections and failures will arrive here."
    return send(name, url, "glks: test message", body)


def _messages(
    paragraphs: Sequence[Paragraph], room: Capacity
) -> Iterator[tuple[str, str, list[Paragraph]]]:
    """Pack paragraphs into as few messages as fit. Yields each title, body and its paragraphs."""
    batch: list[Paragraph] = []
    for paragraph in _shortened(paragraphs, room):
        is_full = len(batch) == MOST_PARAGRAPHS
        if batch and (is_full or not room.fits(*_compose([*batch, paragraph], room))):
            yield *_compose(batch, room), batch
            batch = []
        batch.append(paragraph)
    yield *_compose(batch, room), batch


def _shortened(paragraphs: Sequence[Paragraph], room: Capacity) -> list[Paragraph]:
    """Put a summary before many changes, and use brief texts where the service is short of room."""
    tallies = [paragraph.tally for paragraph in paragraphs if paragraph.tally]
    are_many = len(tallies) > MOST_CHANGES_WITHOUT_SUMMARY

    def fitted(paragraph: Paragraph) -> Paragraph:
        if room.verbatim or not paragraph.brief:
            return paragraph
        if are_many or not room.fits(*_compose([paragraph], room)):
            return replace(paragraph, text=paragraph.brief)
        return paragraph

    shortened = [fitted(paragraph) for paragraph in paragraphs]
    if are_many:
        first_change = next(place for place, each in enumerate(shortened) if each.tally)
        summary = Paragraph(summarise_changes(tallies), "change", topic="", record=lambda: None)
        shortened.insert(first_change, summary)
    return shortened


def _compose(paragraphs: Sequence[Paragraph], room: Capacity) -> tuple[str, str]:
    has_title = room.characters is None or room.characters >= SMALLEST_WITH_TITLE
    title = inert(title_of(paragraphs)) if has_title else ""
    return title, "\n\n".join(inert(paragraph.text) for paragraph in paragraphs)
