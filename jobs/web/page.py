"""Gather what the report shows, and fill in its template."""

from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from jobs.alerts.wording import WORDINGS
from jobs.atomic import replacing
from jobs.errors import UsageError
from jobs.text import counted, inert
from jobs.views.attention import older_doubts, run_faults
from jobs.views.overview import Overview
from jobs.views.status import MarketStatus
from jobs.views.store_view import StoreView
from jobs.views.tally import roughly
from jobs.web.charts import Charts, gather_charts
from jobs.web.history import RECENT_DAYS
from monitor.cube.caveats import EXPLANATIONS
from monitor.cube.chance import SIGNIFICANT_Q
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import shown_state
from store.errors import NotInStoreError
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import Repository

MOST_LOGGED = 1_000


def write_report(view: StoreView, path: Path, *, cached_for: Repository | None = None) -> None:
    """Replace `path` with the report.

    If the store's repository is given, this machine caches the old part of each chart.
    """
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"the report's name must end in .html, and {path} does not")
    store, snapshot = view.config.store, view.snapshot
    if snapshot is None:
        raise NotInStoreError(f"there is no store at {store}; `glks run` creates it")
    if not any(market.closes for market in view.catalog.markets.values()):
        has_others = any(market.closes for market in snapshot.catalog.markets.values())
        which = " of those markets" if has_others else ""
        raise NotInStoreError(f"the store {store} holds no prices{which} yet")
    overview = Overview.of(view)
    with storage_errors(store, "read"):
        charts = gather_charts(view, _in_need_of_a_chart(overview), cached_for)
    contents = _table_contents(overview) | _chart_contents(overview, charts)
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as page:
        page.writelines(_template().generate(contents))


def _in_need_of_a_chart(overview: Overview) -> list[str]:
    """Return the markets that have closes, starting with those that the top of the page names."""
    changed = {entry.market for entry in overview.news.changes} if overview.news else set()
    troubled = {item.market for item in overview.attention}

    def rank(status: MarketStatus) -> tuple[bool, ...]:
        flagged = status.clear or status.in_regime or status.warned or status.market in troubled
        return status.retired, status.market not in changed, not flagged

    statuses = sorted(overview.statuses.values(), key=rank)
    return [status.market for status in statuses if status.last_close]


def _table_contents(overview: Overview) -> dict[str, Any]:
    view, statuses = overview.view, list(overview.statuses.values())
    markets = view.catalog.markets.values()
    log = [entry for market in markets for entry in market.log]
    log.sort(key=lambda entry: entry.date, reverse=True)
    ends = (end for s in statuses for end in (s.ci_low, s.ci_high) if end is not None)
    return {
        "now": (view.replayed_at or view.now).astimezone(UTC),
        "settings": view.catalog.settings,
        "last_run": view.last_run,
        "is_narrowed": view.is_narrowed,
        "run_faults": run_faults(view) if view.last_run else [],
        "news": overview.news,
        "attention": overview.attention,
        "older_doubts": older_doubts(view),
        "tally": overview.tally,
        "groups": overview.groups,
        "statuses": statuses,
        "notes": overview.notes(),
        "is_fading": overview.is_fading,
        "caveats": sorted({status.caveat for status in statuses if status.caveat}),
        "gauge_range": max((abs(end - 0.5) for end in ends), default=0.5),
        "places": {status.market: place for place, status in enumerate(statuses)},
        "log": log[:MOST_LOGGED],
        "logged": len(log),
    }


def _chart_contents(overview: Overview, charts: Charts) -> dict[str, Any]:
    settings = overview.view.catalog.settings
    last_closes = [status.last_close for status in overview.statuses.values() if status.last_close]
    tallies = overview.groups or {"": overview.tally}
    largest_first = sorted(sorted(charts.breadth), key=lambda group: -tallies[group].estimated)
    return {
        "breadth": [(group, tallies[group], charts.breadth[group]) for group in largest_first],
        "step": charts.step,
        "charted": charts.markets.keys(),
        "left_out": len(last_closes) - len(charts.markets),
        "data": {
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "level": f"{LEVEL:.0%}",
            "windows": settings.windows,
            "readings": settings.readings,
            "doubts": {q.value: q.wording for q in Quality if q and q.has_estimate},
            "frozen": Quality.FROZEN_CLOSE.value,
            "lastDay": str(max(last_closes)),
            "markets": [charts.markets.get(name) for name in overview.statuses],
        },
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jobs.web", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(inert=inert, roughly=roughly)
    environment.globals.update(
        asset=lambda name: (files("jobs.web") / "assets" / name).read_text("utf-8"),
        plotly_js=get_plotlyjs,
        counted=counted,
        shown_state=shown_state,
        wordings=WORDINGS,
        level=f"{LEVEL:.0%}",
        significant_q=SIGNIFICANT_Q,
        explanations=EXPLANATIONS,
        recent_days=RECENT_DAYS,
    )
    return environment.get_template("page.html")
