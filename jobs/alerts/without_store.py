"""Announce a failure that the store cannot record. A file on this machine records who was told."""

import json
from collections.abc import Iterable
from contextlib import suppress

from jobs.alerts.delivery import deliver
from jobs.alerts.messages import Situation
from jobs.config import Config
from store.repository.backend.location import private_file
from store.repository.records.ledger import DeliveryState, Ledger

_FAILURE_FIELDS = {"run_failing", "run_failure", "unsent_notices"}


def notify_without_store(config: Config, failure: str, ledger: Ledger) -> None:
    """Send a failure to the targets, once. `ledger` is the store's, or empty if it was not read."""
    location, targets = config.store, config.alerts.targets
    states = _read(location)
    for name in targets.keys() - states.keys():
        known = ledger.told.get(name) or DeliveryState()
        # A notice that is still queued may exist only in memory, so it does not count as sent.
        was_told = known.run_failing and not known.unsent_notices
        states[name] = DeliveryState(run_failing=was_told, run_failure=known.run_failure)

    def save() -> None:
        with suppress(OSError, RuntimeError):  # Then the notice repeats, which is better than none.
            path = private_file(location, ".told")
            path.parent.mkdir(parents=True, exist_ok=True)
            saved = {
                name: state.model_dump(include=_FAILURE_FIELDS) for name, state in states.items()
            }
            path.write_text(json.dumps(saved))

    deliver(Situation(config, failure), states, save)


def merge_local_state(locations: Iterable[str], ledger: Ledger) -> None:
    """Add to the ledger the failure notices, sent or still due, of runs that could not write it."""
    for location in locations:
        for name, local in _read(location).items():
            if state := ledger.told.get(name):
                state.run_failing, state.run_failure = local.run_failing, local.run_failure
                state.unsent_notices = list(
                    dict.fromkeys(state.unsent_notices + local.unsent_notices)
                )


def delete_local_state(locations: Iterable[str]) -> None:
    """Delete the files. Call it once the merged ledger has been written."""
    for location in locations:
        with suppress(OSError, RuntimeError):
            private_file(location, ".told").unlink()


def _read(location: str) -> dict[str, DeliveryState]:
    try:
        saved = json.loads(private_file(location, ".told").read_text())
        if isinstance(saved, list):  # The first release saved only the names.
            return {name: DeliveryState(run_failing=True) for name in saved}
        return {name: DeliveryState(**fields) for name, fields in saved.items()}
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError):
        return {}
