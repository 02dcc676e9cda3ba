"""The second step of a night: settle which source feeds each name, its group, and who has left."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from jobs.config import Config
from jobs.night.asking import Answer, unknown_since
from jobs.night.losses import doubt_loss
from jobs.sources.groups import read_groups
from jobs.sources.interface import Found
from store.errors import PriceFileError
from store.prices.closes import date_of, day_of
from store.prices.incoming import Incoming
from store.prices.records import Finding, updated
from store.repository.records.catalog import Labels, Market
from store.repository.records.problems import Subject
from store.sources.files import stem_of

_NO_UNIVERSE = Labels()


LONGEST_SILENCE = timedelta(days=30)


@dataclass
class Plan:
    """Tonight's incoming closes, failures and labels, by market."""

    incoming: dict[str, Incoming] = field(default_factory=dict)
    newcomers: dict[str, Market] = field(default_factory=dict)
    """An empty record for each of those markets that is not stored yet."""
    failures: dict[Subject, Finding] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)
    """The markets whose source answered, whether or not it had news."""
    remarks: list[str] = field(default_factory=list)

    def enter(self, name: str, found: Found) -> None:
        """Note what a market's source has for it."""
        if found.failure:
            self.failures[Subject("market", name)] = found.failure
            return
        self.asked.add(name)
        if found.incoming:
            self.incoming[name] = found.incoming


def settle_names(
    answers: Sequence[Answer], config: Config, stored: Mapping[str, Market], today: date
) -> Plan:
    """Turn the sources' replies into at most one change for each market.

    A market's own section wins over a universe. A name that two universes have is taken from
    neither, because either could be the wrong company.
    """
    plan = Plan(remarks=[remark for answer in answers for remark in answer.reply.remarks])
    universes = {}
    for answer in answers:
        request, reply = answer.request, answer.reply
        if reply.failure:
            plan.failures[
                Subject("universe" if request.is_universe else "market", request.name)
            ] = reply.failure
        elif request.is_universe:
            universes[request.name] = answer
        else:
            plan.enter(request.name, reply.markets[request.name])
    members: dict[str, Labels] = {}
    for universe, markets in _markets_by_universe(universes, stored).items():
        members |= _enter_universe(plan, universes[universe], markets, stored, today)
    _enter_unreadable_files(plan, answers, {*members, *config.markets})
    found = members | _absent_markets(universes, config, stored, members)
    groups = {
        universe: _listed_groups(plan, answer, config, members)
        for universe, answer in universes.items()
    }
    for name in {*stored, *plan.incoming, *config.weights}:
        labels = found.get(name, _NO_UNIVERSE)
        if (listed := groups.get(labels.universe, {})) is None:
            before = stored[name].labels if name in stored else _NO_UNIVERSE
            labels = updated(labels, listed_group=before.listed_group)
        elif name in listed:
            labels = updated(labels, listed_group=listed[name])
        plan.labels[name] = config.labels_of(name, labels)
    plan.newcomers = {n: Market.empty(plan.labels[n]) for n in plan.incoming if n not in stored}
    return plan


def _markets_by_universe(
    universes: Mapping[str, Answer], stored: Mapping[str, Market]
) -> dict[str, dict[str, Found]]:
    """Assign each name to one universe.

    A name that several universes have is marked as failed, in the universe that had it before.
    """
    claims: defaultdict[str, dict[str, Found]] = defaultdict(dict)
    for universe, answer in universes.items():
        for name in answer.reply.markets.keys() - answer.request.ignored:
            claims[name][universe] = answer.reply.markets[name]
    markets: dict[str, dict[str, Found]] = {universe: {} for universe in universes}
    for name, rivals in sorted(claims.items()):
        before = stored[name].labels.universe if name in stored else ""
        universe = before if before in rivals else next(iter(rivals))
        found = rivals[universe]
        if len(rivals) > 1:
            places = sorted(claim.file or f"universes.{other}" for other, claim in rivals.items())
            reason = f"its name is claimed by {' and by '.join(places)}; keep one of them"
            found = Found(
                failure=Finding(code="name-claimed-twice", detail=reason),
                file=found.file,
                is_joined=found.is_joined,
            )
        markets[universe][name] = found
    return markets


def _enter_universe(
    plan: Plan,
    answer: Answer,
    markets: Mapping[str, Found],
    stored: Mapping[str, Market],
    today: date,
) -> dict[str, Labels]:
    """Enter a universe's markets in the plan, and return their labels."""
    quiet, unknown = quiet_members(markets, stored, today), unknown_since(answer, today)
    labels = {}
    for name, found in markets.items():
        before = stored[name].labels if name in stored else _NO_UNIVERSE
        departed = before.departed if found.failure else name in quiet
        if found.is_unknown and (name in quiet or was_unknown_for_long(unknown[name], today)):
            # It is delisted, which is no failure. If it is not stored, it gets an empty record.
            found, departed = Found(None if name in stored else Incoming.nothing()), True
        plan.enter(name, found)
        # A source that gave no closes tonight has not said anything about groups either.
        group = found.group if found.incoming or found.file else before.listed_group
        labels[name] = Labels(
            universe=answer.request.name,
            file=found.file,
            is_joined=found.is_joined,
            listed_group=group,
            departed=departed,
        )
    return labels


def _listed_groups(
    plan: Plan, answer: Answer, config: Config, found: Mapping[str, Labels]
) -> dict[str, str] | None:
    """Return the groups in a universe's `group_file`, or None if it is unusable or in doubt.

    `found` has the labels that the sources have given tonight.
    """
    request, reply = answer.request, answer.reply
    section, universe = config.universes[request.name], Subject("universe", request.name)
    if section.group_file is None:
        return {}
    markets = reply.markets.keys() | request.members.keys()
    try:
        groups, warnings = read_groups(section.group_file, section.group_column, markets)
    except PriceFileError as error:
        reason = f"its group_file is unusable, so its markets keep their groups: {error}"
        plan.failures[universe] = Finding(code=error.code, detail=reason)
        return None
    plan.remarks += warnings
    before = {name for name, market in request.watched.items() if market.labels.listed_group}
    lost = [
        name for name in (before & found.keys()) - groups.keys() if not found[name].listed_group
    ]
    if doubt := doubt_loss("its group_file", lost, before, answer.state.losses, reply):
        plan.failures[universe] = doubt
        return None
    return groups


def _absent_markets(
    universes: Mapping[str, Answer],
    config: Config,
    stored: Mapping[str, Market],
    present: Mapping[str, Labels],
) -> dict[str, Labels]:
    """Label the stored markets that no universe has found tonight.

    They have departed if their universe was read without them. Otherwise nothing is known, and
    they stay as they are.
    """
    new_names = _renamed_universes(config, stored, present)
    absent = {}
    for name, market in stored.items():
        if name in present:
            continue
        universe = new_names.get(market.labels.universe, market.labels.universe)
        is_missed = universe in universes and name not in universes[universe].request.ignored
        departed = market.labels.departed or is_missed
        absent[name] = market.labels
        if universe:
            absent[name] = updated(market.labels, universe=universe, departed=departed)
    return absent


def _renamed_universes(
    config: Config, stored: Mapping[str, Market], present: Mapping[str, Labels]
) -> dict[str, str]:
    """Map each universe that has left the config to the one that now has most of its members."""
    moves: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, labels in present.items():
        before = stored[name].labels.universe if name in stored else ""
        if before and before not in config.universes:
            moves[before][labels.universe] += 1
    return {before: counts.most_common(1)[0][0] for before, counts in moves.items()}


def _enter_unreadable_files(plan: Plan, answers: Sequence[Answer], taken: set[str]) -> None:
    """Report a new file that cannot be read under the name that its market would have."""
    for answer in answers:
        for label, reason in answer.reply.unreadable.items():
            name = stem_of(label)
            is_taken = name in taken or Subject("market", name) in plan.failures
            plan.failures[Subject("market", label if is_taken else name)] = reason


def quiet_members(
    markets: Mapping[str, Found], stored: Mapping[str, Market], today: date
) -> set[str]:
    """Return the members that have had no new close for 30 days, while others have."""
    latest = {name: _latest_day(found, stored.get(name), today) for name, found in markets.items()}
    newest = max(filter(None, latest.values()), default=today)
    return {name for name, day in latest.items() if day and newest - day >= LONGEST_SILENCE}


def _latest_day(found: Found, market: Market | None, today: date) -> date | None:
    """Return the last day for which the source has given a close, even one that is held."""
    days = []
    if market:
        days += [close.day for close in market.held[-1:] if close.day <= today]
        days += [market.last_close] if market.last_close else []
    if found.incoming and len(closes := found.incoming.closes.through(day_of(today))):
        days.append(date_of(closes.days[-1]))
    return max(days, default=None)


def was_unknown_for_long(since: date, today: date) -> bool:
    return today - since >= LONGEST_SILENCE
