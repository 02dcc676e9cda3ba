"""Print changes of regime and of warning."""

from collections.abc import Sequence

from rich.text import Text

from jobs.terminal import Cell, print_table, say
from jobs.views.changes import name_change
from monitor.estimator.inference import shown_state
from store.repository.catalog import Alert, Catalog, LogEntry, Onset, WarningChange

MOST_LOGGED = 20

_STYLES = {"persistent": "bold dark_orange", "anti-persistent": "bold dodger_blue1"}


def state_cell(state: str, kind: str) -> Text:
    return Text(shown_state(state, kind), _STYLES.get(state, ""))


def onset_cell(onset: Onset | None) -> str:
    if onset is None:
        return "no clear start"
    return f"{onset.likely:%Y-%m} ({onset.earliest:%Y-%m}..{onset.latest:%Y-%m})"


def _origin(entry: LogEntry, catalog: Catalog) -> str:
    """When it began, or what has ended, and under which settings if not today's."""
    settings, kind = catalog.settings, catalog.markets[entry.market].kind
    ended = entry.state == "neutral"
    origin = f"(was {shown_state(entry.previous, kind)})" if ended else onset_cell(entry.onset)
    watched = settings.alert_window, settings.alert_reading
    if isinstance(entry, Alert) and (entry.window, entry.reading) != watched:
        return f"{origin}; {entry.window}-day window, {entry.reading} reading"
    return origin


def print_changes(changes: Sequence[LogEntry], catalog: Catalog) -> None:
    rows: list[list[Cell]] = [
        [
            str(entry.date),
            entry.market,
            Text(
                name_change(entry, catalog.markets[entry.market].kind), _STYLES.get(entry.state, "")
            ),
            _origin(entry, catalog),
        ]
        for entry in changes
    ]
    print_table(["date", "market", "change", "probably began"], rows, wrap_last=True)


def print_log(
    log: Sequence[LogEntry], catalog: Catalog, *, warnings: bool, everything: bool
) -> None:
    if not log:
        say("No early warnings." if warnings else "No regime changes.")
        return
    settings, shown = catalog.settings, log if everything else log[-MOST_LOGGED:]
    if warnings:
        say("Early warnings, which are not confirmed regimes")
    else:
        say(f"Regime changes: {settings.alert_window}-day window, {settings.alert_reading} reading")
    rows: list[list[Cell]] = [
        [
            str(entry.date),
            entry.market,
            state_cell(entry.state, catalog.markets[entry.market].kind),
            _number(entry),
            "past" if entry.historical else "live",
            _origin(entry, catalog),
        ]
        for entry in shown
    ]
    own = ["warning", "prob."] if warnings else ["regime", "H"]
    print_table(["date", "market", *own, "seen", "probably began"], rows, wrap_last=True)
    if earlier := len(log) - len(shown):
        say(f"{earlier:,} earlier: add --all or --since, or choose with --market or --group.")


def _number(entry: LogEntry) -> str:
    if isinstance(entry, Alert):
        return f"{entry.hurst:.3f}"
    assert isinstance(entry, WarningChange)
    return f"{entry.probability:.2f}"
