"""The metrics for Prometheus. No series is of one market, so their number stays small."""

from collections import Counter
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from jobs.health.problems import next_run_due
from jobs.text import inert
from jobs.views.overview import Overview

_OUTCOMES = ("done", "partly done", "failed")
# Each is a field of `Tally`, with its metric's name and help.
_BY_GROUP = {
    "markets": ("markets", "Markets that are not retired."),
    "estimated": ("markets_estimated", "Prices with a current estimate."),
    "in_regime": ("markets_in_regime", "Prices in a regime."),
    "in_regime_chance_limit": ("markets_in_regime_chance_limit", "Chance seldom gives more."),
    "persistent": ("markets_persistent", "Prices in a persistent regime."),
    "anti_persistent": ("markets_anti_persistent", "Prices in an anti-persistent regime."),
    "clear": ("markets_significant", "Prices that are significant."),
    "warned": ("markets_warned", "Prices under an early warning."),
    "warned_chance_limit": ("markets_warned_chance_limit", "Chance seldom gives more."),
    "roughness_changed": ("markets_roughness_changed", "Volatilities whose roughness has changed."),
}


def metrics_text(overview: Overview | None) -> bytes:
    """Return the metrics of a night, or of a store that cannot be read if there is none."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, value: float) -> None:
        Gauge(f"glks_{name}", meaning, registry=registry).set(value)

    def gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> None:
        family = Gauge(f"glks_{name}", meaning, [label], registry=registry)
        for key, value in values.items():
            family.labels(inert(key)).set(value)

    gauge("store_readable", "1 if the store can be read.", overview is not None)
    if overview is None:
        return generate_latest(registry)
    view, run = overview.view, overview.view.last_run
    started = run.started.timestamp() if run else 0
    gauge("last_run_timestamp_seconds", "When the last run began, or 0 if none has.", started)
    if run and (due := next_run_due(view.config, run)):
        gauge("next_run_due_timestamp_seconds", "When the next run should begin.", due.timestamp())
    outcomes = {outcome: bool(run and run.outcome == outcome) for outcome in _OUTCOMES}
    gauges("last_run_outcome", "1 for the last run's outcome.", "outcome", outcomes)
    codes = Counter(problem.code for problem in view.problems if not problem.is_past)
    gauges("problems", "The problems that stand.", "code", {"overdue": 0} | codes)
    tallies = overview.groups or {"": overview.tally}
    for field, (name, meaning) in _BY_GROUP.items():
        counts = {group: getattr(tally, field) for group, tally in tallies.items()}
        gauges(name, meaning, "group", counts)
    return generate_latest(registry)
