"""`glks check`: look for damage in the store."""

from __future__ import annotations

from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.errors import ExitStatus
from jobs.terminal import complain, say
from jobs.text import counted


@command("check")
def check(
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
    restore: Annotated[
        bool,
        typer.Option(
            "--restore-ledger",
            help="First replace a lost or damaged ledger by its newest readable copy.",
        ),
    ] = False,
    mend_clock: Annotated[
        bool,
        typer.Option(
            "--mend-clock",
            help="First give the present time to changes that a fast clock dated in the future.",
        ),
    ] = False,
) -> int:
    """Read all of the store, and recompute a sample of it. Exits with 1 on damage."""
    from store.repository.backend.failures import ahead_of_clock
    from store.repository.backend.repository import open_repository
    from store.repository.integrity import check_store
    from store.repository.redating import redate

    loaded = load_for_reading(config, store)
    open_repository(loaded.store)  # Or a repair would create the store.
    if mend_clock:
        say(f"Gave the present time to {counted(redate(loaded.store), 'commit')} from the future.")
    if restore:
        _restore_ledger(loaded.store)
    found = check_store(open_repository(loaded.store), loaded.settings)
    complain(*(f"Damaged: {damage}" for damage in found.damage))
    if found.only_ledger:
        verdict = "Only the ledger is damaged; mend it with `glks check --restore-ledger`."
    elif found.damage:
        verdict = "The store is damaged; restore it from a backup."
    elif found.dated_ahead:
        verdict = f"Nothing is damaged, but {ahead_of_clock(loaded.store, found.dated_ahead)}."
    else:
        verdict = "All is well."
    chunks, cells = counted(found.chunks, "chunk"), counted(found.cells, "cell")
    say(f"Read {chunks}, and recomputed {cells}. {verdict}")
    if found.chunks and not (found.cells or found.damage):
        say("An earlier version computed this cube, so it can be compared only after a run.")
    return ExitStatus.FAILED if found.damage or found.dated_ahead else ExitStatus.DONE


def _restore_ledger(location: str) -> None:
    from store.repository.backend.repository import sole_writer
    from store.repository.integrity import restore_ledger

    with sole_writer(location) as repository:
        written = restore_ledger(repository)
    if written:
        say(
            f"Restored the ledger of {written:%Y-%m-%d %H:%M} UTC. "
            "A message that was sent after that will be sent again."
        )
    else:
        say(
            "No copy of the ledger could be read, so an empty one was started. "
            "A message that was still due will not be sent; `glks alerts` lists the changes."
        )
