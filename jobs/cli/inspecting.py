"""Commands that look at the store itself: `runs` and `check`."""

from dataclasses import asdict

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, StorePath, command, load_for_reading
from jobs.errors import ExitStatus


@command("runs")
def runs(
    as_json: flags.Json = False, config: flags.ConfigPath = DEFAULT_CONFIG, store: StorePath = None
) -> None:
    """List the kept runs and repairs, newest first."""
    from jobs.terminal import print_json, print_table, say
    from jobs.views.runs import kept_runs

    kept = kept_runs(load_for_reading(config, store).store)
    if as_json:
        print_json([asdict(run) for run in kept])
    elif kept:
        rows = ([run.id, run.night, run.action, run.outcome, run.summary] for run in kept)
        print_table(["id", "night", "action", "outcome", "what"], rows, wrap_last=True)
    else:
        say("No run yet. Start one with `glks run`.")


@command("check")
def check(config: flags.ConfigPath = DEFAULT_CONFIG, store: StorePath = None) -> int:
    """Read all of the store, and recompute a sample of it. Exits with 1 on damage."""
    from jobs.terminal import complain, say
    from jobs.text import counted
    from store.repository.integrity import check_store
    from store.repository.storage import open_repository

    loaded = load_for_reading(config, store)
    found = check_store(open_repository(loaded.store), loaded.settings)
    complain(*(f"Damaged: {damage}" for damage in found.damage))
    verdict = "The store is damaged; restore it from a backup." if found.damage else "All is well."
    chunks, cells = counted(found.chunks, "chunk"), counted(found.cells, "cell")
    say(f"Read {chunks}, and recomputed {cells}. {verdict}")
    if found.chunks and not (found.cells or found.damage):
        say("An earlier version computed this cube, so it can be compared only after a run.")
    return ExitStatus.FAILED if found.damage else ExitStatus.DONE
