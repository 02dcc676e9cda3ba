"""Where each market stands, what the last run did, and the alert log."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from jobs.alerts.health import has_gone_stale
from jobs.config import Config
from monitor.cube.schema import Quality
from store.repository.catalog import Catalog, Market
from store.repository.ledger import Run, read_ledger
from store.repository.location import storage_errors
from store.repository.storage import find_repository

MOST_HELD_SHOWN = 5
ALERT_KEYS = (
    "id",
    "market",
    "date",
    "window",
    "reading",
    "previous",
    "regime",
    "hurst",
    "ci_low",
    "ci_high",
    "historical",
)

DOUBTS: dict[int | None, str] = {
    Quality.TOO_LITTLE_HISTORY: "too little history",
    Quality.UNCHANGED_CLOSES: "too many unchanged closes",
    Quality.SPANS_GAP: "window spans a gap",
    Quality.AT_GRID_EDGE: "H at the grid's edge",
}


@dataclass(frozen=True)
class MarketStatus:
    """A row of `glks status`. `date` is that of the latest estimate."""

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

    @property
    def notes(self) -> list[str]:
        stale = "stale" if self.last_close else "no prices"
        held = self.held and f"{len(self.held)} held"
        return [n for n in (self.error and "failed", self.stale and stale, held, self.doubt) if n]


def read_standing(config: Config) -> tuple[Catalog, Run | None]:
    """Return the catalog and the last run. A store that does not exist yet is an empty one."""
    repository, empty = find_repository(config.store), Catalog(settings=config.settings)
    if repository is None:
        return empty, None
    with storage_errors(config.store, "read"):
        return repository.catalog() or empty, next(reversed(read_ledger(repository).runs), None)


def market_statuses(
    config: Config, catalog: Catalog, last_run: Run | None, now: datetime
) -> list[MarketStatus]:
    statuses = []
    for name in sorted({*catalog.markets, *config.markets}):
        stored = name in catalog.markets
        market = catalog.markets[name] if stored else Market(row=-1, kind=config.markets[name].kind)
        latest = market.latest
        statuses.append(
            MarketStatus(
                market=name,
                kind=market.kind,
                window=catalog.settings.alert_window,
                reading=catalog.settings.alert_reading,
                date=latest.date if latest else None,
                hurst=latest.hurst if latest else None,
                ci_low=latest.ci_low if latest else None,
                ci_high=latest.ci_high if latest else None,
                regime=latest.regime if latest else None,
                since=catalog.regime_since(name) if latest else None,
                last_close=market.last_close,
                stale=has_gone_stale(market, config.labels_of(name, market.labels), now),
                doubt=DOUBTS.get(market.last_quality),
                held=[{"date": close.day, "reason": close.reason} for close in market.held],
                error=last_run.failed_markets.get(name) if last_run else None,
            )
        )
    return statuses
