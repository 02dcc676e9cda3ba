"""The latest state of each market."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from jobs.health.problems import has_gone_stale
from jobs.views.store_view import StoreView
from store.repository.records.signals import REGIME, ROUGHNESS, WARNING, Onset

Day = date  # Inside `MarketStatus`, `date` is the name of a field.


@dataclass(frozen=True)
class MarketStatus:
    """One market of `glks status --json`, whose keys are these fields."""

    market: str
    kind: str
    window: int
    reading: str
    hurst: float | None
    ci_low: float | None
    ci_high: float | None
    regime: str | None
    since: date | None
    last_close: date | None
    date: date | None  # The day of the latest estimate.
    stale: bool
    doubt: str | None
    held: list[dict[str, Any]]
    error: str | None
    group: str
    retired: bool  # By the config, or because it has departed from its universe.
    departed: bool
    warning: str | None
    warning_since: Day | None
    prob_persistent: float | None
    prob_anti_persistent: float | None
    onset: Onset | None
    warning_onset: Onset | None
    p_brownian: float | None
    q_brownian: float | None
    clear: bool  # The JSON key for "significant".
    jumps: list[dict[str, Any]]
    current: bool
    caveat: str | None
    roughness_change: str | None  # None for a price, or before two windows have passed.
    roughness_since: Day | None
    scaling: float | None  # Measured over the window of the latest estimate. None for volatility.

    @property
    def is_counted(self) -> bool:
        """Whether it counts toward the regimes. Volatility does not, since it is always rough."""
        return self.current and self.kind == "price" and not self.retired

    @property
    def in_regime(self) -> bool:
        return self.is_counted and self.regime != "neutral"

    @property
    def can_be_warned(self) -> bool:
        """Whether it counts toward the warnings, which start before a market's first estimate."""
        if self.warning is None or self.retired:
            return False
        return self.current or (self.date is None and not self.stale)

    @property
    def warned(self) -> bool:
        return self.can_be_warned and self.warning != "neutral"

    @property
    def has_new_roughness(self) -> bool:
        return self.current and self.roughness_change in ("rougher", "smoother")

    @property
    def probability(self) -> float:
        """Today's probability of the side that is warned of."""
        side = self.prob_persistent if self.warning == "persistent" else self.prob_anti_persistent
        return side or 0.0


def market_status(
    view: StoreView, name: str, caveats: Mapping[str, str], scalings: Mapping[str, float]
) -> MarketStatus:
    market, settings, evidence = view.catalog.markets[name], view.catalog.settings, view.evidence
    latest, early = market.latest, market.track(WARNING).latest
    began = market.track(REGIME).last_change(settings.watched)
    warned = market.track(WARNING).last_change(settings.watched)
    roughness = market.track(ROUGHNESS)
    changed = roughness.last_change(settings.watched)
    figures = (latest.figures if latest else {}) | (early.figures if early else {})
    return MarketStatus(
        market=name,
        kind=market.kind,
        window=settings.alert_window,
        reading=settings.alert_reading,
        hurst=figures.get("hurst"),
        ci_low=figures.get("ci_low"),
        ci_high=figures.get("ci_high"),
        regime=latest.state if latest else None,
        since=began.date if began else None,
        last_close=market.last_close,
        date=latest.date if latest else None,
        stale=has_gone_stale(market, view.now),
        doubt=market.doubt,
        held=[{"date": close.day, "reason": close.reason} for close in market.held],
        error=view.failures.get(name),
        group=market.labels.group,
        retired=market.labels.is_resting,
        departed=market.labels.departed,
        warning=early.state if early else None,
        warning_since=warned.date if warned else None,
        prob_persistent=figures.get("prob_persistent"),
        prob_anti_persistent=figures.get("prob_anti_persistent"),
        onset=began.onset if began else None,
        warning_onset=warned.onset if warned else None,
        p_brownian=figures.get("p_brownian"),
        q_brownian=evidence.q_values.get(name) if evidence else None,
        clear=bool(evidence and evidence.is_significant(name)),
        jumps=[{"date": jump.day, "reason": jump.reason} for jump in market.jumps],
        current=view.is_current(market),
        caveat=caveats.get(name) or None,
        roughness_change=roughness.state if roughness.latest else None,
        roughness_since=changed.date if changed else None,
        scaling=scalings.get(name),
    )


def display_order(status: MarketStatus) -> tuple[Any, ...]:
    """Return a sort key that puts first the markets that a user can act on.

    Significant markets come first, then those in a regime, then those under a warning, and then
    those whose roughness has changed. Thin and pegged markets come after all others that are
    current, and retired ones last.
    """
    flags = (status.clear, status.in_regime, status.warned, status.has_new_roughness)
    p_value = status.p_brownian if any(flags) and status.p_brownian is not None else 1
    return (
        status.retired,
        not status.current,
        status.caveat is not None,
        *(not flag for flag in flags),
        p_value,
        status.market,
    )
