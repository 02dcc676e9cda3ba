"""Commands that show where the markets stand: `status`, `alerts` and `report`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, StorePath, command, load, load_for_reading
from jobs.errors import ExitStatus, UsageError

if TYPE_CHECKING:
    from jobs.views.standing import Standing

Markets = Annotated[
    list[str] | None, typer.Option("--market", metavar="NAME", help="May be repeated.")
]
Groups = Annotated[
    list[str] | None, typer.Option("--group", metavar="NAME", help="May be repeated.")
]
Everything = Annotated[
    bool, typer.Option("--all", help="List everything, not only the recent and the notable.")
]


def _standing(config: Path, store: str | None, market: Markets, group: Groups) -> "Standing":
    from jobs.views.standing import Standing

    whole = Standing.read(load_for_reading(config, store), datetime.now(UTC))
    return whole.narrowed(market or (), group or ())


@command("status")
def status(
    market: Markets = None,
    group: Groups = None,
    everything: Everything = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit 3 if the last run failed or is overdue, or a market is stale or failed.",
        ),
    ] = False,
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: StorePath = None,
) -> int:
    """Show what changed, what needs attention, and what stands."""
    from jobs.cli.status import print_check, print_status, print_status_json

    standing = _standing(config, store, market, group)
    if check:
        is_well = print_check(standing, as_json=as_json, everything=everything)
        return ExitStatus.DONE if is_well else ExitStatus.PARTLY_DONE
    if as_json:
        print_status_json(standing)
    else:
        print_status(standing, everything=everything)
    return ExitStatus.DONE


@command("alerts")
def alerts(
    market: Markets = None,
    group: Groups = None,
    since: Annotated[datetime | None, flags.date_option("--since", "The first day.")] = None,
    warnings: Annotated[
        bool, typer.Option("--warnings", help="Show early warnings in place of regimes.")
    ] = False,
    everything: Everything = False,
    as_json: flags.Json = False,
    test: Annotated[bool, typer.Option("--test", help="Send every target a test message.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: StorePath = None,
) -> int:
    """Show the log of regime changes, or of early warnings."""
    from jobs.cli.changes import print_log
    from jobs.terminal import print_json
    from jobs.views.changes import log_record, log_since

    if test:
        if store is not None:
            raise UsageError("--test needs the config's targets, so it cannot go with --store")
        all_took = _test_targets(load(config).alerts.targets)
        return ExitStatus.DONE if all_took else ExitStatus.PARTLY_DONE
    catalog = _standing(config, store, market, group).catalog
    log = log_since(catalog, since.date() if since else None, warnings=warnings)
    if as_json:
        print_json([log_record(entry, catalog) for entry in log])
    else:
        print_log(log, catalog, warnings=warnings, everything=everything or since is not None)
    return ExitStatus.DONE


def _test_targets(targets: dict[str, str]) -> bool:
    """Tell whether every target took a test message."""
    from jobs.alerts.delivery import check_targets, send_test_message
    from jobs.terminal import complain, say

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


@command("report")
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.html")],
    market: Markets = None,
    group: Groups = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: StorePath = None,
) -> None:
    """Write one self-contained page to look at."""
    from jobs.terminal import say
    from jobs.views.report import write_report

    write_report(_standing(config, store, market, group), file)
    say(f"Wrote {file}.")
