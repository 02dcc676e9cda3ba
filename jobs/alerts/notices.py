"""Notices about problems.

A notice is due when a problem is in the list and not in what the target was told. A recovery is due
in the opposite case.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

from jobs.alerts.messages import Paragraph, Situation
from jobs.alerts.routes import takes_notice
from jobs.alerts.targets import Severity
from jobs.health.wording import describe_news
from jobs.text import counted
from store.prices.records import updated
from store.repository.records.catalog import Catalog
from store.repository.records.ledger import DeliveryState
from store.repository.records.problems import THE_RUN, Category, Problem, Subject

MOST_NAMES_LISTED = 50
MOST_RUN_NOTICES_DUE = 50  # For a target that is down. Older ones are dropped.

_is_condition = attrgetter("is_condition")


@dataclass(frozen=True)
class _Topic:
    """One sort of notice about markets."""

    title: str  # As `Paragraph.topic`.
    severity: Severity
    most_in_full: int = 50  # When a whole feed is down, the first few notices are enough.
    noun: str = "market"


_NOT_UPDATED = _Topic("{n} market{s} not updated", "failure")
_UNIVERSE_FAILED = _Topic("{n} universe{s} not updated", "failure", noun="universe")
_RECOVERED = _Topic("recovered", "recovery")
# Targets are told of these categories, in this order.
_TOPICS: dict[Category, _Topic] = {
    "failed": _NOT_UPDATED,
    "stale": _NOT_UPDATED,
    "frozen": _NOT_UPDATED,
    "no estimate": _Topic("{n} market{s} without an estimate", "failure"),
    "held back": _Topic("{n} market{s} with a close held back", "failure"),
    "jump": _Topic("{n} market{s} with a jump", "failure"),
    "doubt": _Topic("{n} doubt{s} about prices", "failure"),
    "resumed": _Topic("{n} market{s} resumed", "change"),
    # A first backfill can find hundreds of members that were delisted long ago.
    "departed": _Topic("{n} market{s} left", "change", most_in_full=5),
}
_ORDER = list(dict.fromkeys([_NOT_UPDATED, _UNIVERSE_FAILED, *_TOPICS.values(), _RECOVERED]))


@dataclass(frozen=True)
class _Notice:
    topic: _Topic
    problem: Problem  # The first one that it tells of.
    text: str
    record: Callable[[], object]


def queue_run_notice(state: DeliveryState, problem: Problem) -> None:
    """Keep a problem of the run until it is told, because no later run can work it out again."""
    due = state.problems_due.get(THE_RUN.label, [])
    if problem.is_condition and state.knows(problem):
        state.learn(problem)
    elif not (problem.is_condition and any(earlier.covers(problem) for earlier in due)):
        state.problems_due[THE_RUN.label] = [*due[-MOST_RUN_NOTICES_DUE:], problem]


def run_notices(situation: Situation, target: str, state: DeliveryState) -> Iterator[Paragraph]:
    """Yield the notices about the run as a whole. A recovery is told whatever the route is now."""

    def record(problem: Problem) -> None:
        state.problems_due[THE_RUN.label].remove(problem)
        if problem.is_condition:
            state.learn(problem)

    if situation.failure and situation.config.alerts.sends("run", target):
        queue_run_notice(state, situation.failure)
    due = list(state.problems_due.get(THE_RUN.label, ()))
    for problem in due:
        text, topic = problem.detail, "check the store"
        if problem.category == "failed":
            text, topic = (
                f"The run failed, so silence may not mean no change: {text}",
                "the run failed",
            )
        yield Paragraph(text, "failure", topic, partial(record, problem))
    was_failing = any(map(_is_condition, [*due, *state.problems_told.get(THE_RUN.label, ())]))
    if was_failing and situation.problems is not None:
        text = "The monitor has recovered: the latest run succeeded."
        forget = partial(state.forget, THE_RUN.label, _is_condition)
        yield Paragraph(text, "recovery", "recovered", forget)


def market_notices(situation: Situation, target: str, state: DeliveryState) -> list[Paragraph]:
    """Return the notices about markets and universes, and skip those that the route leaves out."""
    catalog = situation.catalog
    if catalog is None or situation.problems is None:
        return []
    present = defaultdict(list)
    for problem in situation.problems:
        is_told = problem.category in _TOPICS and problem.is_news
        if is_told and problem.subject.kind in ("market", "universe"):
            present[problem.subject].append(problem)
    found = [
        *_recoveries(situation, catalog, present, state),
        *_news(situation, catalog, present, state),
    ]
    were_due = state.problems_due
    state.problems_due = {label: due for label, due in were_due.items() if label == THE_RUN.label}
    by_topic = defaultdict(list)
    for notice in sorted(found, key=lambda notice: notice.problem.subject.label):
        problem, label = notice.problem, notice.problem.subject.label
        if label in were_due or takes_notice(situation.config, catalog, target, problem):
            by_topic[notice.topic].append(notice)
            state.problems_due[label] = [updated(problem, detail="")]
        elif not (notice.topic.severity == "failure" and problem.is_condition):
            # A failing condition stays untold, so that a wider route reports it if it still lasts.
            notice.record()
    return [each for topic in _ORDER for each in _paragraphs(topic, by_topic[topic], state)]


def _news(
    situation: Situation,
    catalog: Catalog,
    present: dict[Subject, list[Problem]],
    state: DeliveryState,
) -> Iterator[_Notice]:
    """Yield one notice for each subject and category that has problems which were not told."""

    def record(problems: Sequence[Problem]) -> None:
        for problem in problems:
            state.learn(problem)

    for subject, problems in present.items():
        market = catalog.markets.get(subject.name) if subject.kind == "market" else None
        untold = defaultdict(list)
        for problem in problems:
            if state.knows(problem):
                state.learn(problem)  # It may have grown, or gained its code.
            elif problem.is_condition or not (market and market.labels.is_resting):
                untold[problem.category].append(problem)
        for category, news in untold.items():
            is_universe = subject.kind == "universe" and category == "failed"
            text = describe_news(news, market, situation.now)
            topic = _UNIVERSE_FAILED if is_universe else _TOPICS[category]
            yield _Notice(topic, news[0], text, partial(record, news))


def _recoveries(
    situation: Situation,
    catalog: Catalog,
    present: dict[Subject, list[Problem]],
    state: DeliveryState,
) -> Iterator[_Notice]:
    for label, told in list(state.problems_told.items()):
        conditions = list(filter(_is_condition, told))
        if not conditions or (subject := conditions[0].subject) == THE_RUN:
            continue
        lasting = list(filter(_is_condition, present.get(subject, ())))
        if not _is_watched(subject, situation, catalog):
            # It was retired or removed, so it is in no trouble, but it has not recovered either.
            over = [old for old in conditions if not any(map(old.covers, lasting))]
            state.forget(label, over.__contains__)
        elif not lasting and _is_shown_to_be_well(conditions, situation, catalog):
            is_back = any(old.category == "departed" for old in conditions)
            how = "is back in its universe" if is_back else "has recovered"
            text = f"{label} {how}, and is up to date again."
            yield _Notice(
                _RECOVERED, conditions[0], text, partial(state.forget, label, _is_condition)
            )


def _is_watched(subject: Subject, situation: Situation, catalog: Catalog) -> bool:
    """Return whether new closes are still expected of a market or a universe."""
    if subject.kind == "universe":
        return situation.config.has(subject)
    return subject.name in catalog.markets and not catalog.markets[subject.name].labels.is_resting


def _is_shown_to_be_well(told: Sequence[Problem], situation: Situation, catalog: Catalog) -> bool:
    kind, name = told[0].subject
    if kind != "market":
        return True
    # A refused source can pass a night without failing, if it has nothing new to refuse.
    if catalog.markets[name].refusal or catalog.markets[name].is_joining:
        return False
    return name in situation.read or all(old.category != "failed" for old in told)


def _paragraphs(
    topic: _Topic, notices: Sequence[_Notice], state: DeliveryState
) -> Iterator[Paragraph]:
    """Give the first notices in full, and name the markets of the rest in one paragraph."""

    def record(arrived: Sequence[_Notice]) -> None:
        for notice in arrived:
            notice.record()
            state.problems_due.pop(notice.problem.subject.label, None)

    for notice in notices[: topic.most_in_full]:
        yield Paragraph(notice.text, topic.severity, topic.title, partial(record, [notice]))
    if rest := notices[topic.most_in_full :]:
        names = ", ".join(notice.problem.subject.label for notice in rest[:MOST_NAMES_LISTED])
        if len(rest) > MOST_NAMES_LISTED:
            names += " and others"
        more = counted(len(rest), f"more {topic.noun}")
        text = f"The same applies to {more}: {names}. See `glks status`."
        yield Paragraph(text, topic.severity, topic.title, partial(record, rest), count=len(rest))
