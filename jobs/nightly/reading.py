"""The first step of a night: ask every source for its closes."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from jobs.config import Config, SeriesSection
from jobs.sources.interface import Context, Found, Reply, Request, Source
from store.prices.closes import LAST_DAY
from store.prices.incoming import Incoming
from store.prices.intake import needs_history
from store.repository.block import LoadedRange, calendar_days
from store.repository.catalog import Catalog, Market, SourceState
from store.repository.snapshots import Snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Answer:
    """A section of the config, with the reply of its source."""

    source: Source
    request: Request
    reply: Reply


def read_sources(config: Config, snapshot: Snapshot, context: Context) -> list[Answer]:
    """Read every source, and read it again in full where its recent closes show an adjustment."""
    answers = _ask(list(_requests(config, snapshot.catalog)), context)
    adjusted = _adjusted_markets(answers, snapshot, context)
    first_answers, requests = [], []
    for answer in answers:
        if names := frozenset(adjusted & _partial_offers(answer.reply).keys()):
            log.info("Asking %s for the whole history of some markets.", answer.request.heading)
            first_answers.append(answer)
            requests.append((answer.source, replace(answer.request, histories=names)))
    for first, second in zip(first_answers, _ask(requests, context), strict=True):
        first.reply.waiting |= second.reply.waiting
        for name in second.request.histories:
            reason = second.reply.failure or "its source did not give its whole history"
            missing = replace(first.reply.markets[name], incoming=None, failure=reason)
            first.reply.markets[name] = second.reply.markets.get(name, missing)
    return answers


def _requests(config: Config, catalog: Catalog) -> Iterator[tuple[Source, Request]]:
    """Yield a request for each section that has a source and is not retired."""
    members: defaultdict[str, dict[str, Market]] = defaultdict(dict)
    for name, market in catalog.markets.items():
        members[market.labels.universe][name] = market
    ignored = frozenset(name for name, own in config.markets.items() if own.source or own.retired)

    def request(name: str, section: SeriesSection, *, is_universe: bool) -> Request:
        asked = Request(name, is_universe, section.source_keys, section.kind, section.calendar)
        own = {name: catalog.markets[name]} if name in catalog.markets else {}
        return replace(
            asked,
            members=members[name] if is_universe else own,
            files=catalog.sources.get(asked.heading, _NO_STATE).files,
            waiting=catalog.sources.get(asked.heading, _NO_STATE).waiting,
            ignored=ignored if is_universe else frozenset(),
        )

    for sections, is_universe in ((config.markets, False), (config.universes, True)):
        for name, section in sections.items():
            if section.source and not section.retired:
                yield section.source, request(name, section, is_universe=is_universe)


_NO_STATE = SourceState()


def _ask(requests: list[tuple[Source, Request]], context: Context) -> list[Answer]:
    """Give each source all of its requests at once. The answers keep the order of `requests`."""
    sources = {source.key: source for source, _ in requests}
    replies: dict[str, Reply] = {}
    for source in sources.values():
        own = [request for asked, request in requests if asked is source]
        headings = (request.heading for request in own)
        replies.update(zip(headings, source.read(own, context), strict=True))
    return [Answer(source, request, replies[request.heading]) for source, request in requests]


def _partial_offers(reply: Reply) -> dict[str, Incoming]:
    found: Mapping[str, Found] = reply.markets
    return {n: f.incoming for n, f in found.items() if f.incoming and f.incoming.is_partial}


def _adjusted_markets(answers: list[Answer], snapshot: Snapshot, context: Context) -> set[str]:
    """Return the markets for which recent closes are not enough."""
    offers = {n: offer for answer in answers for n, offer in _partial_offers(answer.reply).items()}
    markets = snapshot.catalog.markets
    adjusted = {name for name in offers if name not in markets}
    days = [int(offer.closes.days[0]) for offer in offers.values() if len(offer.closes)]
    loaded = LoadedRange(min(days, default=LAST_DAY) - calendar_days(0), LAST_DAY + 1)
    for name, block in snapshot.blocks(offers.keys() - adjusted, loaded):
        stored = partial(block.closes, markets[name])
        if needs_history(offers[name], markets[name], stored, context.clock.today):
            adjusted.add(name)
    return adjusted
