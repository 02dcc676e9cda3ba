"""`glks check`: look for damage in the store."""

from __future__ import annotations

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.errors import ExitStatus
from jobs.terminal import complain, say
from jobs.text import counted


@command("check")
def check(config: flags.ConfigPath = DEFAULT_CONFIG, store: flags.StorePath = None) -> int:
    """Read all of the store, and recompute a sample of it. Exits with 1 on damage."""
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
