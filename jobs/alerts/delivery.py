"""Send each target its news in messages that fit it, and record each one as it arrives."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from jobs.alerts.messages import (
    NEWS,
    Item,
    Situation,
    note_failure,
    review_troubles,
    title_of,
)
from jobs.alerts.targets import Capacity, capacity, check_target, send
from jobs.alerts.wording import digest
from jobs.text import inert
from store.repository.ledger import DeliveryState

MOST_WITHOUT_DIGEST = 30
MOST_ITEMS = 200  # In one message, even where there is no limit.
MOST_MESSAGES = 100  # To one target in one run. The rest stays due.
SMALLEST_WITH_TITLE = 400  # In characters. A text message has no room for one.


def check_targets(targets: Mapping[str, str]) -> None:
    """Refuse to start with a target that could never be reached."""
    for name, url in targets.items():
        check_target(name, url)


def deliver(
    targets: Mapping[str, str],
    situation: Situation,
    states: Mapping[str, DeliveryState],
    save: Callable[[], None],
) -> dict[str, str]:
    """Bring `states` up to date, calling `save` after each change. Returns the failures."""
    changed = [review_troubles(situation, states[name]) for name in targets]
    changed += [
        note_failure(states[name], situation.failure) for name in targets if situation.failure
    ]
    if any(changed):
        save()
    due = {
        name: [item for find in NEWS for item in find(situation, states[name])] for name in targets
    }
    saving = threading.Lock()

    def tell(name: str) -> str | None:
        messages = list(_messages(due[name], capacity(targets[name]))) if due[name] else []
        for title, body, items in messages[:MOST_MESSAGES]:
            if reason := send(name, targets[name], title, body, severity=items[0].severity):
                return reason
            with saving:
                for item in items:
                    item.record()
                save()
        left = len(messages) - MOST_MESSAGES
        return f"{left} more messages wait for the next run" if left > 0 else None

    with ThreadPoolExecutor(8) as pool:
        reasons = dict(zip(targets, pool.map(tell, targets), strict=True))
    return {name: reason for name, reason in reasons.items() if reason}


def _messages(items: Sequence[Item], room: Capacity) -> Iterator[tuple[str, str, list[Item]]]:
    titled = room.characters is None or room.characters >= SMALLEST_WITH_TITLE

    def compose(batch: list[Item]) -> tuple[str, str]:
        return inert(title_of(batch)) * titled, "\n\n".join(inert(item.text) for item in batch)

    changes = [item.change for item in items if item.change]
    many = len(changes) > MOST_WITHOUT_DIGEST
    items = [
        replace(item, text=item.brief)
        if item.brief and not room.verbatim and (many or not room.fits(*compose([item])))
        else item
        for item in items
    ]
    if many:
        first = next(place for place, item in enumerate(items) if item.change)
        items.insert(first, Item(digest(changes), "change", "", record=lambda: None))
    batch: list[Item] = []
    for item in items:
        if batch and (len(batch) == MOST_ITEMS or not room.fits(*compose([*batch, item]))):
            yield *compose(batch), batch
            batch = []
        batch.append(item)
    yield *compose(batch), batch


def send_test_message(name: str, url: str) -> str | None:
    body = "This is a test. Changes of regime, corrections and failures will arrive here."
    return send(name, url, "glks: test message", body)
