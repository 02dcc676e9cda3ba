"""Print where each market stands, and the alert log."""

from dataclasses import asdict
from datetime import datetime

from rich.text import Text

from jobs.cli.outcome import print_held, problems_of, summarise
from jobs.config import Config
from jobs.terminal import print_json, print_table, say
from jobs.views.status import ALERT_KEYS, MarketStatus, market_statuses, read_standing
from monitor.cube.schema import LEVEL
from monitor.estimator.inference import shown_state
from store.repository.catalog import Alert, Catalog

_STYLES = {"persistent": "bold dark_orange", "anti-persistent": "bold dodger_blue1"}


def print_status(config: Config, now: datetime, *, as_json: bool = False) -> None:
    catalog, last_run = read_standing(config)
    statuses = market_statuses(config, catalog, last_run, now)
    if as_json:
        run = last_run.model_dump(mode="json", exclude={"snapshot"}) if last_run else None
        print_json({"markets": [asdict(status) for status in statuses], "last_run": run})
        return
    settings = catalog.settings
    say(f"{settings.alert_window}-day window, {settings.alert_reading} reading", "")
    headers = ["market", "H", f"{LEVEL:.0%} interval", "regime", "since", "last close", "notes"]
    print_table(headers, map(_status_row, statuses))
    say("")
    for status in statuses:
        if status.date and status.date != status.last_close:
            say(f"{status.market}: its last estimate is of {status.date}.")
        print_held(status.market, catalog.markets.get(status.market))
    if last_run is None:
        say("No run yet. Start one with `glks run`.")
        return
    say(f"Last run {summarise(last_run)}", *problems_of(last_run))


def _status_row(status: MarketStatus) -> list[str | Text]:
    numbers: list[str | Text] = ["-"] * 3
    if status.regime:
        interval = f"{status.ci_low:.3f} to {status.ci_high:.3f}"
        numbers = [f"{status.hurst:.3f}", interval, _regime(status.regime, status.kind)]
    since = str(status.since or ("the start" if status.regime else "-"))
    return [status.market, *numbers, since, str(status.last_close or "-"), ", ".join(status.notes)]


def _regime(regime: str, kind: str) -> Text:
    return Text(shown_state(regime, kind), _STYLES.get(regime, ""))


def print_alerts(alerts: list[Alert], catalog: Catalog, *, as_json: bool = False) -> None:
    if as_json:
        print_json([{key: getattr(alert, key) for key in ALERT_KEYS} for alert in alerts])
        return
    if not alerts:
        say("No regime changes.")
        return
    rows: list[list[str | Text]] = [
        [
            str(alert.date),
            alert.market,
            _regime(alert.previous, catalog.markets[alert.market].kind),
            _regime(alert.regime, catalog.markets[alert.market].kind),
            f"{alert.hurst:.3f}",
            f"{alert.ci_low:.3f} to {alert.ci_high:.3f}",
            f"{alert.window} {alert.reading}",
            "historical" if alert.historical else "live",
        ]
        for alert in alerts
    ]
    print_table(
        ["date", "market", "from", "to", "H", f"{LEVEL:.0%} interval", "window", "found"], rows
    )
