"""Commands that only read the store."""

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.errors import ExitStatus, UsageError


@command("status")
def status(as_json: flags.Json = False, config: flags.ConfigPath = DEFAULT_CONFIG) -> None:
    """Show each market's latest H, regime and freshness, and the last run."""
    from jobs.cli.status import print_status
    from jobs.nightly.clock import Clock

    print_status(load(config), Clock.begin().now, as_json=as_json)


@command("alerts")
def alerts(
    as_json: flags.Json = False,
    test: Annotated[bool, typer.Option("--test", help="Send every target a test message.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Show the alert log."""
    from jobs.cli.status import print_alerts
    from jobs.views.status import read_standing

    if test:
        return (
            ExitStatus.DONE
            if _test_targets(load(config).alerts.targets)
            else ExitStatus.PARTLY_DONE
        )
    catalog, _ = read_standing(load(config))
    print_alerts(catalog.alert_log(), catalog, as_json=as_json)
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
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Write one self-contained page to look at."""
    from jobs.terminal import say
    from jobs.views.report import write_report

    write_report(load(config), file)
    say(f"Wrote {file}.")
