"""Gather what the report shows, and fill in its template."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from jobs.atomic import replacing
from jobs.errors import UsageError
from jobs.text import counted, inert
from jobs.views.attention import Concern, concerns_of, notes_by_market, run_faults
from jobs.views.changes import News, name_change, noun_of
from jobs.views.report.charts import gather_charts
from jobs.views.report.history import RECENT_DAYS
from jobs.views.status import MarketStatus, by_interest, market_statuses
from jobs.views.store_view import StoreView
from jobs.views.tally import Tally, group_tallies, roughly
from monitor.cube.chance import SIGNIFICANT_Q
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import shown_state
from store.errors import NotInStoreError
from store.repository.catalog import Catalog, LogEntry
from store.repository.location import storage_errors
from store.repository.storage import Repository

MOST_LOGGED = 1_000


def write_report(view: StoreView, path: Path, *, cached_for: Repository | None = None) -> None:
    """Replace `path` with the report.

    Given the store's repository, this machine keeps the old part of each chart for the next time.
    """
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"the report's name must end in .html, and {path} does not")
    store, snapshot, catalog = view.config.store, view.snapshot, view.catalog
    if snapshot is None:
        raise NotInStoreError(f"there is no store at {store}; `glks run` creates it")
    if not any(market.closes for market in catalog.markets.values()):
        chosen = " of those markets" * any(m.closes for m in snapshot.catalog.markets.values())
        raise NotInStoreError(f"the store {store} holds no prices{chosen} yet")
    statuses = by_interest(market_statuses(view))
    news, concerns = News.of(view), concerns_of(view, statuses)
    assert news is not None
    with storage_errors(store, "read"):
        charts, step = gather_charts(snapshot, _by_need(statuses, news, concerns), cached_for)
    contents = _tables(view, statuses, news, concerns) | _charts(catalog, statuses, charts)
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as page:
        page.writelines(_template().generate(contents, step=step))


def _by_need(
    statuses: Sequence[MarketStatus], news: News, concerns: Sequence[Concern]
) -> list[str]:
    """Return the markets with closes. Those that the top of the page names most need a chart."""
    changed = {entry.market for entry in news.changes}
    troubled = {concern.market for concern in concerns}

    def rank(status: MarketStatus) -> tuple[bool, ...]:
        flagged = status.clear or status.in_regime or status.warned or status.market in troubled
        return status.retired, status.market not in changed, not flagged

    return [status.market for status in sorted(statuses, key=rank) if status.last_close]


def _tables(
    view: StoreView, statuses: Sequence[MarketStatus], news: News, concerns: Sequence[Concern]
) -> dict[str, Any]:
    catalog, run = view.catalog, view.last_run
    log: list[LogEntry] = [e for m in catalog.markets.values() for e in (*m.alerts, *m.warnings)]
    log.sort(key=lambda entry: entry.date, reverse=True)
    ends = (end for s in statuses for end in (s.ci_low, s.ci_high) if end is not None)
    return {
        "now": view.now.astimezone(UTC),
        "settings": catalog.settings,
        "last_run": run,
        "is_narrowed": view.is_narrowed,
        "run_faults": run_faults(view) if run else [],
        "news": news,
        "concerns": concerns,
        "tally": Tally.of(statuses, catalog.settings),
        "groups": group_tallies(statuses, catalog.settings),
        "statuses": statuses,
        "notes": notes_by_market(statuses, concerns),
        "reach": max((abs(end - 0.5) for end in ends), default=0.5),
        "places": {status.market: place for place, status in enumerate(statuses)},
        "log": log[:MOST_LOGGED],
        "logged": len(log),
    }


def _charts(
    catalog: Catalog, statuses: Sequence[MarketStatus], charts: Mapping[str, Any]
) -> dict[str, Any]:
    last_closes = [status.last_close for status in statuses if status.last_close]
    return {
        "charted": charts.keys(),
        "left_out": len(last_closes) - len(charts),
        "data": {
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "level": f"{LEVEL:.0%}",
            "windows": catalog.settings.windows,
            "readings": catalog.settings.readings,
            "doubts": {q.value: q.wording for q in Quality if q and q.has_estimate},
            "frozen": Quality.FROZEN_CLOSE.value,
            "lastDay": str(max(last_closes)),
            "markets": [charts.get(status.market) for status in statuses],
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
    environment.filters.update(inert=inert, roughly=roughly)
    environment.globals.update(
        asset=lambda name: (files("jobs.views.report") / "assets" / name).read_text("utf-8"),
        # Read as a file, since plotly.offline takes long to import.
        plotly_js=lambda: (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        counted=counted,
        shown_state=shown_state,
        name_change=name_change,
        noun_of=noun_of,
        level=f"{LEVEL:.0%}",
        clear_at=SIGNIFICANT_Q,
        recent_days=RECENT_DAYS,
    )
    return environment.get_template("page.html")
