"""How many markets are flagged, beside how many chance alone would flag."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Self

from jobs.text import counted
from jobs.views.status import MarketStatus
from monitor.cube.chance import chance_in_regime, chance_of_warning
from store.repository.catalog import Settings


@dataclass(frozen=True)
class Tally:
    """Retired markets count only as `retired`, and volatility only in `markets` and its own two.

    `estimated` prices can be in a regime, and `scored` ones, which may be younger, be warned of.
    """

    markets: int
    retired: int
    estimated: int
    median_hurst: float | None
    persistent: int
    anti_persistent: int
    in_regime: int
    in_regime_by_chance: float
    clear: int
    scored: int
    warned: int
    warned_by_chance: float
    volatilities: int
    rough: int

    @classmethod
    def of(cls, statuses: Sequence[MarketStatus], settings: Settings) -> Self:
        watched = [s for s in statuses if not s.retired]
        prices = [s for s in watched if s.regime and s.kind == "price"]
        volatilities = [s for s in watched if s.regime and s.kind == "volatility"]
        scored = [s for s in watched if s.warning]
        watching = settings.alert_window, settings.alert_reading, settings.rule
        return cls(
            markets=len(watched),
            retired=len(statuses) - len(watched),
            estimated=len(prices),
            median_hurst=round(median(s.hurst or 0 for s in prices), 5) if prices else None,
            persistent=sum(s.regime == "persistent" for s in prices),
            anti_persistent=sum(s.regime == "anti-persistent" for s in prices),
            in_regime=sum(s.in_regime for s in prices),
            in_regime_by_chance=round(len(prices) * chance_in_regime(*watching), 3)
            if prices
            else 0,
            clear=sum(s.clear for s in prices),
            scored=len(scored),
            warned=sum(s.warned for s in scored),
            warned_by_chance=round(len(scored) * chance_of_warning(settings.warn_at), 3),
            volatilities=len(volatilities),
            rough=sum(s.regime == "anti-persistent" for s in volatilities),
        )

    @property
    def sentences(self) -> list[str]:
        said = []
        if self.estimated:
            said.append(
                f"{_share(self.in_regime, self.estimated)} in a regime "
                f"({roughly(self.in_regime_by_chance)} expected by chance). "
                f"Today's H is clear of chance in {self.clear:,}."
            )
        elif not self.volatilities:
            said.append("No market has an estimate yet." if self.markets else "None is watched.")
        if self.scored:
            said.append(
                f"{_share(self.warned, self.scored)} under an early warning "
                f"({roughly(self.warned_by_chance)} expected by chance)."
            )
        if self.volatilities:
            said.append(f"Volatility is rough in {self.rough:,} of {self.volatilities:,} series.")
        if self.retired:
            said.append(f"Not counted: {counted(self.retired, 'retired market')}.")
        return said


def _share(count: int, total: int) -> str:
    return f"{count:,} of {counted(total, 'market')} {'is' if 1 in (count, total) else 'are'}"


def roughly(expected: float) -> str:
    decimals = 2 if expected < 0.095 else 1 if expected < 9.95 else 0
    return f"{expected:,.{decimals}f}" if expected else "0"


def group_tallies(statuses: Iterable[MarketStatus], settings: Settings) -> dict[str, Tally]:
    """By name, with the markets of no group last, under "". Empty if no market has a group."""
    members: dict[str, list[MarketStatus]] = {}
    for status in statuses:
        members.setdefault(status.group, []).append(status)
    names = sorted(members, key=lambda group: (not group, group)) if any(members) else []
    return {group: Tally.of(members[group], settings) for group in names}
