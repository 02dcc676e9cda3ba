"""Turn the catalog and the ledger of an earlier format into today's, as they are read.

This works on their JSON, so that no model needs to know of an earlier shape. A field that was only
added since needs nothing here, because it has a default.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import icechunk
import numpy as np

from store.errors import RefusedError
from store.prices.closes import day_of
from store.repository.arrays.chunks import CHUNK_MARKETS, Columns, Extent
from store.repository.arrays.lazy import StoredCube
from store.repository.arrays.zarr_arrays import as_written
from store.repository.backend.sessions import format_of
from store.repository.records.problems import THE_RUN, UNKNOWN_CODE, Problem, Subject
from store.repository.records.signals import SIGNALS, LogEntry

Json = dict[str, Any]

# The fields of a market that held each signal's latest value, log and baseline before format 4.
_TRACK_FIELDS = {
    "regime": ("latest", "alerts", "regime_baseline"),
    "warning": ("latest_warning", "warnings", "warning_baseline"),
}


def upgrade_catalog(catalog: Json, session: icechunk.Session) -> Json:
    """Return the catalog of a session in today's format."""
    if format_of(session) < 2:
        _add_keys_and_extents(catalog)
    for market in catalog.get("markets", {}).values():
        market["signals"] = {name: _track(name, market) for name in _TRACK_FIELDS}
    _judge_sources_again(catalog)
    _add_p_values(catalog, session)
    return catalog


def _add_keys_and_extents(catalog: Json) -> None:
    days: defaultdict[int, list[int]] = defaultdict(list)
    for name, market in catalog.get("markets", {}).items():
        market |= {"key": name, "fingerprint": market.pop("seen", None)}
        if market.get("first_close"):
            ends = _day(market["first_close"]), _day(market["last_close"])
            days[market["row"] // CHUNK_MARKETS] += ends
    catalog["extents"] = {block: [min(ends), max(ends)] for block, ends in days.items()}


def _judge_sources_again(catalog: Json) -> None:
    """Make the next run read and compare every source in full, by today's rules."""
    for market in catalog.get("markets", {}).values():
        if market.get("fingerprint"):
            market["fingerprint"] |= {"through": None, "digest": ""}
    for source in catalog.get("sources", {}).values():
        source["files"] = {
            name: old | {"stamp": ""} for name, old in source.get("files", {}).items()
        }


def _track(name: str, market: Json) -> Json:
    latest, log, baseline = map(market.get, _TRACK_FIELDS[name])
    # The onsets of volatility were artefacts: they dated its first estimates.
    dropped = {"onset": None} if market["kind"] == "volatility" else {}
    return {
        "latest": latest and _with_figures(latest),
        "log": [_with_figures(entry) | dropped for entry in log or ()],
        "baseline": baseline,
    }


def _with_figures(old: Json) -> Json:
    """Convert a latest value or a log entry, whose state and figures were fields of their own."""
    signal = SIGNALS["regime" if "regime" in old else "warning"]
    names = (*signal.figures, *signal.also_logged)
    return old | {
        "signal": signal.name,
        "state": old[signal.variable],
        "figures": {name: old[name] for name in names if old.get(name) is not None},
        "column": (old["window"], old["reading"]) if "window" in old else None,
    }


def _add_p_values(catalog: Json, session: icechunk.Session) -> None:
    """Read from the cube the p-value of each estimate that format 1 recorded without one."""
    lacking = defaultdict(list)
    for market in catalog.get("markets", {}).values():
        latest = market["signals"]["regime"]["latest"]
        if latest and "p_brownian" not in latest["figures"]:
            lacking[_day(latest["date"])].append((market["row"], latest["figures"]))
    settings = catalog["settings"]
    columns = Columns(settings["windows"], settings.get("readings", ("paper", "robust")))
    window = columns.windows.index(settings["alert_window"])
    reading = columns.readings.index(settings["alert_reading"])
    extents = {int(block): Extent(*ends) for block, ends in catalog.get("extents", {}).items()}
    for day, markets in lacking.items():
        rows, days = np.array([row for row, _ in markets]), np.array([day])
        cube = StoredCube("", session.store, columns, extents, rows, days, frozenset())
        p_values = cube.read("p_brownian", rows, days, ())[:, 0, window, reading]
        for (_, figures), p_value in zip(markets, p_values, strict=True):
            figures["p_brownian"] = as_written(p_value)


def _day(text: str) -> int:
    return day_of(date.fromisoformat(text))


def upgrade_ledger(ledger: Json, catalog: Json) -> Json:
    """Return an earlier ledger in today's format. `catalog` is the store's, as it is stored."""
    markets = catalog.get("markets", {})
    told = ledger.setdefault("told", {})
    for name, market in markets.items():
        for target in {t for alert in market.get("alerts", ()) for t in alert.get("targets", ())}:
            state = told.setdefault(target, {})
            known = state.setdefault("known", {}).setdefault("regime", {})
            if name not in known:
                known[name] = _known_from_ids(name, market, target, state, catalog["settings"])
    for state in told.values():
        for by_market in state.get("known", {}).values():
            for known in by_market.values():
                known["due"] = [_with_figures(change) for change in known.get("due", ())]
    runs = ledger.get("runs", [])
    for run in runs:
        run["failures"] = list(_failures(run, markets))
    nights = [run for run in runs if run.get("outcome") != "failed"]
    last_failures = nights[-1].get("failed_markets", {}) if nights else {}
    for state in told.values():
        state |= _problems(state, markets, last_failures)
    return ledger


def upgrade_local_states(saved: Json | list[str]) -> Json:
    """Convert the file in which a machine notes failures that it could not put in the ledger."""
    if isinstance(saved, list):  # The first release saved only the names of the targets.
        saved = {target: {"run_failing": True} for target in saved}
    return {
        target: _problems(state, {}, {}) if "run_failing" in state else state
        for target, state in saved.items()
    }


def _problem(
    subject: Subject, code: str = UNKNOWN_CODE, detail: str = "", **fields: Any
) -> Problem:
    return Problem(subject=subject, code=code, detail=detail, **fields)


def _subject(label: str, markets: Json) -> Subject:
    if label.startswith("universes.") and label not in markets:
        return Subject("universe", label.removeprefix("universes."))
    return Subject("market", label)


def _failures(run: Json, markets: Json) -> Iterator[Problem]:
    for label, detail in run.get("failed_markets", {}).items():
        code = RefusedError.code if "`glks accept " in detail else UNKNOWN_CODE
        key = markets[label].get("key", label) if label in markets else ""
        yield _problem(_subject(label, markets), code, detail, market_key=key)
    for target, detail in run.get("failed_targets", {}).items():
        yield _problem(Subject("target", target), detail=detail)
    for detail in run.get("errors", ()):
        yield _problem(THE_RUN, detail=detail)


def _problems(state: Json, markets: Json, last_failures: Json) -> Json:
    """Return the problems that a target was told of, and those still due, from its old fields."""
    due = [_unsent_notice(text) for text in state.get("unsent_notices", ())]
    told = [*_told_troubles(state, markets, last_failures), *_told_events(state, markets)]
    if state.get("run_failing"):
        told.append(_problem(THE_RUN, detail=state.get("run_failure", "")))
    for label in state.get("departed_markets", ()):
        told.append(_problem(Subject("market", label), "departed", category="departed"))
    for key in state.get("notices_due", ()):
        due.append(_problem(_subject(key.partition(": ")[2], markets)))
    return {"problems_told": _by_label(told), "problems_due": _by_label(due)}


def _by_label(problems: list[Problem]) -> dict[str, list[Problem]]:
    grouped = defaultdict(list)
    for problem in problems:
        grouped[problem.subject.label].append(problem)
    return grouped


def _unsent_notice(text: str) -> Problem:
    opening, _, detail = text.partition("so silence may not mean no change: ")
    if opening == "The run failed, ":
        return _problem(THE_RUN, detail=detail)
    return _problem(THE_RUN, "store-was-replaced", text, category="fault")


def _told_troubles(state: Json, markets: Json, last_failures: Json) -> Iterator[Problem]:
    """Yield the conditions that were told. Of a failure, at most a digest of its words was kept.

    The last night's failure is therefore taken to be the one that was told, unless it was due.
    """
    for label in state.get("troubled_markets", ()):
        subject = _subject(label, markets)
        has_failed = label in last_failures or label in state.get("failed_markets", ())
        guess = ["a failure"] if has_failed else ["stale", "no estimate"]
        for cause in state.get("causes", {}).get(label) or guess:
            if cause in ("stale", "no estimate"):
                yield _problem(subject, cause.replace(" ", "-"), category=cause)
            elif f"trouble: {label}" in state.get("notices_due", ()):
                yield _problem(subject, "earlier-failure")
            else:
                yield _problem(subject, detail=last_failures.get(label, ""))


def _told_events(state: Json, markets: Json) -> Iterator[Problem]:
    """Yield the held closes and resumptions that are not news. Before format 3, none was news."""
    events = state.get("events")
    if events is None:
        events = {
            name: [f"{close['suspicion']} {close['day']}" for close in market.get("held", ())]
            for name, market in markets.items()
        }
    for name, keys in events.items():
        for what, day in map(str.split, keys):
            code, category = (what, what) if what == "resumed" else (f"held-{what}", "held back")
            yield _problem(Subject("market", name), code, category=category, day=day)


def _known_from_ids(name: str, market: Json, target: str, state: Json, settings: Json) -> Json:
    """Convert format 1's records: each alert listed its targets, and each target its sent ids."""
    alerts = [(LogEntry(**_with_figures(old)), old.get("targets", ())) for old in market["alerts"]]
    sent_ids = state.get("alerts", ())
    watched = settings["alert_window"], settings["alert_reading"]
    earlier: list[LogEntry] = []  # The standing alerts before the first one that is due.
    for alert, targets in alerts:
        if not alert.withdrawn and alert.column == watched:
            if target in targets and alert.id not in sent_ids:
                break
            earlier.append(alert)
    known: Json = {
        "market_key": market.get("key", name),
        "baseline": market.get("regime_baseline", {}).get("run", ""),
    }
    if earlier:
        known |= {"state": earlier[-1].state, "through": earlier[-1].date}
    sent = [alert for alert, _ in alerts if alert.id in sent_ids]
    # If the last alert that it got has been withdrawn, a correction is still due.
    if sent and (sent[-1].withdrawn or sent[-1] in earlier[-1:]):
        last = sent[-1]
        known |= {
            "state": last.state,
            "through": max(known.get("through", date.min), last.date),
            "sent": {"id": last.id, "date": last.date, "previous": last.previous},
            "was_told": True,
        }
    return known
