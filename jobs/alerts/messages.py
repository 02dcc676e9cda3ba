"""The situation that a run reports, and the paragraphs that its messages consist of."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from jobs.alerts.background import Backgrounds
from jobs.alerts.targets import Severity
from jobs.config import Config
from store.repository.records.catalog import Catalog
from store.repository.records.problems import Problem


@dataclass(frozen=True)
class Situation:
    """How things stand after a run."""

    config: Config
    now: datetime
    failure: Problem | None = None  # What stopped the run.
    catalog: Catalog | None = None  # None if the run did not get to read it.
    # None if the run failed or was a replay, and so cannot judge the markets.
    problems: Sequence[Problem] | None = None
    read: Collection[str] = ()  # The markets whose sources were asked.
    backgrounds: Backgrounds | None = None  # Given whenever `catalog` is.


@dataclass(frozen=True)
class Paragraph:
    """One piece of news for one target."""

    text: str
    severity: Severity
    topic: str  # Its part of the title, where {n} stands for the count and {s} for a plural's s.
    record: Callable[[], object]  # Called once it has arrived, to update the target's state.
    brief: str = ""  # A shorter text, for a service with little room.
    title: str = ""  # Replaces the topic if no other paragraph of the message has that topic.
    tally: tuple[str, str] | None = None  # For a change, the side and group that a summary uses.
    count: int = 1  # How many it adds to its topic's count.


def title_of(paragraphs: Sequence[Paragraph]) -> str:
    """Return a title such as "glks: 2 markets not updated, SPX is now persistent"."""
    counts: Counter[str] = Counter()
    for paragraph in paragraphs:
        if paragraph.topic:
            counts[paragraph.topic] += paragraph.count
    own_titles = {each.topic: each.title for each in paragraphs if counts[each.topic] == 1}
    parts = [
        own_titles.get(topic) or topic.format(n=f"{count:,}", s="" if count == 1 else "s")
        for topic, count in counts.items()
    ]
    return f"glks: {', '.join(parts) or 'many changes'}"
