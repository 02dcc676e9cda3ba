"""Put problems into sentences, for a target and for `glks status --check`."""

from collections.abc import Sequence
from datetime import datetime

from jobs.health.problems import condition_of_closes, waiting_for_leg
from store.repository.records.catalog import Market
from store.repository.records.ledger import Run
from store.repository.records.problems import Problem


def with_remedy(problem: Problem) -> str:
    """Return a problem's detail, followed by its command unless the detail gives that."""
    if problem.remedy and f"`{problem.remedy}`" not in problem.detail:
        return f"{problem.detail}: `{problem.remedy}`"
    return problem.detail


def describe_fault(problem: Problem, last_run: Run | None, market: Market | None = None) -> str:
    """Return a problem as a line of `glks status --check`."""
    (kind, name), detail = problem.subject, problem.detail
    if problem.category == "fault":
        return detail
    if problem.category == "stale":
        lack = f"no new close after {problem.day}" if problem.day else "no prices"
        return f"{name} is stale: it has {lack}{waiting_for_leg(market) if market else ''}."
    if kind == "run":
        how = "failed" if last_run and last_run.outcome == "failed" else "was only partly done"
        return f"The last run {how}: {detail}"
    if kind == "target":
        return f"The last run could not reach the target {name}: {detail}"
    subject = f'The universe "{name}"' if kind == "universe" else name
    return f"{subject}{' failed' * (problem.category == 'failed')}: {with_remedy(problem)}"


def describe_news(problems: Sequence[Problem], market: Market | None, now: datetime) -> str:
    """Tell of one subject's new problems, which have one category."""
    first, name = problems[0], problems[0].subject.label
    match first.category:
        case "failed":
            condition = condition_of_closes(name, market, now) if market else None
            also = f"{_describe_condition(condition, market)}, and " if condition and market else ""
            return f"{name} {also}failed: {first.detail}"
        case "stale" | "frozen" | "no estimate" if market:
            return f"{name} {_describe_condition(first, market)}"
        case "held back":
            more = len(problems) - 1
            also = f" `glks status` lists {more:,} more like this." if more else ""
            return f"{name} has a close held back on {with_remedy(first)}.{also}"
        case "departed" if market:
            last = f" Its last close was on {market.last_close}." if market.last_close else ""
            return (
                f"{name} {first.detail}.{last} It keeps its history, and is left out of the counts "
                "until it comes back."
            )
        case "resumed":
            return f"{name} {first.detail}."
    return " ".join(f"{name}: {with_remedy(problem)}." for problem in problems)


def _describe_condition(problem: Problem, market: Market) -> str:
    if problem.category == "no estimate":
        return f"has no estimate to alert on: {problem.detail}"
    if market.last_unfrozen:
        return f"is frozen: {problem.detail}"
    held = f", with {len(market.held)} held back (see `glks status`)" if market.held else ""
    last = problem.day or "its start"
    return f"is stale: it has no close after {last}{held}{waiting_for_leg(market)}"
