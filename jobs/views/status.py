"""Where each market stands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from jobs.alerts.health import has_gone_stale, is_resting
from jobs.views.store_view import StoreView
from monitor.cube.chance import CLEAR, q_values
from monitor.cube.schema import Quality
from store.engine import cube_of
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
    evidence = _p_and_q_values(view)
    statuses = []
    for name, market in catalog.markets.items():
        latest, early = market.latest, market.latest_warning
        alert = _last(market.standing_alerts(settings)) if latest else None
        warning = _last(market.standing_warnings()) if early else None
        p, q = evidence.get(name, (None, None))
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
                clear=q is not None and q <= CLEAR,
                jumps=[{"date": jump.day, "reason": jump.reason} for jump in market.jumps],
            )
        )
    return statuses


def _last(entries: Sequence[LogEntry]) -> LogEntry | None:
    return entries[-1] if entries else None


def _p_and_q_values(view: StoreView) -> dict[str, tuple[float | None, float | None]]:
    """Across the whole store, so that choosing a market for its looks cannot make it clear."""
    if (snapshot := view.snapshot) is None:
        return {}
    markets = snapshot.catalog.markets
    found = {name: market.latest.p_brownian for name, market in markets.items() if market.latest}
    if unlisted := [name for name, p in found.items() if p is None]:  # Format 1.
        cube = cube_of(view.config.store, snapshot.session, snapshot.catalog)
        latest = cube[["hurst", "p_brownian"]].sel(market=unlisted).glks.latest()
        found |= zip(unlisted, latest["p_brownian"].values, strict=True)
    p = np.array(list(found.values()), np.float32)
    q = q_values(np.where([markets[name].kind == "price" for name in found], p, np.nan))
    return dict(zip(found, zip(_plain(p), _plain(q), strict=True), strict=True))


def _plain(values: Any) -> list[float | None]:
    """With the digits of the cube's float32, and None for NaN."""
    return [float(text) if text != "nan" else None for text in map(str, values.astype(np.float32))]


def by_interest(statuses: Iterable[MarketStatus]) -> list[MarketStatus]:
    """Clear markets come first, then those in a regime or warned of. Retired ones come last."""

    def rank(status: MarketStatus) -> tuple[Any, ...]:
        flags = (status.clear, status.in_regime, status.warned)
        strength = status.p_brownian if any(flags) and status.p_brownian is not None else 1
        return status.retired, *(not flag for flag in flags), strength, status.market

    return sorted(statuses, key=rank)
