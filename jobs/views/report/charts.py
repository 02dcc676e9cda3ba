"""What the page's charts are drawn from."""

from collections.abc import Collection, Sequence
from typing import Any

from jobs.text import inert
from jobs.views.report.cache import cached_parts
from jobs.views.report.history import Part, old_parts, recent_parts, recipe_of, thinning_step
from store.repository.catalog import Market
from store.repository.chunks import CHUNK_MARKETS
from store.repository.snapshots import Snapshot
from store.repository.storage import Repository

MOST_CHARTED = 200

_MARKED = {"date", "onset", "historical"}


def gather_charts(
    snapshot: Snapshot, names: Sequence[str], cached_for: Repository | None
) -> tuple[dict[str, dict[str, Any]], int]:
    """Return the charts of as many of the first markets as fit, and the step of their thinning."""
    markets = snapshot.catalog.markets
    # Not by the charted ones, which change from night to night, and would outdate the cache.
    counts = sorted((markets[name].closes for name in names), reverse=True)
    step = thinning_step(sum(counts[:MOST_CHARTED]))
    histories = _histories(snapshot, names[:MOST_CHARTED], step, cached_for)
    return {name: _chart(name, markets[name], parts) for name, parts in histories.items()}, step


def _histories(
    snapshot: Snapshot, names: Sequence[str], step: int, cached_for: Repository | None
) -> dict[str, list[str]]:
    catalog = snapshot.catalog
    by_row = {catalog.markets[name].row: name for name in names}

    def pack(rows: Collection[int]) -> dict[int, Part]:
        return old_parts(snapshot, [by_row[row] for row in rows], step)

    if cached_for:
        ends = {row: catalog.extents[row // CHUNK_MARKETS].short_from for row in by_row}
        recipe = recipe_of(catalog.settings.columns, step)
        old = cached_parts(cached_for, snapshot.session.snapshot_id, recipe, ends, pack)
    else:
        old = pack(by_row)
    recent = recent_parts(snapshot, names, old)
    return {name: [old[row].packed, recent[row].packed] for row, name in by_row.items()}


def _chart(name: str, market: Market, history: list[str]) -> dict[str, Any]:
    alerted = _MARKED | {"window", "reading", "regime", "hurst"}
    return {
        "name": inert(name),
        "kind": market.kind,
        "history": history,
        "alerts": [
            alert.model_dump(mode="json", include=alerted)
            for alert in market.alerts
            if not alert.withdrawn
        ],
        "warnings": [
            change.model_dump(mode="json", include=_MARKED | {"warning"})
            for change in market.standing_warnings()
        ],
        "lastScored": str(market.latest_warning.date) if market.latest_warning else None,
    }
