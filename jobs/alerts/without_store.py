"""Announce a failure that the store cannot record. A file on this machine records who was told."""

import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from jobs.alerts.delivery import deliver
from jobs.alerts.messages import Situation
from jobs.alerts.notices import queue_run_notice
from jobs.config import Config
from store.repository.backend.location import private_file
from store.repository.records.ledger import DeliveryState, Ledger
from store.repository.records.old_formats import upgrade_local_states
from store.repository.records.problems import THE_RUN, Problem


def notify_without_store(config: Config, failure: Problem, ledger: Ledger) -> None:
    """Send a failure to the targets, once. `ledger` is the store's, or empty if it was not read."""
    location, targets = config.store, config.alerts.targets
    states = _read(location)
    for name in targets.keys() - states.keys():
        told = (ledger.told.get(name) or DeliveryState()).problems_told.get(THE_RUN.label, [])
        states[name] = DeliveryState(problems_told={THE_RUN.label: told})

    def save() -> None:
        with suppress(OSError, RuntimeError):  # Then the notice repeats, which is better than none.
            path = private_file(location, ".told")
            path.parent.mkdir(parents=True, exist_ok=True)
            saved = {name: state.model_dump(mode="json") for name, state in states.items()}
            path.write_text(json.dumps(saved))

    deliver(Situation(config, datetime.now(UTC), failure), states, save)


def merge_local_state(locations: Iterable[str], ledger: Ledger) -> None:
    """Add to the ledger the failure notices, sent or still due, of runs that could not write it."""
    for location in locations:
        for name, local in _read(location).items():
            if state := ledger.told.get(name):
                for problem in local.problems_told.get(THE_RUN.label, ()):
                    state.learn(problem)
                for problem in local.problems_due.get(THE_RUN.label, ()):
                    queue_run_notice(state, problem)


def delete_local_state(locations: Iterable[str]) -> None:
    """Delete the files. Call it once the merged ledger has been written."""
    for location in locations:
        with suppress(OSError, RuntimeError):
            private_file(location, ".told").unlink()


def _read(location: str) -> dict[str, DeliveryState]:
    try:
        saved = upgrade_local_states(json.loads(private_file(location, ".told").read_text()))
        return {name: DeliveryState(**fields) for name, fields in saved.items()}
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError):
        return {}
