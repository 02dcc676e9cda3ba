"""What a person should act on now: failed and stale markets, and recent doubts about closes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from jobs.alerts.events import held_by_checks
from jobs.health.commands import (
    command_for_held,
    command_on,
    describe_resumption,
    has_gone_stale,
    is_resting,
    why_frozen,
)
from jobs.text import counted
from jobs.views.store_view import StoreView, is_refusal
from store.prices.records import RECENT, Held, Suspicion
from store.repository.records.catalog import Market

PROBLEMS = ("failed", "stale", "held back", "jump")  # The most urgent first.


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
        return self.command if self.command and self.command not in self.detail else None


def attention_items(view: StoreView) -> list[AttentionItem]:
    """Return the items of the markets that are not retired, the most urgent first."""
    items = [
        item
        for name, market in view.catalog.markets.items()
        if not is_resting(market.labels)
        for item in _items_of(view, name, market)
    ]
    return sorted(items, key=lambda item: PROBLEMS.index(item.problem))


def older_doubts(view: StoreView) -> str | None:
    """Sum up, in one line, the held closes and jumps that are too old to need attention."""
    held = jumps = markets = 0
    for market in view.catalog.markets.values():
        if is_resting(market.labels) or not (market.held or market.jumps):
            continue
        since = _recent_since(market)
        old_held = sum(len(run) for run in _held_runs(market) if run[-1].day < since)
        old_jumps = sum(jump.day < since for jump in market.open_jumps)
        held, jumps = held + old_held, jumps + old_jumps
        markets += bool(old_held or old_jumps)
    counts = [counted(n, noun) for n, noun in ((held, "held close"), (jumps, "jump")) if n]
    if not counts:
        return None
    return f"Too old to need attention: {' and '.join(counts)}, in {counted(markets, 'market')}."


def doubts_of(name: str, market: Market) -> list[str]:
    """Describe a market's held closes, jumps and last long gap, however old, the latest first."""
    doubts = [(run[0].day, f"held back {_describe_held(run)}") for run in _held_runs(market)]
    doubts += [(jump.day, f"jump on {jump.day}: {jump.reason}") for jump in market.open_jumps]
    if market.resumed:
        doubts.append((market.resumed.day, describe_resumption(name, market.resumed)))
    return [text for _, text in sorted(doubts, reverse=True)]


def _items_of(view: StoreView, name: str, market: Market) -> Iterator[AttentionItem]:
    if (failure := view.failures.get(name)) is not None:
        refusal = market.refusal if is_refusal(failure) else None
        command = command_on("accept", name, refusal.day) if refusal else None
        yield AttentionItem(name, "failed", failure, command)
    elif has_gone_stale(market, view.replayed_at or view.now) and name not in view.accepted_sources:
        yield AttentionItem(name, "stale", _why_stale(market))
    if market.held or market.jumps:
        yield from _recent_doubts(name, market)


def _why_stale(market: Market) -> str:
    if market.last_unfrozen:
        return why_frozen(market)
    if market.last_close is None:
        return "it has no prices"
    has_later = any(close.day > market.last_close for close in market.held)
    return f"no close after {market.last_close}{', as later ones are held' if has_later else ''}"


def _recent_doubts(name: str, market: Market) -> Iterator[AttentionItem]:
    since = _recent_since(market)
    for run in _held_runs(market):
        if run[-1].day >= since:
            yield _held_item(name, market, run)
    for jump in market.open_jumps:
        if jump.day >= since:
            detail = f"on {jump.day} {jump.reason}. If the move is real, accept it"
            yield AttentionItem(name, "jump", detail, command_on("accept", name, jump.day))


def _recent_since(market: Market) -> date:
    """Return the first of the market's last 30 days. Held closes can come after stored ones."""
    days = [close.day for close in market.held if close.suspicion is not Suspicion.FUTURE]
    last = max([*days, market.last_close or date.min])
    return max(last, date.min + RECENT) - RECENT


def _held_runs(market: Market) -> list[list[Held]]:
    """Group the held closes that have one cause. Those that a person removed are left out."""
    runs: list[list[Held]] = []
    for close in held_by_checks(market):
        if runs and _same_cause(runs[-1][-1], close, market):
            runs[-1].append(close)
        else:
            runs.append([close])
    return runs


def _same_cause(earlier: Held, later: Held, market: Market) -> bool:
    if earlier.suspicion is not later.suspicion:
        return False
    if later.suspicion is Suspicion.JUMP:  # Both were compared with the same accepted close.
        return earlier.previous == later.previous
    return earlier.day > (market.last_close or date.min)


def _describe_held(run: Sequence[Held]) -> str:
    text = f"{run[0].day}: {run[0].reason}"
    if len(run) > 1:
        text += f" (and {counted(len(run) - 1, 'more close')}, up to {run[-1].day})"
    return text


def _held_item(name: str, market: Market, run: Sequence[Held]) -> AttentionItem:
    first, detail = run[0], _describe_held(run)
    command = command_for_held(name, market, first)
    if market.starts_badly and first.suspicion is Suspicion.JUMP:
        detail = (
            f"its closes up to {market.last_close} disagree with all that follow, and are the "
            "likelier mistake. To drop them and release the rest"
        )
    elif first.suspicion is Suspicion.NOT_POSITIVE:
        detail += ". Correct the source, or leave it out for good"
        command = command_on("remove", name, options=f"--from {first.day} --to {run[-1].day}")
    elif first.suspicion is Suspicion.CONFLICT:
        detail += ". Correct the source, or choose one with `glks accept` and --value"
    elif first.suspicion is Suspicion.FUTURE:
        detail += ". Correct the date at its source"
    else:
        detail += ". If it is right, accept it"
    return AttentionItem(name, "held back", detail, command)
