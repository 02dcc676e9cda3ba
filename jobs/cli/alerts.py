"""`glks alerts`: print the log of regime changes or of early warnings, or test the targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load, read_view
from jobs.errors import ExitStatus, UsageError
from jobs.terminal import TableCell, complain, print_json, print_table, say

if TYPE_CHECKING:
    from store.repository.records.catalog import Catalog, LogEntry, Onset

MOST_LOGGED = 20
_STYLES = {"persistent": "bold dark_orange", "anti-persistent": "bold dodger_blue1"}


@command("alerts")
def alerts(
    market: flags.Markets = None,
    group: flags.Groups = None,
    since: Annotated[datetime | None, flags.date_option("--since", "The first day.")] = None,
    warnings: Annotated[
        bool, typer.Option("--warnings", help="Show early warnings in place of regimes.")
    ] = False,
    everything: flags.Everything = False,
    as_json: flags.Json = False,
    test: Annotated[bool, typer.Option("--test", help="Send every target a test message.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> int:
    """Show the log of regime changes, or of early warnings."""
    from jobs.views.changes import log_record, log_since

    if test:
        if store is not None:
            raise UsageError("--test needs the config's targets, so it cannot go with --store")
        all_accepted = _test_targets(load(config).alerts.targets)
        return ExitStatus.DONE if all_accepted else ExitStatus.PARTLY_DONE
    catalog = read_view(config, store, market, group).catalog
    log = log_since(catalog, since.date() if since else None, warnings=warnings)
    if as_json:
        print_json([log_record(entry, catalog) for entry in log])
    else:
        print_log(log, catalog, warnings=warnings, everything=everything or since is not None)
    return ExitStatus.DONE


def _test_targets(targets: dict[str, str]) -> bool:
    """Send every target a test message, and return whether all accepted it."""
    from jobs.alerts.delivery import check_targets, send_test_message

    if not targets:
        raise UsageError("the config has no [alerts.targets] to test")
    check_targets(targets)
    failures = 0
    for name, url in targets.items():
        if reason := send_test_message(name, url):
            complain(f"Target {name} failed: {reason}")
            failures += 1
        else:
            say(f"Target {name} took the test message.")
    return not failures


def state_cell(state: str, kind: str) -> Text:
    from monitor.estimator.inference import shown_state

    return Text(shown_state(state, kind), _STYLES.get(state, ""))


def onset_cell(onset: Onset | None) -> str:
    if onset is None:
        return "no clear start"
    return f"{onset.likely:%Y-%m} ({onset.earliest:%Y-%m}..{onset.latest:%Y-%m})"


def _describe_start(entry: LogEntry, catalog: Catalog) -> str:
    """Say when a state probably began, or which state ended.

    For an alert from before a change of settings, also give its window and reading.
    """
    from monitor.estimator.inference import shown_state
    from store.repository.records.catalog import Alert

    settings, kind = catalog.settings, catalog.markets[entry.market].kind
    ended = entry.state == "neutral"
    origin = f"(was {shown_state(entry.previous, kind)})" if ended else onset_cell(entry.onset)
    watched = settings.alert_window, settings.alert_reading
    if isinstance(entry, Alert) and (entry.window, entry.reading) != watched:
        return f"{origin}; {entry.window}-day window, {entry.reading} reading"
    return origin


def print_changes(changes: Sequence[LogEntry], catalog: Catalog, names: Mapping[str, str]) -> None:
    """Print the table of what changed. `names` gives the text to show for each market."""
    from jobs.views.changes import name_change

    rows: list[list[TableCell]] = [
        [
            str(entry.date),
            names[entry.market],
            Text(
                name_change(entry, catalog.markets[entry.market].kind), _STYLES.get(entry.state, "")
            ),
            _describe_start(entry, catalog),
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
    rows: list[list[TableCell]] = [
        [
            str(entry.date),
            entry.market,
            state_cell(entry.state, catalog.markets[entry.market].kind),
            _hurst_or_probability(entry),
            "past" if entry.historical else "live",
            _describe_start(entry, catalog),
        ]
        for entry in shown
    ]
    headers = ["warning", "prob."] if warnings else ["regime", "H"]
    print_table(["date", "market", *headers, "seen", "probably began"], rows, wrap_last=True)
    if earlier := len(log) - len(shown):
        say(f"{earlier:,} earlier: add --all or --since, or choose with --market or --group.")


def _hurst_or_probability(entry: LogEntry) -> str:
    from store.repository.records.catalog import Alert, WarningChange

    if isinstance(entry, Alert):
        return f"{entry.hurst:.3f}"
    assert isinstance(entry, WarningChange)
    return f"{entry.probability:.2f}"
