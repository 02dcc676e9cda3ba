"""Gather what the report shows, and fill in its template."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from jobs.atomic import replacing
from jobs.config import Config
from jobs.errors import UsageError
from jobs.text import counted, inert
from jobs.views.report.history import RECENT_DAYS, packed_histories, thinning_step
from jobs.views.status import MOST_HELD_SHOWN, MarketStatus, market_statuses
from monitor.cube.schema import LEVEL, READINGS
from monitor.estimator.inference import shown_state
from store.engine import open_night
from store.errors import NotInStoreError
from store.repository.catalog import Catalog
from store.repository.ledger import Run, read_ledger
from store.repository.location import storage_errors
from store.repository.storage import open_repository

MOST_CHARTED = 200
MOST_ALERTS = 2_000


def write_report(config: Config, path: Path, *, now: datetime | None = None) -> None:
    """Replace `path` with the report. Freshness is judged at `now`, by default the present."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"the report's name must end in .html, and {path} does not")
    cube, catalog = open_night(config.store)
    if not cube.sizes["market"]:
        raise NotInStoreError(f"the store {config.store} holds no prices yet")
    with storage_errors(config.store, "read"):
        last_run = next(reversed(read_ledger(open_repository(config.store)).runs), None)
    now = now or datetime.now(UTC)
    statuses = sorted(market_statuses(config, catalog, last_run, now), key=_urgency)
    contents = _tables(catalog, statuses, last_run, now) | _charts(cube, catalog, statuses)
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as page:
        page.writelines(_template().generate(contents))


def _urgency(status: MarketStatus) -> tuple[int, int]:
    """Inefficient prices come first, then troubles, and within each the latest change."""
    rank = 0 if _is_inefficient(status) else 1 if status.notes or not status.regime else 2
    return rank, -(status.since or date.min).toordinal()


def _is_inefficient(status: MarketStatus) -> bool:
    """Volatility is not traded, so its roughness says nothing of efficiency."""
    return status.kind == "price" and status.regime not in (None, "neutral")


def _tables(
    catalog: Catalog, statuses: Sequence[MarketStatus], last_run: Run | None, now: datetime
) -> dict[str, Any]:
    alerts = [*catalog.alert_log(), *catalog.alert_log(withdrawn=True)]
    alerts.sort(key=lambda alert: alert.date, reverse=True)
    ends = (end for s in statuses for end in (s.ci_low, s.ci_high) if end is not None)
    return {
        "now": now.astimezone(UTC),
        "settings": catalog.settings,
        "last_run": last_run,
        "statuses": statuses,
        "inefficient": [status for status in statuses if _is_inefficient(status)],
        "reach": max((abs(end - 0.5) for end in ends), default=0.5),
        "places": {status.market: place for place, status in enumerate(statuses)},
        "alerts": alerts[:MOST_ALERTS],
        "alert_count": len(alerts),
    }


def _charts(cube: xr.Dataset, catalog: Catalog, statuses: Sequence[MarketStatus]) -> dict[str, Any]:
    priced = [status.market for status in statuses if status.last_close]
    charted = priced[:MOST_CHARTED]
    step = thinning_step(catalog, charted)
    histories = packed_histories(cube, catalog, charted, step)
    markets = [
        {
            "name": inert(status.market),
            "kind": status.kind,
            "history": histories[status.market],
            "alerts": [
                alert.model_dump(mode="json", include={"date", "window", "reading", "regime"})
                | {"hurst": alert.hurst, "historical": alert.historical}
                for alert in catalog.markets[status.market].alerts
                if not alert.withdrawn
            ],
        }
        if status.market in histories
        else None
        for status in statuses
    ]
    return {
        "charted": histories.keys(),
        "left_out": len(priced) - len(charted),
        "step": step,
        "data": {
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "level": f"{LEVEL:.0%}",
            "windows": catalog.settings.windows,
            "readings": READINGS,
            "lastDay": str(cube["date"].values[-1])[:10],
            "markets": markets,
        },
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jobs.views.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["inert"] = inert
    environment.globals.update(
        asset=lambda name: (files("jobs.views.report") / "assets" / name).read_text("utf-8"),
        # Read as a file, since plotly.offline takes long to import.
        plotly_js=lambda: (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        counted=counted,
        shown_state=shown_state,
        level=f"{LEVEL:.0%}",
        readings=READINGS,
        most_held=MOST_HELD_SHOWN,
        recent_days=RECENT_DAYS,
    )
    return environment.get_template("page.html")
