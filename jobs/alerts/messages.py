"""The kinds of news. Each is one function that finds it, words it, and says how it is recorded."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from jobs.alerts.health import UNIVERSE_PREFIX, is_resting
from jobs.alerts.knowledge import REGIME, WARNING, Signal, Step, steps_due
from jobs.alerts.targets import Severity
from jobs.alerts.wording import change, describe, describe_briefly
from jobs.text import counted
from monitor.estimator.inference import shown_state
from store.repository.catalog import Catalog, Market
from store.repository.ledger import DeliveryState

MOST_NOTICES = 50


@dataclass(frozen=True)
class Situation:
    """How things stand after a run. What the run cannot vouch for is None."""

    catalog: Catalog | None
    troubles: Mapping[str, str] | None
    failure: str | None
    failed: Collection[str] = ()
    read: Collection[str] = ()  # The markets whose sources were asked.


@dataclass(frozen=True)
class Item:
    """One paragraph, and what a target knows once it has arrived."""

    text: str
    severity: Severity
    topic: str  # For the title, with its count as {n} and the plural as {s}.
    record: Callable[[], object]
    brief: str = ""  # For where there is no room.
    title: str = ""  # In place of the count, if it is the only one of its topic.
    change: tuple[str, str] | None = None  # Its side and group, for a digest.


News = Callable[[Situation, DeliveryState], Iterator[Item]]
NEWS: list[News] = []


def news(find: News) -> News:
    """Kinds are sent in the order in which they stand here, failures first."""
    NEWS.append(find)
    return find


def failure_text(failure: str) -> str:
    return f"The run failed, so silence may not mean no change: {failure}"


@news
def _failures(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    """They wait in `unsent_notices`, so that a target which is down hears of them later."""
    for text in list(state.unsent_notices):
        topic = "the run failed" if text.startswith(failure_text("")) else "check the store"
        yield Item(text, "failure", topic, partial(state.unsent_notices.remove, text))


def note_failure(state: DeliveryState, failure: str) -> bool:
    """Queue a failure, unless it only repeats the last one. Format 1 kept no cause."""
    if state.run_failing and state.run_failure in ("", failure):
        return False
    state.run_failing, state.run_failure = True, failure
    state.unsent_notices = [*state.unsent_notices[-MOST_NOTICES:], failure_text(failure)]
    return True


@news
def _troubles(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    troubles = situation.troubles or {}
    new = {n: f"{n} {why}" for n, why in troubles.items() if n not in state.troubled_markets}
    yield from _notices(new, "failure", "{n} market{s} not updated", state.troubled_markets.update)


@news
def _departures(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    if situation.catalog and situation.troubles is not None:
        gone = {
            name: f"{name} has left the universe {market.labels.universe}. It keeps its history, "
            "and counts as retired until it comes back."
            for name, market in sorted(situation.catalog.markets.items())
            if market.labels.departed and name not in state.departed_markets
        }
        yield from _notices(gone, "change", "{n} market{s} left", state.departed_markets.update)


@news
def _regimes(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    return _changes(REGIME, "{n} regime change{s}", situation.catalog, state)


@news
def _warnings(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    return _changes(WARNING, "{n} early warning{s}", situation.catalog, state)


@news
def _recoveries(situation: Situation, state: DeliveryState) -> Iterator[Item]:
    if situation.catalog is None or situation.troubles is None:
        return
    if state.run_failing:
        text = "The monitor has recovered: the latest run succeeded."
        yield Item(text, "recovery", "recovered", partial(setattr, state, "run_failing", False))
    markets = situation.catalog.markets

    def how(name: str) -> str:
        return "is back in its universe" if name in state.departed_markets else "has recovered"

    well = {
        name: f"{name} {how(name)}, and is up to date again."
        for name in sorted(state.troubled_markets | state.departed_markets)
        if name not in situation.troubles
        and name not in state.failed_markets
        and _is_watched(name, markets)
    }

    def record(names: Sequence[str]) -> None:
        state.troubled_markets.difference_update(names)
        state.departed_markets.difference_update(names)

    yield from _notices(well, "recovery", "recovered", record)


def review_troubles(situation: Situation, state: DeliveryState) -> bool:
    """A market that was retired or removed has not recovered, but is in no trouble either."""
    if situation.catalog is None or situation.troubles is None:
        return False
    markets, well = situation.catalog.markets, state.troubled_markets - situation.troubles.keys()
    ended = {name for name in well if not _is_watched(name, markets)}
    state.troubled_markets -= ended
    # A market that was not tried again has not recovered from its failure.
    failed = {
        name for name in state.failed_markets if name in markets and name not in situation.read
    }
    was_failed, state.failed_markets = state.failed_markets, (failed - ended) | {*situation.failed}
    return bool(ended) or was_failed != state.failed_markets


def _is_watched(name: str, markets: Mapping[str, Market]) -> bool:
    market = markets.get(name)
    return not is_resting(market.labels) if market else name.startswith(UNIVERSE_PREFIX)


def _notices(
    texts: Mapping[str, str], severity: Severity, topic: str, record: Callable[[list[str]], object]
) -> Iterator[Item]:
    """When a whole feed is down, the first few say it all."""
    names = list(texts)
    for name in names[:MOST_NOTICES]:
        yield Item(texts[name], severity, topic, partial(record, [name]))
    if rest := names[MOST_NOTICES:]:
        text = f"And so for {counted(len(rest), 'more market')}: see `glks status`."
        yield Item(text, severity, "and more", partial(record, rest))


def _changes(
    signal: Signal, topic: str, catalog: Catalog | None, state: DeliveryState
) -> Iterator[Item]:
    for step in steps_due(signal, state, catalog) if catalog else ():
        assert catalog is not None
        name, market = step.market, catalog.markets[step.market]
        record = partial(state.known[signal.name].__setitem__, name, step.then_known)
        now = shown_state(step.then_known.state, market.kind)
        side, title = f"now {now}", f"{name} is now {now}"
        if signal is WARNING:
            ended = now == "neutral"
            side = "warnings ended" if ended else f"{now} warnings"
            title = f"early warning {'ended for' if ended else 'for'} {name}"
        group = side, market.labels.group
        if step.entry is None:
            text = (_correct_regime if signal is REGIME else _correct_warning)(step, catalog)
            yield Item(text, "change", "{n} correction{s}", record, change=group)
        else:
            text, brief = (word(step.entry, market.kind) for word in (describe, describe_briefly))
            yield Item(text, "change", topic, record, brief, title, group)


def _correct_regime(step: Step, catalog: Catalog) -> str:
    name, market, known = step.market, catalog.markets[step.market], step.known
    standing = "It now has no estimate."
    if market.latest:
        since = catalog.regime_since(name)
        standing = f"It is now {shown_state(market.regime, market.kind)}"
        standing += f", since {since}." if since else "."
    if known.sent is None:
        before = shown_state(known.state, market.kind)
        return f"Correction: {name} was {before} until a revision. {standing}"
    said = change(known.sent.previous, known.state, known.sent.date, market.kind)
    return (
        f"Correction: alert {known.sent.id}, that {name} {said}, is withdrawn after a revision of "
        f"its prices. {standing}"
    )


def _correct_warning(step: Step, catalog: Catalog) -> str:
    warning, sent = catalog.markets[step.market].warning, step.known.sent
    standing = "no early warning" if warning == "neutral" else f"an early warning, {warning}"
    withdrawn = f", which withdraws warning {sent.id}" if sent else ""
    return (
        f"Correction: after a revision of its prices{withdrawn}, {step.market} has {standing}. "
        "A warning is not a confirmed regime."
    )


def title_of(items: Sequence[Item]) -> str:
    counts = Counter(item.topic for item in items if item.topic)
    alone = {item.topic: item.title for item in items if counts[item.topic] == 1}
    parts = [
        alone.get(topic) or topic.format(n=f"{count:,}", s="s" * (count != 1))
        for topic, count in counts.items()
    ]
    return f"glks: {', '.join(parts) or 'many changes'}"
