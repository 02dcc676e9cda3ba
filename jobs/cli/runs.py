"""`glks runs`: list the runs and repairs that the store keeps."""

from __future__ import annotations

from dataclasses import asdict

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.terminal import print_json, print_table, say


@command("runs")
def runs(
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """List the runs and repairs that the store keeps, newest first."""
    from jobs.views.runs import kept_runs

    kept = kept_runs(load_for_reading(config, store).store)
    if as_json:
        print_json([asdict(run) for run in kept])
    elif kept:
        rows = ([run.id, run.night, run.action, run.outcome, run.summary] for run in kept)
        print_table(["id", "night", "action", "outcome", "what"], rows, wrap_last=True)
    else:
        say("No run yet. Start one with `glks run`.")
