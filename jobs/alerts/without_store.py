"""Announce a failure that the store cannot record. A file on this machine notes who was told."""

import json
from collections.abc import Iterable
from contextlib import suppress

from jobs.alerts.delivery import deliver
from jobs.alerts.messages import Situation
from jobs.config import Config
from store.repository.ledger import DeliveryState, Ledger
from store.repository.location import private_file

_FAILURE_FIELDS = {"run_failing", "run_failure", "unsent_notices"}


def notify_without_store(config: Config, failure: str, ledger: Ledger) -> None:
    """`ledger` is as much of the store's as could be read."""
    location, targets = config.store, config.alerts.targets
    states = _read(location)
    for name in targets.keys() - states.keys():
        known = ledger.told.get(name) or DeliveryState()
        states[name] = DeliveryState(run_failing=known.run_failing, run_failure=known.run_failure)

    def save() -> None:
        with suppress(OSError, RuntimeError):  # Then the notice repeats, which beats silence.
            path = private_file(location, ".told")
            path.parent.mkdir(parents=True, exist_ok=True)
            noted = {
                name: state.model_dump(include=_FAILURE_FIELDS) for name, state in states.items()
            }
            path.write_text(json.dumps(noted))

    deliver(Situation(config, failure), states, save)


def merge_local_state(locations: Iterable[str], ledger: Ledger) -> None:
    for location in locations:
        for name, aside in _read(location).items():
            if state := ledger.told.get(name):
                state.run_failing, state.run_failure = aside.run_failing, aside.run_failure
                state.unsent_notices = list(
                    dict.fromkeys(state.unsent_notices + aside.unsent_notices)
                )


def delete_local_state(locations: Iterable[str]) -> None:
    """Call once the ledger holds what the files did."""
    for location in locations:
        with suppress(OSError, RuntimeError):
            private_file(location, ".told").unlink()


def _read(location: str) -> dict[str, DeliveryState]:
    try:
        noted = json.loads(private_file(location, ".told").read_text())
        if isinstance(noted, list):  # The first release noted only the names.
            return {name: DeliveryState(run_failing=True) for name in noted}
        return {name: DeliveryState(**fields) for name, fields in noted.items()}
    except (OSError, RuntimeError, ValueError):
        return {}
