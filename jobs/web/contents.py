"""What the page shows, as data for its scripts. The file embeds it, and the server sends it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import UTC
from typing import Any

from jobs.alerts.wording import WORDINGS, describe_scaling
from jobs.health.closes import doubts_of
from jobs.health.wording import describe_fault, with_remedy
from jobs.views.attention import NEED_ATTENTION, older_doubts
from jobs.views.overview import Overview
from jobs.views.status import MarketStatus
from jobs.views.store_view import StoreView
from jobs.web.past import regime_spells
from monitor.cube.caveats import CURRENT_DAYS, EXPLANATIONS
from monitor.cube.chance import SIGNIFICANT_Q, chance_in_regime
from monitor.cube.scaling import HORIZON
from monitor.cube.schema import LEVEL, Quality
from store.repository.records.catalog import Catalog
from store.repository.records.problems import Problem
from store.repository.records.signals import LogEntry

Row = dict[str, Any]

_STATUS_FIELDS = (
    *("market", "group", "kind", "date", "regime", "since", "hurst", "ci_low", "ci_high"),
    *("q_brownian", "clear", "last_close", "retired", "caveat", "is_counted", "scaling"),
)
_LOGGED_FIGURES = ("hurst", "ci_low", "ci_high", "earlier_hurst")


def as_table(records: Iterable[Mapping[str, Any]]) -> Row:
    """Write the keys once, and not for each record. All records have the same keys."""
    table: Row = {"columns": [], "rows": []}
    for record in records:
        table["columns"] = table["columns"] or list(record)
        table["rows"].append(list(record.values()))
    return table


def page_overview(overview: Overview) -> Row:
    """Return all that the page needs, apart from charts of single markets, the log and past H."""
    view, tally, news = overview.view, overview.tally, overview.news
    markets, settings = view.catalog.markets.values(), view.catalog.settings
    notes, spells = overview.notes(), regime_spells(view)
    # A significant market comes first even if it is thin, since the page's top names it.
    statuses = sorted(overview.statuses.values(), key=lambda s: not (s.clear and s.is_counted))
    return {
        "as_of": _as_of(view),
        "first_day": min((own.first_close for own in markets if own.first_close), default=None),
        "last_day": view.catalog.newest_close,
        "is_narrowed": view.is_narrowed,
        "headline": tally.headline,
        "explanation": tally.explanation,
        "details": tally.details,
        "changed": news.headline.capitalize() if news else "",
        "tally": asdict(tally),
        "groups": [{"group": name} | asdict(own) for name, own in overview.groups.items()],
        "markets": as_table(
            _market_row(view, s) | {"notes": notes[s.market], "spells": spells.get(s.market, [])}
            for s in statuses
        ),
        "news": log_table(news.changes if news else [], view.catalog),
        "problems": [
            _problem_row(problem, view) for problem in view.problems if not problem.is_past
        ],
        "need_attention": NEED_ATTENTION,
        "older_doubts": older_doubts(view),
        "windows": settings.windows,
        "readings": settings.readings,
        "watched": {"window": settings.alert_window, "reading": settings.alert_reading},
        "rule": asdict(settings.rule),
        "warn_at": settings.warn_at,
        "chance": chance_in_regime(settings.alert_window, settings.alert_reading, settings.rule),
        "caveats": {s.caveat: EXPLANATIONS[s.caveat] for s in statuses if s.caveat},
        "doubts": {flag.value: flag.wording for flag in Quality if flag and flag.has_estimate},
        "frozen": Quality.FROZEN_CLOSE.value,
        "level": f"{LEVEL:.0%}",
        "significant_q": SIGNIFICANT_Q,
        "current_days": CURRENT_DAYS,
        "horizon": HORIZON,
    }


def _as_of(view: StoreView) -> str:
    if view.last_run is None:
        return ""
    replayed = f", and replayed {view.replayed_at.date()}" if view.replayed_at else ""
    began = view.last_run.started.astimezone(UTC)
    return f"The last run began on {began:%Y-%m-%d at %H:%M} UTC{replayed}."


def _problem_row(problem: Problem, view: StoreView) -> Row:
    is_of_market = problem.subject.kind == "market"
    return problem.model_dump(include={"category", "code", "day", "remedy"}) | {
        "market": problem.subject.name if is_of_market else None,
        "detail": with_remedy(problem) if is_of_market else describe_fault(problem, view.last_run),
    }


def _market_row(view: StoreView, status: MarketStatus) -> Row:
    return {field: getattr(status, field) for field in _STATUS_FIELDS} | {
        "warning": status.warning if status.can_be_warned else None,
        "warning_since": status.warning_since if status.warned else None,
        "probability": status.probability if status.warned else None,
        "roughness_change": status.roughness_change if status.current else None,
        "roughness_since": status.roughness_since if status.has_new_roughness else None,
        "logged": len(view.catalog.markets[status.market].log),
    }


def market_details(overview: Overview, name: str, history: str | None) -> Row:
    """Return what the section of one market needs, apart from its row and its log."""
    status, market = overview.statuses[name], overview.view.catalog.markets[name]
    legs = market.weighting.legs if market.weighting else ()
    return {
        "market": name,
        "history": history,
        "scaling": describe_scaling(status.scaling, status.regime or "neutral"),
        "weights": [(leg.market, leg.weight) for leg in legs],
        "doubts": doubts_of(name, market),
    }


def whole_log(catalog: Catalog) -> list[LogEntry]:
    """Return the changes of all signals, with those that were withdrawn, the latest first."""
    entries = (entry for market in catalog.markets.values() for entry in market.log)
    return sorted(entries, key=lambda entry: entry.date, reverse=True)


def matching(catalog: Catalog, find: str, group: str | None) -> set[str]:
    """Return the markets that the page's filters leave, as `nameFilter` in filters.js does."""
    text = find.strip().lower()
    names = [name for name in catalog.markets if text in name.lower()]
    names = [name for name in names if name.lower() == text] or names
    return {name for name in names if group in (None, catalog.markets[name].labels.group)}


def log_table(entries: Iterable[LogEntry], catalog: Catalog) -> Row:
    return as_table(_log_row(entry, catalog.markets[entry.market].kind) for entry in entries)


def _log_row(entry: LogEntry, kind: str) -> Row:
    window, reading = entry.column or (None, None)
    side = entry.previous if entry.state == "neutral" else entry.state
    # Earlier releases logged onsets for volatility, where they mean nothing.
    onset = entry.onset if kind == "price" else None
    return {
        "date": entry.date,
        "market": entry.market,
        "signal": entry.signal,
        "previous": entry.previous,
        "state": entry.state,
        "label": WORDINGS[entry.signal].label(entry, kind),
        "window": window,
        "reading": reading,
        **{name: entry.figures.get(name) for name in _LOGGED_FIGURES},
        "probability": entry.figures.get(f"prob_{side.replace('-', '_')}"),
        **{f"onset_{end}": getattr(onset, end, None) for end in ("earliest", "likely", "latest")},
        "historical": entry.historical,
        "withdrawn": entry.withdrawn,
        "doubtful": bool(entry.figures.get("quality")),
    }
