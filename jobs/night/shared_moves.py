"""Notice a day on which most of a universe repeats its close, or moves implausibly.

That is what a stale, shifted or wrongly scaled file looks like. Nothing is held, because a crash
looks the same.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from store.prices.closes import Closes, date_of, day_of
from store.prices.identity import ALWAYS_PLAUSIBLE, plausible_move
from store.prices.records import RECENT, Finding, Prices, Suspicion
from store.prices.revision import Revision
from store.repository.records.catalog import Market
from store.repository.records.sources import FileRecord

FEWEST_MEMBERS = 10
MOST_KEPT = 20
_WORDS = {"shared-repeat": "repeated their close", "shared-move": "moved implausibly far"}

OddDay = tuple[int, str]  # A day, and the code for what is odd about it.


@dataclass
class OddDays:
    """By market, the odd days that a night has brought, and those that it has mended."""

    brought: dict[str, set[OddDay]] = field(default_factory=dict)
    mended: dict[str, set[OddDay]] = field(default_factory=dict)

    def note(self, name: str, before: Prices, revision: Revision[Market]) -> None:
        old, new, changed = revision.old, revision.new, revision.changed_days
        was, now = _held_moves(before), _held_moves(revision.market)
        if len(changed) and len(new):
            # A new market's history is no news.
            since = changed[0] if before.closes else new.days[-1] - RECENT.days
            typical = old if before.closes else new
            was, now = was | _odd_days(old, since, typical), now | _odd_days(new, since, typical)
        if was != now:
            self.brought[name], self.mended[name] = now - was, was - now

    def add(self, other: "OddDays") -> None:
        self.brought |= other.brought
        self.mended |= other.mended


def _held_moves(market: Prices) -> set[OddDay]:
    moves = (Suspicion.JUMP, Suspicion.SPIKE)
    return {(day_of(held.day), "shared-move") for held in market.held if held.suspicion in moves}


def _odd_days(closes: Closes, since: int, typical: Closes) -> set[OddDay]:
    start = max(1, int(closes.days.searchsorted(since)))
    days, values = closes.days[start:], closes.values[start - 1 :]
    sizes = np.abs(np.log(values[1:] / values[:-1]))
    found = {(day, "shared-repeat") for day in days[sizes == 0].tolist()}
    if (sizes > ALWAYS_PLAUSIBLE).any():
        found |= {(day, "shared-move") for day in days[sizes > plausible_move(typical)].tolist()}
    return found


def shared_findings(
    earlier: tuple[Finding, ...],
    members: Mapping[str, Market],
    odd: OddDays,
    files: Mapping[str, FileRecord],
) -> tuple[Finding, ...]:
    """Return a universe's findings: the earlier ones that stand, and those of tonight."""
    settled = _shared(odd.mended, members)
    findings = [f for f in earlier if (day_of(f.day or date.min), f.code) not in settled]
    for (number, code), (count, total) in sorted(_shared(odd.brought, members).items()):
        day = date_of(number)
        detail = (
            f"on {day}, {count:,} of its {total:,} markets {_WORDS[code]}. If those closes "
            f"are wrong, correct {_files_of(day, files)}"
        )
        findings = [f for f in findings if (f.day, f.code) != (day, code)]
        findings.append(Finding(code=code, detail=detail, day=day))
    return tuple(findings[-MOST_KEPT:])


def _shared(
    odd: Mapping[str, set[OddDay]], members: Mapping[str, Market]
) -> dict[OddDay, tuple[int, int]]:
    """Return the days that most members share, with how many do and how many traded then."""
    sharers = defaultdict(set)
    for name in odd.keys() & members.keys():
        for odd_day in odd[name]:
            sharers[odd_day].add(name)
    shared = {}
    for (number, code), names in sharers.items():
        if len(members) >= FEWEST_MEMBERS and 2 * len(names) > FEWEST_MEMBERS:
            day = date_of(number)
            total = len(names.union(n for n, market in members.items() if _spans(market, day)))
            if 2 * len(names) > total:
                shared[number, code] = len(names), total
    return shared


def _spans(market: Market, day: date) -> bool:
    return (market.first_close or date.max) < day <= (market.last_close or date.min)


def _files_of(day: date, files: Mapping[str, FileRecord]) -> str:
    labels = [label for label, r in files.items() if r.days and r.days[0] <= day <= r.days[1]]
    if len(labels) > 2:
        return f"its files, such as {labels[0]}"
    return " or ".join(labels) or "them at the source"
