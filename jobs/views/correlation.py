"""Measure how closely a store's markets move together, which sets the range of chance."""

from collections.abc import Collection, Sequence

from jobs.alerts.health import is_resting
from jobs.views.store_view import StoreView
from monitor.cube.chance_range import (
    MOST_SAMPLED,
    evenly_spaced,
    mean_squared_correlation,
    normal_scores,
)
from store.repository.chunks import CHUNK_MARKETS

# Reading one market costs as much as reading its block of 32, so samples from all over a large
# store would read all of it. They are therefore drawn from this many blocks, evenly spaced.
MOST_BLOCKS_READ = 40
FEWEST_SAMPLED = 20  # A set with fewer markets in those blocks is sampled from all its markets.


def correlations(view: StoreView, sets: Sequence[Collection[str]]) -> list[float]:
    """Return the `mean_squared_correlation` of each set's markets that count toward regimes."""
    if view.evidence is None:
        return [0.0] * len(sets)
    block_of = {
        name: market.row // CHUNK_MARKETS
        for name, market in view.catalog.markets.items()
        if market.kind == "price" and view.is_current(market) and not is_resting(market.labels)
    }
    blocks = set(evenly_spaced(set(block_of.values()), MOST_BLOCKS_READ))

    def sample(names: Collection[str]) -> list[str]:
        counted = [name for name in names if name in block_of]
        at_hand = [name for name in counted if block_of[name] in blocks]
        if len(at_hand) < FEWEST_SAMPLED:
            return evenly_spaced(counted, FEWEST_SAMPLED)
        return evenly_spaced(at_hand, MOST_SAMPLED)

    samples = [sample(names) for names in sets]
    windows = view.evidence.windows({name for names in samples for name in names})
    scores = {name: normal_scores(returns) for name, returns in windows}
    return [mean_squared_correlation([scores[name] for name in names]) for names in samples]
