"""Everything that `glks status` and the top of the report show, gathered once."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

from jobs.alerts.health import is_resting
from jobs.views.attention import AttentionItem, attention_items
from jobs.views.changes import News
from jobs.views.status import MarketStatus, interest, market_status
from jobs.views.store_view import StoreView
from jobs.views.tally import Tally
from monitor.cube.caveats import WindowReturns, caveat_of
from monitor.cube.chance_range import mean_squared_correlation, normal_scores, sample_by_name
from store.repository.location import storage_errors


@dataclass(frozen=True)
class Overview:
    view: StoreView
    statuses: dict[str, MarketStatus]  # The most interesting first.
    tally: Tally
    groups: dict[str, Tally]  # Empty if no market has a group.
    news: News | None
    attention: list[AttentionItem]

    @classmethod
    def of(cls, view: StoreView) -> Self:
        markets, settings = view.catalog.markets, view.catalog.settings
        groups = _members_by_group(view)
        whole_sample = _sample(view, markets)
        samples = {group: _sample(view, names) for group, names in groups.items()}
        caveats, scores = _read_closes(view, set(whole_sample).union(*samples.values()))
        statuses = {name: market_status(view, name, caveats) for name in markets}

        def tally(names: Collection[str], sample: list[str]) -> Tally:
            rho = mean_squared_correlation([scores[name] for name in sample])
            return Tally.of([statuses[name] for name in names], settings, rho)

        return cls(
            view,
            {status.market: status for status in sorted(statuses.values(), key=interest)},
            tally(markets, whole_sample),
            {group: tally(names, samples[group]) for group, names in groups.items()},
            News.of(view, caveats),
            attention_items(view),
        )

    def notes(self) -> dict[str, list[str]]:
        """Return, for each market, the few words that must stand beside its numbers."""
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


def _sample(view: StoreView, names: Collection[str]) -> list[str]:
    """Choose, from the markets that are counted, those whose correlation is measured."""
    return sample_by_name(
        name
        for name in names
        if (market := view.catalog.markets[name]).kind == "price"
        and view.is_current(market)
        and not is_resting(market.labels)
    )


def _read_closes(
    view: StoreView, sampled: Collection[str]
) -> tuple[dict[str, str], dict[str, WindowReturns]]:
    """Return every market's caveat and the sampled markets' normal scores, from one reading."""
    caveats: dict[str, str] = {}
    scores = {}
    with storage_errors(view.config.store, "read"):
        for name, returns in view.evidence.windows(view.catalog.markets) if view.evidence else ():
            caveats[name] = caveat_of(returns.values)
            if name in sampled:
                scores[name] = normal_scores(returns)
    return caveats, scores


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
