"""Everything that `glks status` and the top of the report show, gathered once."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from jobs.views.attention import AttentionItem, attention_items, check_faults, problems_json
from jobs.views.changes import News
from jobs.views.status import MarketStatus, display_order, market_status
from jobs.views.store_view import StoreView
from jobs.views.tally import Tally, correlations
from store.repository.backend.failures import storage_errors


@dataclass(frozen=True)
class Overview:
    view: StoreView
    statuses: dict[str, MarketStatus]  # In `display_order`.
    tally: Tally
    groups: dict[str, Tally]  # Empty if no market has a group.
    news: News | None
    attention: list[AttentionItem]

    @classmethod
    def of(cls, view: StoreView) -> Self:
        markets, settings = view.catalog.markets, view.catalog.settings
        groups = _members_by_group(view)
        with storage_errors(view.config.store, "read"):
            caveats = view.evidence.caveats(markets) if view.evidence else {}
            scalings = view.evidence.latest_scalings(markets) if view.evidence else {}
            statuses = {name: market_status(view, name, caveats, scalings) for name in markets}
            sets: list[Collection[str]] = [markets, *groups.values()]
            tally, *group_tallies = (
                Tally.of([statuses[name] for name in names], settings, rho)
                for names, rho in zip(sets, correlations(view, sets), strict=True)
            )
        ordered = sorted(statuses.values(), key=display_order)
        return cls(
            view,
            {status.market: status for status in ordered},
            tally,
            dict(zip(groups, group_tallies, strict=True)),
            News.of(view, caveats),
            attention_items(view),
        )

    def as_json(self) -> dict[str, Any]:
        """Return what `glks status --json` prints."""
        run, internal = self.view.last_run, {"snapshot", "live_change_ids", "failures"}
        return {
            "markets": [vars(self.statuses[name]) for name in self.view.catalog.markets],
            "last_run": run.model_dump(mode="json", exclude=internal) if run else None,
            "chance": asdict(self.tally),
            "groups": [{"group": name} | asdict(tally) for name, tally in self.groups.items()],
            "faults": check_faults(self.view),
            "attention": [vars(item) for item in self.attention],
            "problems": problems_json(self.view),
        }

    def notes(self) -> dict[str, list[str]]:
        """Return, for each market, the short notes to show beside its numbers, such as "thin"."""
        problems = defaultdict(list)
        for item in self.attention:
            problems[item.market].append(item.problem)
        return {name: _notes(status, problems[name]) for name, status in self.statuses.items()}

    def is_fading(self, status: MarketStatus) -> bool:
        """Whether a warning's probability has dropped below the level that raised it."""
        return status.probability < self.view.catalog.settings.warn_at

    def warned(self) -> list[MarketStatus]:
        """Return the markets under a warning, the likeliest first, and thin or pegged ones last."""
        warned = (status for status in self.statuses.values() if status.warned)
        return sorted(warned, key=lambda status: (bool(status.caveat), -status.probability))


def _members_by_group(view: StoreView) -> Mapping[str, list[str]]:
    """Return the groups in order of name, with the markets that have none last, under ""."""
    members = defaultdict(list)
    for name, market in view.catalog.markets.items():
        members[market.labels.group].append(name)
    if not any(members):
        return {}
    return {group: members[group] for group in sorted(members, key=lambda name: (not name, name))}


def _notes(status: MarketStatus, problems: list[str]) -> list[str]:
    notes = [status.caveat] if status.caveat else []
    if status.retired:
        return [*notes, "departed" if status.departed else "retired"]
    if not status.last_close:
        return [*(problem for problem in problems if problem != "stale"), "no prices"]
    notes += dict.fromkeys(problems)
    if status.doubt:
        notes.append(status.doubt)
    if status.date and not status.current:
        notes.append("not current")
    return notes
