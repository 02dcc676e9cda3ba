"""How many markets are flagged, beside how many chance alone would flag."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Self

from jobs.text import counted
from jobs.views.status import MarketStatus
from jobs.views.store_view import StoreView
from monitor.cube.chance import (
    MOST_SAMPLED,
    chance_in_regime,
    chance_limit,
    chance_of_warning,
    evenly_spaced,
    mean_squared_correlation,
    normal_scores,
)
from store.repository.arrays.chunks import CHUNK_MARKETS
from store.repository.records.catalog import Settings

# Reading one market costs as much as reading its block of 32, so samples from all over a large
# store would read all of it. They are therefore drawn from this many blocks, evenly spaced.
MOST_BLOCKS_READ = 40
FEWEST_SAMPLED = 20  # A set with fewer markets in those blocks is sampled from all its markets.


@dataclass(frozen=True)
class Tally:
    """The counts of `glks status --json`, for all markets or for one group."""

    markets: int  # The markets that are not retired. Retired ones are counted only in `retired`.
    retired: int  # By the config, or because they have departed.
    departed: int
    estimated: int  # Prices with a current estimate. The fields up to `clear` are about these.
    median_hurst: float | None
    persistent: int
    anti_persistent: int
    in_regime: int
    in_regime_by_chance: float
    in_regime_chance_limit: int
    clear: int
    clear_with_caveat: int
    not_current: int  # Markets whose estimate is too old. Those that never had one are left out.
    scored: int  # Prices that can be under a warning.
    warned: int
    warned_by_chance: float
    warned_chance_limit: int
    volatilities: int
    rough: int
    roughness_changed: int

    @classmethod
    def of(cls, statuses: Sequence[MarketStatus], settings: Settings, rho: float) -> Self:
        """Count the markets. `rho` is the mean squared correlation of those with an estimate."""
        watched = [s for s in statuses if not s.retired]
        prices = [s for s in watched if s.is_counted]
        volatilities = [s for s in watched if s.current and s.kind == "volatility"]
        scored = [s for s in watched if s.can_be_warned]
        share, warned_share = 0.0, chance_of_warning(settings.warn_at)
        if prices:
            share = chance_in_regime(settings.alert_window, settings.alert_reading, settings.rule)
        return cls(
            markets=len(watched),
            retired=len(statuses) - len(watched),
            departed=sum(s.departed for s in statuses),
            estimated=len(prices),
            median_hurst=round(median(s.hurst or 0 for s in prices), 5) if prices else None,
            persistent=sum(s.regime == "persistent" for s in prices),
            anti_persistent=sum(s.regime == "anti-persistent" for s in prices),
            in_regime=sum(s.in_regime for s in prices),
            in_regime_by_chance=round(len(prices) * share, 3),
            in_regime_chance_limit=chance_limit(len(prices), share, rho),
            clear=sum(s.clear for s in prices),
            clear_with_caveat=sum(s.clear for s in prices if s.caveat),
            not_current=sum(not s.current for s in watched if s.date),
            scored=len(scored),
            warned=sum(s.warned for s in scored),
            warned_by_chance=round(len(scored) * warned_share, 3),
            warned_chance_limit=chance_limit(len(scored), warned_share, rho),
            volatilities=len(volatilities),
            rough=sum(s.regime == "anti-persistent" for s in volatilities),
            roughness_changed=sum(s.has_new_roughness for s in volatilities),
        )

    @property
    def is_beyond_chance(self) -> bool:
        return self.in_regime > self.in_regime_chance_limit

    @property
    def resting(self) -> dict[str, int]:
        """The numbers of "retired" and of "departed" markets, where there are any."""
        counts = {"retired": self.retired - self.departed, "departed": self.departed}
        return {word: count for word, count in counts.items() if count}

    @property
    def headline(self) -> str:
        if self.estimated:
            verdict = _verdict(self.in_regime, self.in_regime_chance_limit)
            return f"{_some_of(self.in_regime, self.estimated)} in a regime: {verdict}"
        if self.volatilities:
            return self._roughness
        if self.not_current:
            return "No market has a current estimate"
        return "No market has an estimate yet" if self.markets else "No market is watched"

    @property
    def explanation(self) -> str:
        """The sentences that follow the headline. Empty if no price has an estimate."""
        if not self.estimated:
            return ""
        chance = _by_chance(self.in_regime_by_chance, self.in_regime_chance_limit)
        sides = f"{self.anti_persistent:,} anti-persistent and {self.persistent:,} persistent. "
        return f"{sides if self.in_regime else ''}Chance alone would give {chance}."

    @property
    def details(self) -> list[str]:
        """A sentence for each of the other counts."""
        sentences = []
        if self.estimated:
            sentences.append(self._significance)
        if self.scored:
            sentences.append(
                f"{_some_of(self.warned, self.scored)} under an early warning: "
                f"{_verdict(self.warned, self.warned_chance_limit)} "
                f"({_by_chance(self.warned_by_chance, self.warned_chance_limit)})."
            )
        if self.volatilities and self.estimated:
            sentences.append(f"{self._roughness}.")
        left_out = [counted(count, f"{word} market") for word, count in self.resting.items()]
        if without_estimate := self.markets - self.estimated - self.volatilities:
            left_out.append(f"{counted(without_estimate, 'market')} without a current estimate")
        if left_out:
            listed = ", and ".join(filter(None, [", ".join(left_out[:-1]), left_out[-1]]))
            sentences.append(f"Not counted: {listed}.")
        return sentences

    @property
    def _significance(self) -> str:
        subject = {0: "No market is", 1: "1 market is"}.get(self.clear)
        sentence = f"{subject or f'{self.clear:,} markets are'} significant"
        sentence += " after allowing for the number tested"
        if self.clear_with_caveat == self.clear == 1:
            sentence += ", and it is thin or pegged"
        elif self.clear_with_caveat:
            sentence += f", including {self.clear_with_caveat:,} thin or pegged"
        return f"{sentence}."

    @property
    def _roughness(self) -> str:
        return (
            f"Volatility is rough in {self.rough:,} of {self.volatilities:,} series, which is "
            f"normal. Its roughness has changed in {self.roughness_changed or 'none'}"
        )


def _some_of(count: int, total: int) -> str:
    return f"{count:,} of {counted(total, 'market')} {'is' if 1 in (count, total) else 'are'}"


def _verdict(count: int, limit: int) -> str:
    return f"{'beyond' if count > limit else 'within'} the range of chance"


def _by_chance(expected: float, limit: int) -> str:
    return f"about {roughly(expected)}, and seldom more than {limit:,}"


def roughly(expected: float) -> str:
    """Format an expected count, rounded to the few digits that are meaningful."""
    decimals = 2 if expected < 0.095 else 1 if expected < 9.95 else 0
    return f"{expected:,.{decimals}f}" if expected else "0"


def correlations(view: StoreView, sets: Sequence[Collection[str]]) -> list[float]:
    """Return the `mean_squared_correlation` of each set's markets that count toward regimes."""
    if view.evidence is None:
        return [0.0] * len(sets)
    block_of = {
        name: market.row // CHUNK_MARKETS
        for name, market in view.catalog.markets.items()
        if market.kind == "price" and view.is_current(market) and not market.labels.is_resting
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
