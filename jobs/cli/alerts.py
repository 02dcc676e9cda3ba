"""`glks alerts`: print the log of one signal, or test the targets."""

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
from jobs.text import describe_column

if TYPE_CHECKING:
    from store.repository.records.catalog import Catalog
    from store.repository.records.signals import LogEntry, Onset, Signal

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
    roughness: Annotated[
        bool, typer.Option("--roughness", help="Show changes in the roughness of volatility.")
    ] = False,
    everything: flags.Everything = False,
    as_json: flags.Json = False,
    test: Annotated[bool, typer.Option("--test", help="Send every target a test message.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> int:
    """Show the log of regime changes, early warnings or changes of roughness."""
    from jobs.views.changes import alerts_json, log_since
    from store.repository.records.signals import REGIME, ROUGHNESS, WARNING

    if warnings and roughness:
        raise UsageError("give only one of --warnings and --roughness")
    if test:
        if store is not None:
            raise UsageError("--test needs the config's targets, so it cannot go with --store")
        all_accepted = _test_targets(load(config).alerts.targets)
        return ExitStatus.DONE if all_accepted else ExitStatus.PARTLY_DONE
    catalog = read_view(config, store, market, group).catalog
    signal = WARNING if warnings else ROUGHNESS if roughness else REGIME
    first_day = since.date() if since else None
    if as_json:
        print_json(alerts_json(catalog, signal, first_day))
    else:
        log = log_since(catalog, signal, first_day)
        print_log(log, catalog, signal, everything=everything or since is not None)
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

    settings, kind = catalog.settings, catalog.markets[entry.market].kind
    origin = onset_cell(entry.onset) if kind == "price" else "-"
    if entry.state == "neutral":
        origin = f"(was {shown_state(entry.previous, kind)})"
    if entry.column and entry.column != settings.watched:
        return f"{origin}; {describe_column(entry.column)}"
    return origin


def print_changes(changes: Sequence[LogEntry], catalog: Catalog, names: Mapping[str, str]) -> None:
    """Print the table of what changed. `names` gives the text to show for each market."""
    from jobs.alerts.wording import WORDINGS

    rows: list[list[TableCell]] = [
        [
            str(entry.date),
            names[entry.market],
            Text(
                WORDINGS[entry.signal].label(entry, catalog.markets[entry.market].kind),
                _STYLES.get(entry.state, ""),
            ),
            _describe_start(entry, catalog),
        ]
        for entry in changes
    ]
    print_table(["date", "market", "change", "probably began"], rows, wrap_last=True)
    _explain_rough(changes, catalog)


def _explain_rough(shown: Sequence[LogEntry], catalog: Catalog) -> None:
    from monitor.estimator.inference import ROUGH_IS_NORMAL

    if any(e.signal == "regime" and catalog.markets[e.market].kind == "volatility" for e in shown):
        say(f"{ROUGH_IS_NORMAL.capitalize()}.")


def print_log(
    log: Sequence[LogEntry], catalog: Catalog, signal: Signal, *, everything: bool
) -> None:
    from jobs.alerts.wording import WORDINGS

    wording = WORDINGS[signal.name]
    if not log:
        say(wording.no_changes)
        return
    shown = log if everything else log[-MOST_LOGGED:]
    column = f": {describe_column(catalog.settings.watched)}" if signal.has_columns else ""
    say(wording.log_title + column)
    rows: list[list[TableCell]] = [
        [
            str(entry.date),
            entry.market,
            state_cell(entry.state, catalog.markets[entry.market].kind),
            wording.figure(entry),
            "past" if entry.historical else "live",
            _describe_start(entry, catalog),
        ]
        for entry in shown
    ]
    headers = [wording.noun, wording.figure_name]
    print_table(["date", "market", *headers, "seen", "probably began"], rows, wrap_last=True)
    _explain_rough(shown, catalog)
    if earlier := len(log) - len(shown):
        say(f"{earlier:,} earlier: add --all or --since, or choose with --market or --group.")
