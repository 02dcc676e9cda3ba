"""Where each market stands, what the last run did, and the alert log."""

from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Any

from rich.text import Text

from jobs.config import Config
from jobs.health import has_gone_stale
from jobs.messages import counted, describe_alert
from jobs.nightly import Outcome
from jobs.terminal import print_json, print_table, say
from monitor.inference import shown_state
from monitor.schema import LEVEL, Quality
from store.ledger import Run, read_ledger
from store.records import Alert, Catalog, Market
from store.repository import find_repository, storage_errors

MOST_HELD_SHOWN = 5
ALERT_KEYS = (
    "id",
    "market",
    "date",
    "window",
    "reading",
    "previous",
    "regime",
    "hurst",
    "ci_low",
    "ci_high",
    "historical",
)

_STYLES = {"persistent": "bold dark_orange", "anti-persistent": "bold dodger_blue1"}
_DOUBTS: dict[int | None, str] = {
    Quality.TOO_LITTLE_HISTORY: "too little history",
    Quality.UNCHANGED_CLOSES: "too many unchanged closes",
    Quality.SPANS_GAP: "window spans a gap",
    Quality.AT_GRID_EDGE: "H at the grid's edge",
}


@dataclass(frozen=True)
class MarketStatus:
    """A row of `glks status`. `date` is that of the latest estimate."""

    market: str
    kind: str
    window: int
    reading: str
    hurst: float | None
    ci_low: float | None
    ci_high: float | None
    regime: str | None
    since: date | None
    last_close: date | None
    date: date | None
    stale: bool
    doubt: str | None
    held: list[dict[str, Any]]
    error: str | None

    @property
    def notes(self) -> list[str]:
        stale = "stale" if self.last_close else "no prices"
        held = self.held and f"{len(self.held)} held"
        return [n for n in (self.error and "failed", self.stale and stale, held, self.doubt) if n]


def read_standing(config: Config) -> tuple[Catalog, Run | None]:
    """Return the catalog and the last run. A store that does not exist yet is an empty one."""
    repository, empty = find_repository(config.store), Catalog(settings=config.settings)
    if repository is None:
        return empty, None
    with storage_errors(config.store, "read"):
        return repository.catalog() or empty, next(reversed(read_ledger(repository).runs), None)


def market_statuses(
    config: Config, catalog: Catalog, last_run: Run | None, now: datetime
) -> list[MarketStatus]:
    statuses = []
    for name in sorted({*catalog.markets, *config.markets}):
        stored = name in catalog.markets
        market = catalog.markets[name] if stored else Market(row=-1, kind=config.markets[name].kind)
        latest = market.latest
        statuses.append(
            MarketStatus(
                market=name,
                kind=market.kind,
                window=catalog.settings.alert_window,
                reading=catalog.settings.alert_reading,
                date=latest.date if latest else None,
                hurst=latest.hurst if latest else None,
                ci_low=latest.ci_low if latest else None,
                ci_high=latest.ci_high if latest else None,
                regime=latest.regime if latest else None,
                since=catalog.regime_since(name) if latest else None,
                last_close=market.last_close,
                stale=has_gone_stale(name, market, config, now),
                doubt=_DOUBTS.get(market.last_quality),
                held=[{"date": close.day, "reason": close.reason} for close in market.held],
                error=last_run.failed_markets.get(name) if last_run else None,
            )
        )
    return statuses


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


def print_held(name: str, market: Market | None) -> None:
    held = market.held if market else ()
    say(*(f"{name}: held back {close.day}: {close.reason}" for close in held[:MOST_HELD_SHOWN]))
    if len(held) > MOST_HELD_SHOWN:
        say(f"{name}: held back {len(held) - MOST_HELD_SHOWN} more; `glks status --json` lists all")


def print_live_alerts(before: Catalog, after: Catalog) -> None:
    for alert in after.live_alerts_since(before):
        say(describe_alert(alert, after.markets[alert.market].kind))


def print_night(outcome: Outcome) -> None:
    """Print what a run found. What went wrong is for `problems_of`."""
    print_live_alerts(outcome.before, outcome.after)
    for name, market in outcome.after.markets.items():
        print_held(name, market)
        if market.last_quality in (Quality.TOO_LITTLE_HISTORY, Quality.UNCHANGED_CLOSES):
            say(f"{name} has no estimate to alert on: {_DOUBTS[market.last_quality]}")
    failed = outcome.run.failed_markets
    say(*(f"{name} {trouble}" for name, trouble in outcome.troubles.items() if name not in failed))
    say(f"Run {summarise(outcome.run)}")


def summarise(run: Run) -> str:
    counts = [counted(run.new_closes, "new close"), f"{run.revised_closes:,} revised"]
    counts += [f"{counted(run.cells_computed, 'cell')} computed", counted(run.live_alerts, "alert")]
    return f"{run.id}: {run.outcome} in {run.seconds:.1f} s. {', '.join(counts)}."


def problems_of(run: Run) -> list[str]:
    problems = [f"Market {name} failed: {why}" for name, why in run.failed_markets.items()]
    problems += [
        f"Target {name} failed, and will be retried: {why}"
        for name, why in run.failed_targets.items()
    ]
    return problems + [f"Error: {error}" for error in run.errors]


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
