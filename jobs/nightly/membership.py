"""The second step of a night: settle which source feeds each name, and who has departed."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path

from jobs.config import Config
from jobs.nightly.reading import Answer
from jobs.sources.interface import Found
from store.prices.incoming import Incoming
from store.repository.catalog import FileRecord, Labels, Market, SourceState
from store.sources.files import stem_of


@dataclass
class Plan:
    """What the blocks are to take in, and what is known of each market besides its closes."""

    incoming: dict[str, Incoming] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)
    """The markets whose source answered, whether or not it had news."""
    remarks: list[str] = field(default_factory=list)

    def newcomers(self, stored: Mapping[str, Market]) -> dict[str, Market]:
        """Return an empty record for each market that has closes tonight but is not stored."""
        new = self.incoming.keys() - stored.keys()
        return {name: Market.empty(self.labels[name]) for name in new}


def settle_names(answers: Sequence[Answer], config: Config, stored: Mapping[str, Market]) -> Plan:
    """Turn the sources' replies into at most one change for each market.

    A market's own section wins over a universe. A name that two universes have is taken from
    neither, because either could be the wrong company.
    """
    plan = Plan(remarks=[remark for answer in answers for remark in answer.reply.remarks])
    claims: defaultdict[str, dict[str, Found]] = defaultdict(dict)
    for answer in answers:
        request, reply = answer.request, answer.reply
        if not request.is_universe:
            found = Found(failure=reply.failure) if reply.failure else reply.markets[request.name]
            _enter(plan, request.name, found)
        elif reply.failure:
            plan.failures[request.heading] = reply.failure
        else:
            for name in reply.markets.keys() - request.ignored:
                claims[name][request.name] = reply.markets[name]
    members: dict[str, Labels] = {}
    for name, by_universe in sorted(claims.items()):
        universe, found = _settle_claim(name, by_universe, stored)
        _enter(plan, name, found)
        members[name] = Labels(universe=universe, file=found.file)
    members |= _absent_members(answers, config, stored, members)
    _enter_unreadable_files(plan, answers, {*claims, *config.markets})
    for name in {*stored, *plan.incoming}:
        plan.labels[name] = config.labels_of(name, members.get(name, _NO_UNIVERSE))
    return plan


_NO_UNIVERSE = Labels()


def _enter(plan: Plan, name: str, found: Found) -> None:
    if found.failure:
        plan.failures[name] = found.failure
        return
    plan.asked.add(name)
    if found.incoming:
        plan.incoming[name] = found.incoming


def _settle_claim(
    name: str, by_universe: Mapping[str, Found], stored: Mapping[str, Market]
) -> tuple[str, Found]:
    """Return the universe that a market belongs to, and what it takes from there."""
    if len(by_universe) == 1:
        return next(iter(by_universe.items()))
    places = sorted(found.file or f"universes.{u}" for u, found in by_universe.items())
    reason = f"its name is claimed by {' and by '.join(places)}; keep one of them"
    before = stored[name].labels.universe if name in stored else ""
    universe = before if before in by_universe else next(iter(by_universe))
    return universe, Found(failure=reason, file=by_universe[universe].file)


def _absent_members(
    answers: Sequence[Answer],
    config: Config,
    stored: Mapping[str, Market],
    present: Mapping[str, Labels],
) -> dict[str, Labels]:
    """Label the stored members that no universe has found tonight.

    They have departed if their universe was read without them. Otherwise nothing is known, and
    they stay as they are.
    """
    read = {
        answer.request.name: answer.request
        for answer in answers
        if answer.request.is_universe and not answer.reply.failure
    }
    new_names = _renamed_universes(config, stored, present)
    absent = {}
    for name, market in stored.items():
        if name in present or not (market.labels.universe or market.labels.departed):
            continue
        universe = new_names.get(market.labels.universe, market.labels.universe)
        is_missed = universe in read and name not in read[universe].ignored
        departed = market.labels.departed or is_missed
        absent[name] = market.labels.model_copy(update={"universe": universe, "departed": departed})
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
            name = stem_of(Path(label))
            plan.failures[label if name in taken or name in plan.failures else name] = reason


def source_states(answers: Sequence[Answer], failed: Set[str]) -> dict[str, SourceState]:
    """Return what the next night must know of each source."""
    states = {
        answer.request.heading: SourceState(
            files=_file_records(answer, failed), waiting=answer.reply.waiting
        )
        for answer in answers
    }
    return {heading: state for heading, state in states.items() if state.files or state.waiting}


def _file_records(answer: Answer, failed: Set[str]) -> dict[str, FileRecord]:
    """Leave a file unread if one of its markets has failed, so that the next night tries again."""
    request, reply = answer.request, answer.reply
    if reply.failure and request.is_universe:
        return dict(request.files)
    if reply.failure:
        return {label: record.unread() for label, record in request.files.items()}
    failures = [reply.markets[name] for name in failed & reply.markets.keys()]
    again = {found.file for found in failures}
    if any(found.is_joined for found in failures):
        again |= {label for label, new in reply.files.items() if new != request.files.get(label)}
    return {
        label: record.unread() if label in again else record
        for label, record in reply.files.items()
    }
