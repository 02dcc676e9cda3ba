"""Where each market stands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from jobs.alerts.health import has_gone_stale, is_resting
from jobs.views.store_view import StoreView
from monitor.cube.chance import SIGNIFICANT_Q
from monitor.cube.schema import Quality
from store.evidence import Evidence
from store.repository.catalog import LogEntry, Onset

MOST_HELD_SHOWN = 5

Day = date  # Within `MarketStatus`, that name is a field's.


@dataclass(frozen=True)
class MarketStatus:
    """A market in `glks status --json`. `date` is that of the latest estimate."""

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
    date: date | None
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
    clear: bool
    jumps: list[dict[str, Any]]

    @property
    def in_regime(self) -> bool:
        """Volatility is always rough, which says nothing of efficiency."""
        return self.kind == "price" and self.regime not in (None, "neutral")

    @property
    def warned(self) -> bool:
        return self.warning not in (None, "neutral")

    @property
    def probability(self) -> float | None:
        """That of the side which is warned of."""
        return self.prob_persistent if self.warning == "persistent" else self.prob_anti_persistent


def market_statuses(view: StoreView) -> list[MarketStatus]:
    """Return the chosen markets by name."""
    catalog, settings = view.catalog, view.catalog.settings
    failures = view.last_run.failed_markets if view.last_run else {}
    evidence = Evidence(view.config.store, view.snapshot) if view.snapshot else None
    statuses = []
    for name, market in catalog.markets.items():
        latest, early = market.latest, market.latest_warning
        alert = _last(market.standing_alerts(settings)) if latest else None
        warning = _last(market.standing_warnings()) if early else None
        p, q = (
            (evidence.p_values.get(name), evidence.q_values.get(name)) if evidence else (None, None)
        )
        statuses.append(
            MarketStatus(
                market=name,
                kind=market.kind,
                window=settings.alert_window,
                reading=settings.alert_reading,
                hurst=latest.hurst if latest else None,
                ci_low=latest.ci_low if latest else None,
                ci_high=latest.ci_high if latest else None,
                regime=latest.regime if latest else None,
                since=alert.date if alert else None,
                last_close=market.last_close,
                date=latest.date if latest else None,
                stale=has_gone_stale(market, view.now),
                doubt=Quality(market.last_quality).wording if market.last_quality else None,
                held=[{"date": close.day, "reason": close.reason} for close in market.held],
                error=failures.get(name),
                group=market.labels.group,
                retired=is_resting(market.labels),
                departed=market.labels.departed,
                warning=early.warning if early else None,
                warning_since=warning.date if warning else None,
                prob_persistent=early.prob_persistent if early else None,
                prob_anti_persistent=early.prob_anti_persistent if early else None,
                onset=alert.onset if alert else None,
                warning_onset=warning.onset if warning else None,
                p_brownian=p,
                q_brownian=q,
                clear=q is not None and q <= SIGNIFICANT_Q,
                jumps=[{"date": jump.day, "reason": jump.reason} for jump in market.jumps],
            )
        )
    return statuses


def _last(entries: Sequence[LogEntry]) -> LogEntry | None:
    return entries[-1] if entries else None


def by_interest(statuses: Iterable[MarketStatus]) -> list[MarketStatus]:
    """Clear markets come first, then those in a regime or warned of. Retired ones come last."""

    def rank(status: MarketStatus) -> tuple[Any, ...]:
        flags = (status.clear, status.in_regime, status.warned)
        strength = status.p_brownian if any(flags) and status.p_brownian is not None else 1
        return status.retired, *(not flag for flag in flags), strength, status.market

    return sorted(statuses, key=rank)
