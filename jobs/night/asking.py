"""The first step of a night: ask every source for its closes, and note what to remember of it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain

from jobs.config import Config, SeriesSection
from jobs.night.losses import guard_members
from jobs.night.shared_moves import OddDays, shared_findings
from jobs.sources.interface import Context, Reply, Request, Source
from store.prices.closes import LAST_DAY, day_of
from store.prices.intake import as_append
from store.prices.records import Finding
from store.repository.block import Block, LoadedRange, StoredBlock, calendar_days
from store.repository.pending import PendingCommit
from store.repository.records.catalog import Catalog, Market
from store.repository.records.sources import NOTHING_NOTED, FileRecord, SourceState
from store.repository.snapshots import Snapshot


@dataclass(frozen=True)
class Answer:
    """A section of the config, with the reply of its source."""

    source: Source
    request: Request
    reply: Reply
    state: SourceState
    """What the last night noted of the section."""


def read_sources(config: Config, snapshot: Snapshot, context: Context) -> list[Answer]:
    """Read every source, and read it again in full where its recent closes are no append."""
    requests = list(_requests(config, snapshot.catalog))
    answers = [
        Answer(source, request, reply, snapshot.catalog.source(request.heading))
        for (source, request), reply in zip(requests, _ask(requests, context), strict=True)
    ]
    for answer in answers:
        if answer.request.is_universe and answer.source.finds_members and not answer.reply.failure:
            guard_members(answer.request, answer.reply, answer.state.losses)
    _read_in_full(answers, _take_appends(answers, snapshot, context), context)
    return answers


def _take_appends(answers: list[Answer], snapshot: Snapshot, context: Context) -> set[str]:
    """Cut each fragment down to its later closes, and return the markets that need more."""
    markets, today = snapshot.catalog.markets, context.clock.today
    fragments = {name: answer.reply for answer in answers for name in _fragments(answer)}
    offers = {
        name: incoming
        for name, reply in fragments.items()
        if name in markets and (incoming := reply.markets[name].incoming)
    }
    # A new day's file shares no day with the store, and needs none of its chunks.
    first_shared = {
        name: int(offer.closes.days[0])
        for name, offer in offers.items()
        if len(offer.closes.through(day_of(markets[name].last_close or date.min)))
    }
    start = min(first_shared.values(), default=LAST_DAY) - calendar_days(0)
    blocks = snapshot.blocks(first_shared, LoadedRange(start, LAST_DAY + 1))
    empty = Block(StoredBlock(snapshot.catalog.settings.columns))
    for name, block in chain(blocks, ((name, empty) for name in offers.keys() - first_shared)):
        market = markets[name]
        if later := as_append(offers[name], market, partial(block.closes, market), today):
            found = fragments.pop(name).markets
            found[name] = replace(found[name], incoming=later, is_partial=False)
    return set(fragments)


def _fragments(answer: Answer) -> set[str]:
    found = {} if answer.reply.failure else answer.reply.markets
    return {name for name in found.keys() - answer.request.ignored if found[name].is_partial}


def _read_in_full(answers: list[Answer], names: set[str], context: Context) -> None:
    """Replace the fragments of these markets by all that their sources have."""
    replies, requests = [], []
    for answer in answers if names else ():
        if own := frozenset(names & _fragments(answer)):
            replies.append(answer.reply)
            requests.append((answer.source, replace(answer.request, histories=own)))
    for first, second, (_, request) in zip(replies, _ask(requests, context), requests, strict=True):
        first.waiting |= second.waiting
        for name in request.histories:
            reason = second.failure or Finding(
                code="no-history", detail="its source did not give its whole history"
            )
            missing = replace(first.markets[name], incoming=None, failure=reason)
            first.markets[name] = second.markets.get(name, missing)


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
            files=catalog.source(asked.heading).files,
            waiting=catalog.source(asked.heading).waiting,
            ignored=ignored if is_universe else frozenset(),
        )

    for sections, is_universe in ((config.markets, False), (config.universes, True)):
        for name, section in sections.items():
            if section.source and not section.retired:
                yield section.source, request(name, section, is_universe=is_universe)


def _ask(requests: list[tuple[Source, Request]], context: Context) -> list[Reply]:
    """Give each source all of its requests at once. The replies keep the order of `requests`."""
    sources = {source.key: source for source, _ in requests}
    replies: dict[str, Reply] = {}
    for source in sources.values():
        own = [request for asked, request in requests if asked is source]
        headings = (request.heading for request in own)
        replies.update(zip(headings, source.read(own, context), strict=True))
    return [replies[request.heading] for _, request in requests]


def note_sources(
    pending: PendingCommit, answers: Sequence[Answer], failed: Set[str], odd: OddDays, today: date
) -> None:
    """Put each source's state into the pending commit."""
    pending.catalog.sources = {}
    members: defaultdict[str, dict[str, Market]] = defaultdict(dict)
    for name, market in pending.catalog.markets.items():
        if not market.labels.departed:
            members[f"universes.{market.labels.universe}"][name] = market
    for answer in answers:
        before, reply, heading = answer.state, answer.reply, answer.request.heading
        state = SourceState(
            files=_file_records(answer, failed),
            waiting=reply.waiting,
            unknown_since=unknown_since(answer, today),
            losses=before.losses | reply.losses if reply.failure else reply.losses,
            findings=shared_findings(before.findings, members[heading], odd, reply.files),
        )
        if state != NOTHING_NOTED:
            pending.catalog.sources[heading] = state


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


def unknown_since(answer: Answer, today: date) -> dict[str, date]:
    """Return the day since which a vendor has not known each of a universe's symbols.

    A night on which the vendor could not be asked does not start the count again.
    """
    earlier = answer.state.unknown_since
    if answer.reply.failure or not answer.request.is_universe:
        return dict(earlier)
    return {
        name: earlier.get(name, today)
        for name, found in answer.reply.markets.items()
        if found.is_unknown or (found.failure and name in earlier)
    }
