"""Apply routes to notices, whose subjects may not be in the store, and check the routes' names."""

from collections.abc import Iterator

from jobs.config import Config
from store.repository.records.catalog import Catalog, Labels
from store.repository.records.problems import Problem, Subject


def takes_notice(config: Config, catalog: Catalog, target: str, problem: Problem) -> bool:
    """Return whether a target's route lets through a notice about a market or a universe."""
    if not config.alerts.sends("data", target):
        return False
    route = config.alerts.route_of(target)
    concerned = list(_markets_concerned(config, catalog, problem.subject))
    if problem.category in ("jump", "doubt"):
        # These closes are stored, so they move each market that is computed from them.
        names = {name for name, _ in concerned}
        concerned += [
            (name, market.labels.group)
            for name, market in catalog.markets.items()
            if market.weighting and any(leg.market in names for leg in market.weighting.legs)
        ]
    return any(route.covers(*market) for market in concerned)


def _markets_concerned(
    config: Config, catalog: Catalog, subject: Subject
) -> Iterator[tuple[str, str]]:
    """Yield the name and group of each market that a notice may concern."""
    kind, name = subject
    if kind == "universe":
        yield subject.label, _group_in(config, name, subject.label)
        for member, market in catalog.markets.items():
            if market.labels.universe == name:
                yield member, market.labels.group
    elif name in catalog.markets:
        yield name, catalog.markets[name].labels.group
    elif name in config.markets and config.markets[name].source:
        yield name, config.markets[name].group or ""
    else:
        # A new market that failed is not stored, and nothing records which universe found it.
        yield name, ""
        for universe in config.universes:
            yield name, _group_in(config, universe, name)


def _group_in(config: Config, universe: str, market: str) -> str:
    return config.labels_of(market, Labels(universe=universe)).group


def unknown_route_names(config: Config, catalog: Catalog) -> Iterator[str]:
    """Yield a warning for each market or group that a route lists and that does not exist."""
    if not config.alerts.routes:
        return
    markets = {*catalog.markets, *config.markets}
    groups = {market.labels.group for market in catalog.markets.values()}
    groups |= {section.group or "" for section in config.markets.values()}
    for target, route in config.alerts.routes.items():
        unknown = [f"market {name}" for name in route.markets if name not in markets]
        unknown += [f"group {name}" for name in route.groups if name not in groups]
        for name in unknown:
            yield f"alerts.routes.{target} lists the {name}, but the store has none of that name."
