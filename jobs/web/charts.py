"""Read from the cube what the page's charts are drawn from."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from jobs.health.closes import doubts_of
from jobs.text import inert
from jobs.views.store_view import StoreView
from jobs.web.breadth import BreadthChart, breadth_charts
from jobs.web.cache import ChartCache
from jobs.web.history import packed_histories, thinning_step
from store.repository.backend.repository import Repository
from store.repository.records.catalog import Catalog, Market
from store.repository.records.signals import REGIME, WARNING, Signal

MOST_CHARTED = 200
MOST_DOUBTS = 20  # How many held closes and jumps are listed under a market's chart.

_CHANGE_FIELDS = {"date", "onset", "historical"}  # Those that alerts and warnings share.


@dataclass(frozen=True)
class Charts:
    markets: dict[str, dict[str, Any]]  # What market.js needs for each charted market.
    step: int  # One old day in this many is drawn.
    breadth: dict[str, BreadthChart]


def gather_charts(view: StoreView, names: Sequence[str], cached_for: Repository | None) -> Charts:
    """Chart every group, and as many of the first `names` as fit."""
    assert view.evidence is not None
    stored, catalog = view.evidence.stored, view.catalog
    snapshot, cache = view.evidence.snapshot.session.snapshot_id, ChartCache()
    if cached_for:
        cache.load(cached_for, snapshot, _cache_version(catalog))
    # The step depends on the longest histories, and not on which markets are charted. Those change
    # from night to night, and a new step would make the cache useless.
    lengths = sorted((catalog.markets[name].closes for name in names), reverse=True)
    step = thinning_step(sum(lengths[:MOST_CHARTED]))
    histories = packed_histories(stored, catalog, names[:MOST_CHARTED], step, cache)
    markets = {name: _chart(name, catalog.markets[name], parts) for name, parts in histories}
    charts = Charts(markets, step, breadth_charts(stored, catalog, cache))
    if cached_for:
        cache.save(cached_for, snapshot, _cache_version(catalog))
    return charts


def _cache_version(catalog: Catalog) -> str:
    """Return a text that changes with the settings or the code that cached parts depend on."""
    folder = files("jobs.web")
    code = b"".join(
        (folder / f"{name}.py").read_bytes() for name in ("blocks", "breadth", "history")
    )
    return f"{catalog.settings.columns} {hashlib.sha256(code).hexdigest()}"


def _chart(name: str, market: Market, history: list[str]) -> dict[str, Any]:
    doubts = doubts_of(name, market)
    if len(doubts) > MOST_DOUBTS:
        doubts[MOST_DOUBTS:] = [f"{len(doubts) - MOST_DOUBTS:,} more: see glks status --json"]
    return {
        "name": inert(name),
        "kind": market.kind,
        "history": history,
        "alerts": _changes(market, REGIME),
        "warnings": _changes(market, WARNING),
        "lastScored": str(scored.date) if (scored := market.track(WARNING).latest) else None,
        "doubts": doubts,
    }


def _changes(market: Market, signal: Signal) -> list[dict[str, Any]]:
    return [
        entry.model_dump(mode="json", include=_CHANGE_FIELDS)
        | dict(zip(("window", "reading"), entry.column or (), strict=False))
        | {signal.variable: entry.state, "hurst": entry.figures.get("hurst")}
        for entry in market.track(signal).log
        if not entry.withdrawn
    ]
