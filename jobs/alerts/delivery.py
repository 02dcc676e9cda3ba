"""Tell each target what it has not been told, and note what got through.

Nothing is queued. What is due is the difference between the committed alert log and the ledger,
so a crash at any point can repeat a message but not lose one.
"""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from jobs.alerts.messages import News, compose
from jobs.alerts.targets import check_target, send
from jobs.config import Config
from jobs.errors import UsageError
from jobs.terminal import complain, say
from store.repository.catalog import Catalog
from store.repository.ledger import DeliveryState, Ledger
from store.repository.storage import private_file


def check_targets(config: Config) -> None:
    """Refuse to start with a target that could never be reached."""
    for name, url in config.alerts.targets.items():
        check_target(name, url)


def deliver(
    config: Config,
    catalog: Catalog,
    ledger: Ledger,
    *,
    troubles: Mapping[str, str] | None,
    run_failure: str | None,
) -> dict[str, str]:
    """Send at most one message to each target, update `ledger`, and return the failures.

    `troubles` is None after a failed run, which says nothing about single markets.
    """
    standing, withdrawn = catalog.alert_log(), catalog.alert_log(withdrawn=True)
    told_aside = _told_of_failure_aside(config.store)

    def update(name: str) -> str | None:
        told = ledger.told.setdefault(name, DeliveryState())
        told.run_failing |= name in told_aside
        troubled = told.troubled_markets if troubles is None else set(troubles)
        ended = told.troubled_markets - troubled
        news = News(
            alerts=[a for a in standing if name in a.targets and a.id not in told.alerts],
            corrections=[alert for alert in withdrawn if alert.id in told.alerts],
            troubles={
                m: why for m, why in (troubles or {}).items() if m not in told.troubled_markets
            },
            recoveries=sorted(ended & catalog.markets.keys()),
            run_failure=None if told.run_failing else run_failure,
            run_recovered=told.run_failing and run_failure is None,
        )
        if news and (reason := send(name, config.alerts.targets[name], *compose(news, catalog))):
            return reason
        told.alerts |= {alert.id for alert in news.alerts}
        told.alerts -= {alert.id for alert in news.corrections}
        told.troubled_markets, told.run_failing = troubled, run_failure is not None
        return None

    names = list(config.alerts.targets)
    with ThreadPoolExecutor(8) as pool:
        reasons = dict(zip(names, pool.map(update, names), strict=True))
    return {name: reason for name, reason in reasons.items() if reason}


def send_test_messages(config: Config) -> bool:
    """Tell whether every target took a test message."""
    if not config.alerts.targets:
        raise UsageError("the config has no [alerts.targets] to test")
    check_targets(config)
    body = "This is a test. Changes of regime, corrections and failures will arrive here."
    failures = 0
    for name, url in config.alerts.targets.items():
        if reason := send(name, url, "glks: test message", body):
            complain(f"Target {name} failed: {reason}")
            failures += 1
        else:
            say(f"Target {name} took the test message.")
    return not failures


def tell_of_failure_aside(config: Config, failure: str, ledger: Ledger) -> None:
    """Report a failure when the store cannot record that it was reported. A local file does."""
    told = _told_of_failure_aside(config.store)
    told |= {name for name, knows in ledger.told.items() if knows.run_failing}
    title, body = compose(News(run_failure=failure), Catalog(settings=config.settings))
    for name, url in config.alerts.targets.items():
        if name not in told and send(name, url, title, body) is None:
            told.add(name)
    if told:
        with suppress(OSError):  # Then the notice repeats, which beats silence.
            path = private_file(config.store, ".told")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(sorted(told)))


def forget_failure_aside(config: Config) -> None:
    """Call once the ledger holds what the local file did."""
    with suppress(OSError, RuntimeError):
        private_file(config.store, ".told").unlink()


def _told_of_failure_aside(location: str) -> set[str]:
    try:
        return set(json.loads(private_file(location, ".told").read_text()))
    except (OSError, RuntimeError, ValueError):
        return set()
