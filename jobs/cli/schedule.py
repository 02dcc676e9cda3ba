"""`glks schedule`: stay up, and start each night's run."""

from __future__ import annotations

import sys

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.errors import UsageError
from jobs.terminal import set_up_output


@command("schedule")
def schedule(config: flags.ConfigPath = DEFAULT_CONFIG) -> None:
    """Run once now, and then at every time in the schedule, until stopped."""
    from jobs.alerts.delivery import check_targets
    from jobs.nightly.outcome import report_lost_scheduled_run, report_refused_run
    from jobs.nightly.schedule import serve

    set_up_output(timestamps=True)
    try:
        loaded = load(config)
        check_targets(loaded.alerts.targets)
    # After a reboot nobody may be watching, so report it to the targets.
    except UsageError as error:
        report_refused_run(config, f"the scheduler could not start: {error}")
        raise
    # A process for each night, so that no cache or leak outlives it, and config edits take effect.
    # -P keeps a folder named jobs or store in the working directory from shadowing ours.
    serve(
        [sys.executable, "-P", "-m", "jobs", "run", "--config", str(config.absolute())],
        cron=loaded.schedule.cron,
        timezone=loaded.schedule.timezone,
        on_lost_run=lambda reason: report_lost_scheduled_run(loaded, reason),
    )
