"""Notices about the markets' data, such as troubles and recoveries. Each is told once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from jobs.alerts.events import describe_held, held_by_checks, held_key, newly_held, resumption_key
from jobs.alerts.messages import Paragraph, Situation
from jobs.alerts.routes import takes_notice
from jobs.alerts.targets import Severity
from jobs.health.commands import (
    UNIVERSE_PREFIX,
    Trouble,
    describe_departure,
    describe_resumption,
    is_resting,
)
from jobs.text import counted
from store.repository.records.catalog import Market
from store.repository.records.ledger import DeliveryState

MOST_NAMES_LISTED = 50
MOST_CAUSES_KEPT = 10  # For each market.


@dataclass(frozen=True)
class _Topic:
    """One sort of market notice."""

    name: str  # Stored in the ledger.
    title: str  # As `Paragraph.topic`.
    severity: Severity
    most_in_full: int = 50  # When a whole feed is down, the first few notices are enough.
    noun: str = "market"


_UNIVERSE_FAILED = _Topic("trouble", "{n} universe{s} not updated", "failure", noun="universe")
_NOT_UPDATED = _Topic("trouble", "{n} market{s} not updated", "failure")
_NO_ESTIMATE = _Topic("no estimate", "{n} market{s} without an estimate", "failure")
_TROUBLES = (_NOT_UPDATED, _UNIVERSE_FAILED, _NO_ESTIMATE)  # In the order in which they are told.
_HELD = _Topic("held", "{n} market{s} with a close held back", "failure")
_RESUMED = _Topic("resumed", "{n} market{s} resumed", "change")
# A first backfill can find hundreds of members that were delisted long ago.
_DEPARTED = _Topic("departed", "{n} market{s} left", "change", most_in_full=5)
_RECOVERED = _Topic("recovered", "recovered", "recovery")


@dataclass(frozen=True)
class _Notice:
    topic: _Topic
    subject: str  # A market's name, or "universes.NAME".
    text: str
    record: Callable[[], object]

    @property
    def key(self) -> str:
        return f"{self.topic.name}: {self.subject}"


def market_notices(situation: Situation, target: str, state: DeliveryState) -> list[Paragraph]:
    """Return the notices that are due to a target, and mark as told those its route leaves out."""
    catalog, troubles = situation.catalog, situation.troubles
    if catalog is None or troubles is None:
        return []
    _review_troubles(situation, catalog.markets, troubles, state)
    found = [
        *_new_troubles(catalog.markets, troubles, state),
        *_held_closes(catalog.markets, state),
        *_resumptions(catalog.markets, state),
        *_departures(catalog.markets, state),
        *_recoveries(catalog.markets, troubles, state),
    ]
    due = []
    for notice in found:
        was_due = notice.key in state.notices_due
        if was_due or takes_notice(situation.config, catalog, target, notice.subject):
            due.append(notice)
        elif notice.topic not in _TROUBLES:
            # A trouble stays untold, so that a wider route reports it if it still lasts.
            notice.record()
    state.notices_due = {notice.key for notice in due}
    return [
        paragraph
        for topic, notices in groupby(due, key=lambda notice: notice.topic)
        for paragraph in _paragraphs(topic, list(notices), state)
    ]


def _review_troubles(
    situation: Situation,
    markets: Mapping[str, Market],
    troubles: Mapping[str, Trouble],
    state: DeliveryState,
) -> None:
    """Make the changes to a target's record of troubles that need no message."""
    # A market that was retired or removed is in no trouble, but it has not recovered either.
    untroubled = state.troubled_markets - troubles.keys()
    ended = {name for name in untroubled if not _is_watched(name, markets)}
    state.troubled_markets -= ended
    # A market whose source was not asked again has not recovered from its failure.
    not_retried = {
        name for name in state.failed_markets if name in markets and name not in situation.read
    }
    state.failed_markets = (not_retried - ended) | set(situation.failed)
    state.causes = {name: state.causes[name] for name in state.troubled_markets & {*state.causes}}
    # Earlier releases kept no causes. The present one is most likely the one that was told.
    for name in (state.troubled_markets & troubles.keys()) - state.causes.keys():
        state.causes[name] = [troubles[name].cause]


def _new_troubles(
    markets: Mapping[str, Market], troubles: Mapping[str, Trouble], state: DeliveryState
) -> Iterator[_Notice]:
    """Yield a notice for each cause that has not been told since the market was last well."""

    def record(name: str, cause: str) -> None:
        state.troubled_markets.add(name)
        state.causes[name] = [*state.causes.get(name, []), cause][-MOST_CAUSES_KEPT:]

    def topic_of(name: str) -> _Topic:
        if name.startswith(UNIVERSE_PREFIX) and name not in markets:
            return _UNIVERSE_FAILED
        return _NO_ESTIMATE if troubles[name].is_updated else _NOT_UPDATED

    for name in sorted(troubles, key=lambda name: _TROUBLES.index(topic_of(name))):
        topic, trouble = topic_of(name), troubles[name]
        if trouble.cause not in state.causes.get(name, []):
            yield _Notice(topic, name, f"{name} {trouble}", partial(record, name, trouble.cause))


def _held_closes(markets: Mapping[str, Market], state: DeliveryState) -> Iterator[_Notice]:
    for name, market in sorted(markets.items()):
        if not held_by_checks(market) or is_resting(market.labels):
            continue
        told = _told_events(state, name)
        keys = {held_key(close) for close in held_by_checks(market)}
        record = partial(_record_events, state, name, keys)
        if closes := list(newly_held(market, told)):
            yield _Notice(_HELD, name, describe_held(name, market, closes), record)
        else:
            record()


def _resumptions(markets: Mapping[str, Market], state: DeliveryState) -> Iterator[_Notice]:
    for name, market in sorted(markets.items()):
        if market.resumed is None:
            continue
        if (key := resumption_key(market.resumed)) not in _told_events(state, name):
            text = describe_resumption(name, market.resumed)
            yield _Notice(_RESUMED, name, text, partial(_record_events, state, name, {key}))


def _told_events(state: DeliveryState, name: str) -> set[str]:
    return (state.events or {}).get(name, set())


def _record_events(state: DeliveryState, name: str, keys: set[str]) -> None:
    if state.events is None:
        state.events = {}
    state.events[name] = _told_events(state, name) | keys


def _departures(markets: Mapping[str, Market], state: DeliveryState) -> Iterator[_Notice]:
    for name, market in sorted(markets.items()):
        if market.labels.departed and name not in state.departed_markets:
            last = f" Its last close was on {market.last_close}." if market.last_close else ""
            text = (
                f"{describe_departure(name, market)}{last} It keeps its history, and is left out "
                "of the counts until it comes back."
            )
            yield _Notice(_DEPARTED, name, text, partial(state.departed_markets.add, name))


def _recoveries(
    markets: Mapping[str, Market], troubles: Mapping[str, Trouble], state: DeliveryState
) -> Iterator[_Notice]:
    def record(name: str) -> None:
        state.troubled_markets.discard(name)
        state.departed_markets.discard(name)
        state.causes.pop(name, None)

    for name in sorted(state.troubled_markets | state.departed_markets):
        if name in troubles or name in state.failed_markets or not _is_watched(name, markets):
            continue
        # A refused source can pass a night without failing, if it has nothing new to refuse.
        if name in markets and (markets[name].refusal or markets[name].is_joining):
            continue
        how = "is back in its universe" if name in state.departed_markets else "has recovered"
        text = f"{name} {how}, and is up to date again."
        yield _Notice(_RECOVERED, name, text, partial(record, name))


def _is_watched(name: str, markets: Mapping[str, Market]) -> bool:
    """Return whether new closes are still expected of a market or a universe."""
    if name in markets:
        return not is_resting(markets[name].labels)
    return name.startswith(UNIVERSE_PREFIX)


def _paragraphs(
    topic: _Topic, notices: Sequence[_Notice], state: DeliveryState
) -> Iterator[Paragraph]:
    """Give the first notices in full, and name the markets of the rest in one paragraph."""

    def record(arrived: Sequence[_Notice]) -> None:
        for notice in arrived:
            notice.record()
            state.notices_due.discard(notice.key)

    for notice in notices[: topic.most_in_full]:
        yield Paragraph(notice.text, topic.severity, topic.title, partial(record, [notice]))
    if rest := notices[topic.most_in_full :]:
        names = ", ".join(notice.subject for notice in rest[:MOST_NAMES_LISTED])
        if len(rest) > MOST_NAMES_LISTED:
            names += " and others"
        more = counted(len(rest), f"more {topic.noun}")
        text = f"The same applies to {more}: {names}. See `glks status`."
        yield Paragraph(text, topic.severity, topic.title, partial(record, rest), count=len(rest))
