"""The list of problems, in the parts in which `glks status` and the page show it."""

from dataclasses import dataclass
from typing import Any

from jobs.health.closes import held_in
from jobs.health.wording import describe_fault
from jobs.text import counted
from jobs.views.store_view import StoreView

NEED_ATTENTION = ("failed", "stale", "held back", "jump", "doubt")  # The most urgent first.
_FAIL_THE_CHECK = ("failed", "stale", "fault")


@dataclass(frozen=True)
class AttentionItem:
    """One item of `attention` in `glks status --json`. `command` settles it, if there is one."""

    market: str
    problem: str
    detail: str
    command: str | None = None

    @property
    def command_to_add(self) -> str | None:
        """The command, unless the detail already gives it."""
        return self.command if self.command and f"`{self.command}`" not in self.detail else None


def attention_items(view: StoreView) -> list[AttentionItem]:
    """Return the markets' problems that a person should act on now, the most urgent first."""
    items = [
        AttentionItem(problem.subject.name, problem.category, problem.detail, problem.remedy)
        for problem in view.problems
        if problem.subject.kind == "market" and not problem.is_past
        if problem.category in NEED_ATTENTION
    ]
    return sorted(items, key=lambda item: NEED_ATTENTION.index(item.problem))


def run_faults(view: StoreView) -> list[str]:
    """Describe the problems that are not those of one market."""
    return [
        describe_fault(problem, view.last_run)
        for problem in view.problems
        if problem.subject.kind != "market" and not problem.is_past
    ]


def check_faults(view: StoreView) -> list[str]:
    """Describe the problems for which `glks status --check` fails. It goes by the real clock."""
    return [
        describe_fault(problem, view.last_run, view.catalog.markets.get(problem.subject.name))
        for problem in (view.problems_at(view.now) if view.replayed_at else view.problems)
        if problem.category in _FAIL_THE_CHECK and not problem.is_past
    ]


def problems_json(view: StoreView) -> list[dict[str, Any]]:
    """Return `problems` of `glks status --json`: all that are not past."""
    return [
        {"subject": problem.subject._asdict()}
        | problem.model_dump(include={"category", "code", "day", "detail", "remedy"})
        for problem in view.problems
        if not problem.is_past
    ]


def older_doubts(view: StoreView) -> str | None:
    """Sum up, in one line, the held closes and jumps that are too old to need attention."""
    markets = view.catalog.markets
    old = [
        (problem, markets[problem.subject.name])
        for problem in view.problems
        if problem.is_past and problem.category in ("held back", "jump")
        if not markets[problem.subject.name].labels.is_resting
        if not any(j.reversed and j.day == problem.day for j in markets[problem.subject.name].jumps)
    ]
    if not old:
        return None
    held = sum(len(held_in(problem, market)) for problem, market in old)
    jumps = sum(problem.category == "jump" for problem, _ in old)
    counts = [counted(n, noun) for n, noun in ((held, "held close"), (jumps, "jump")) if n]
    where = counted(len({problem.subject for problem, _ in old}), "market")
    return f"Too old to need attention: {' and '.join(counts)}, in {where}."
