"""Fill in the page's template, and write the page as a file that holds all it shows."""

import math
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from jobs.atomic import replacing
from jobs.errors import UsageError
from jobs.text import inert
from jobs.views.overview import Overview
from jobs.views.store_view import StoreView
from jobs.web.contents import Row, log_table, market_details, page_overview, whole_log
from jobs.web.history import RECENT_DAYS, packed_histories
from monitor.cube.schema import LEVEL
from store.errors import NotInStoreError
from store.repository.backend.failures import storage_errors

# What a file holds. These keep it small enough to mail, and quick to write every night.
ALL_CHARTED_UP_TO = 300
CHARTED_OF_MORE = 50  # Few, since reading one market costs as much as reading its block of 32.
MOST_DAYS = 300_000  # For all charted markets together. Beyond this the old lines are thinned.
MOST_LOGGED = 5_000  # The latest changes. Charted markets also keep all their older ones.


def render_page(data: Row, plotly: str | None = None) -> str:
    """Return the page with `data` for its scripts. A file also needs the source of Plotly."""
    return _template().render(data=data, plotly=plotly, level=f"{LEVEL:.0%}")


def write_report(view: StoreView, path: Path) -> None:
    """Replace `path` with the page."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"the report's name must end in .html, and {path} does not")
    store, snapshot = view.config.store, view.snapshot
    if snapshot is None:
        raise NotInStoreError(f"there is no store at {store}; `glks run` creates it")
    if view.catalog.newest_close is None:
        which = " of those markets" if snapshot.catalog.newest_close else ""
        raise NotInStoreError(f"the store {store} holds no prices{which} yet")
    overview = Overview.of(view)
    with storage_errors(store, "read"):
        data = {"overview": page_overview(overview), "file": _in_place_of_a_server(overview)}
    with replacing(path) as draft:
        draft.write_text(render_page(data, get_plotlyjs()), encoding="utf-8")


def _in_place_of_a_server(overview: Overview) -> Row:
    """Return as much as fits of what a served page would fetch, and how much was left out."""
    view, wanted = overview.view, _in_need_of_a_chart(overview)
    charted = wanted if len(wanted) <= ALL_CHARTED_UP_TO else wanted[:CHARTED_OF_MORE]
    step = math.ceil(sum(view.catalog.markets[name].closes for name in charted) / MOST_DAYS)
    histories = dict(packed_histories(view, charted, step))
    log = whole_log(view.catalog)
    kept = log[:MOST_LOGGED] + [entry for entry in log[MOST_LOGGED:] if entry.market in histories]
    return {
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "markets": [
            market_details(overview, name, histories.get(name)) for name in overview.statuses
        ],
        "log": log_table(kept, view.catalog),
        "uncharted": len(wanted) - len(charted),
        "step": step,
        "recent_days": RECENT_DAYS,
    }


def _in_need_of_a_chart(overview: Overview) -> list[str]:
    """Return the markets that have closes, starting with those that the top of the page names."""
    changed = {entry.market for entry in overview.news.changes} if overview.news else set()
    statuses = [status for status in overview.statuses.values() if status.last_close]
    statuses.sort(key=lambda s: (s.retired, not s.clear, s.market not in changed))
    return [status.market for status in statuses]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jobs.web", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    compact: dict[str, Any] = {"separators": (",", ":"), "default": str, "allow_nan": False}
    environment.policies["json.dumps_kwargs"] = compact
    environment.filters["inert"] = inert
    assets = files("jobs.web") / "assets"
    environment.globals.update(zip=zip, asset=lambda name: (assets / name).read_text("utf-8"))
    return environment.get_template("page.html")
