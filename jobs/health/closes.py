"""The problems that a market's record holds: held closes, jumps, doubts, gaps and departure."""

from collections.abc import Iterator, Sequence
from datetime import date

from jobs.health.commands import (
    advice_on_split,
    advice_on_start,
    command_on,
    command_to_keep_apart,
    drop_start,
)
from jobs.text import counted
from store.prices.records import RECENT, Finding, Held, Jump, Resumption, Suspicion, updated
from store.repository.records.catalog import Market
from store.repository.records.problems import Category, Problem, Subject


def events_of(name: str, market: Market) -> Iterator[Problem]:
    """Yield the problems that do not depend on the time, or on the last run."""

    def problem(category: Category, finding: Finding, last_day: date | None = None) -> Problem:
        latest = last_day or finding.day
        is_past = latest is not None and latest < _recent_since(market)
        found = Problem.about(Subject("market", name), finding, category)
        return updated(found, last_day=last_day, is_past=is_past)

    for run in _held_runs(market):
        yield problem("held back", _held_back(name, market, run), run[-1].day)
    for jump in market.unsettled_jumps:
        if jump.is_news or not jump.reversed:
            found = problem("jump", _jump(name, jump))
            # The notice of a resumption gives both closes too, with the likelier cause.
            is_news = jump.is_news and not (market.resumed and market.resumed.day == jump.day)
            yield updated(found, is_past=found.is_past or jump.reversed, is_news=is_news)
    for finding in market.findings:
        if finding.day:
            detail = f"{finding.detail}. If all is well, accept it"
            finding = updated(
                finding, detail=detail, remedy=command_on("accept", name, finding.day)
            )
        yield problem("doubt", finding)
    if market.resumed:
        yield problem("resumed", _resumption(name, market.resumed))
    if market.labels.departed:
        detail = f'has left the universe "{market.labels.universe}"'
        yield problem("departed", Finding(code="departed", detail=detail))


def held_in(problem: Problem, market: Market) -> list[Held]:
    """Return the held closes that a problem is about."""
    runs = _held_runs(market) if problem.category == "held back" else []
    return next((run for run in runs if run[0].day == problem.day), [])


def _jump(name: str, jump: Jump) -> Finding:
    split = advice_on_split(name, jump.day, jump.before, jump.after)
    detail = f"on {jump.day} {jump.reason}. {split}. If the move is real, accept it"
    accept = command_on("accept", name, jump.day)
    return Finding(code="jump", day=jump.day, detail=detail, remedy=accept)


def _resumption(name: str, resumed: Resumption) -> Finding:
    command = command_to_keep_apart(name, resumed)
    detail = (
        f"has resumed after {(resumed.day - resumed.last_day).days} days: it closed at "
        f"{resumed.before:.10g} on {resumed.last_day}, and at {resumed.after:.10g} on "
        f"{resumed.day}. If the ticker now belongs to another company, keep the old one apart "
        f"with `{command}`"
    )
    return Finding(code="resumed", day=resumed.day, detail=detail, remedy=command)


def doubts_of(name: str, market: Market) -> list[str]:
    """Describe a market's held closes, jumps and last long gap, however old, the latest first."""
    doubts = [(run[0].day, f"held back {_describe_held(run)}") for run in _held_runs(market)]
    doubts += [(jump.day, f"jump on {jump.day}: {jump.reason}") for jump in market.open_jumps]
    doubts += [(finding.day or date.max, finding.detail) for finding in market.findings]
    if market.resumed:
        doubts.append((market.resumed.day, f"{name} {_resumption(name, market.resumed).detail}."))
    return [text for _, text in sorted(doubts, reverse=True)]


def _recent_since(market: Market) -> date:
    """Return the first of the market's last 30 days. Held closes can come after stored ones."""
    days = [close.day for close in market.held if close.suspicion is not Suspicion.FUTURE]
    last = max([*days, market.last_close or date.min])
    return max(last, date.min + RECENT) - RECENT


def _held_runs(market: Market) -> list[list[Held]]:
    """Group the held closes that have one cause. Those that a person removed are left out."""
    runs: list[list[Held]] = []
    for close in market.held:
        if close.suspicion is Suspicion.REMOVED:
            continue
        if runs and _same_cause(runs[-1][-1], close, market):
            runs[-1].append(close)
        else:
            runs.append([close])
    return runs


def _same_cause(earlier: Held, later: Held, market: Market) -> bool:
    if earlier.suspicion is not later.suspicion:
        return False
    last = market.last_close or date.min
    if earlier.day > last:  # No close has been stored since the earlier one.
        return True
    # Jumps from the same accepted close are one move. Prices can repeat, so they must be near too.
    is_near = later.day < last and later.day - earlier.day <= RECENT
    return later.suspicion is Suspicion.JUMP and earlier.previous == later.previous and is_near


def _describe_held(run: Sequence[Held]) -> str:
    text = f"{run[0].day}: {run[0].reason}"
    if len(run) > 1:
        text += f" (and {counted(len(run) - 1, 'more close')}, up to {run[-1].day})"
    return text


def _held_back(name: str, market: Market, run: Sequence[Held]) -> Finding:
    """Describe held closes, with the one command that settles them if there is one."""
    first, command = run[0], None
    match first.suspicion:
        case Suspicion.JUMP if market.starts_badly:
            advice, command = f"But {advice_on_start(name, market)}", drop_start(name, market)
        case Suspicion.NOT_POSITIVE:
            advice = "Correct the source, or leave it out for good"
            command = command_on("remove", name, options=f"--from {first.day} --to {run[-1].day}")
        case Suspicion.CONFLICT:
            choose = command_on("accept", name, first.day, options="--value VALUE")
            advice = f"Correct the source, or choose one with `{choose}`"
        case Suspicion.FUTURE:
            advice = "Correct the date at its source"
        case _:
            advice = "If it is wrong, correct the source. If it is right, accept it"
            command = command_on("accept", name, first.day)
            if first.suspicion is Suspicion.JUMP and first.previous:
                split = advice_on_split(name, first.day, first.previous, first.values[0])
                advice = f"{split}. {advice}"
    detail = f"{_describe_held(run)}. {advice}"
    return Finding(code=f"held-{first.suspicion}", day=first.day, detail=detail, remedy=command)
