"""The words of alerts, corrections and notices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jobs.text import counted, inert
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import shown_state
from store.repository.catalog import Alert, Catalog

MOST_NOTICES = 50

_MEANINGS = {
    ("price", "persistent"): "price moves have tended to continue, more than in a random walk",
    ("price", "anti-persistent"): "price moves have tended to reverse, more than in a random walk",
    ("price", "neutral"): "prices can no longer be told from a random walk",
    ("volatility", "persistent"): "changes in volatility have tended to continue",
    ("volatility", "anti-persistent"): "changes in volatility have tended to reverse quickly",
    ("volatility", "neutral"): "volatility can no longer be told from a random walk",
}
_DOUBTS = {
    Quality.SPANS_GAP: " Treat it with care: the window spans a gap of over 30 days.",
    Quality.AT_GRID_EDGE: " Treat it with care: H is at the edge of its range.",
}


@dataclass(frozen=True)
class News:
    """All that one target has not been told."""

    alerts: Sequence[Alert] = ()
    corrections: Sequence[Alert] = ()
    troubles: Mapping[str, str] = field(default_factory=dict)
    recoveries: Sequence[str] = ()
    run_failure: str | None = None
    run_recovered: bool = False

    def __bool__(self) -> bool:
        return any(vars(self).values())


def describe_alert(alert: Alert, kind: str) -> str:
    return (
        f"{alert.market} {_change(alert, kind)}. H = {alert.hurst:.3f}, {LEVEL:.0%} interval "
        f"{alert.ci_low:.3f} to {alert.ci_high:.3f} ({alert.window}-day window, {alert.reading} "
        f"reading). Over those {alert.window} trading days, {_MEANINGS[kind, alert.regime]}."
        f"{_DOUBTS.get(Quality(alert.quality), '')} Alert id {alert.id}."
    )


def _change(alert: Alert, kind: str) -> str:
    previous, regime = shown_state(alert.previous, kind), shown_state(alert.regime, kind)
    return f"went from {previous} to {regime} on {alert.date}"


def _describe_correction(alert: Alert, catalog: Catalog) -> str:
    market = catalog.markets[alert.market]
    standing = "It now has no estimate."
    if market.latest:
        since = catalog.regime_since(alert.market)
        regime = shown_state(market.latest.regime, market.kind)
        standing = f"It is now {regime}" + (f", since {since}." if since else ".")
    return (
        f"Correction: alert {alert.id}, that {alert.market} {_change(alert, market.kind)}, is "
        f"withdrawn after a revision of its prices. {standing}"
    )


def compose(news: News, catalog: Catalog) -> tuple[str, str]:
    """Return the title and body of the one message that carries all of `news`."""
    kinds = {name: market.kind for name, market in catalog.markets.items()}
    paragraphs = [describe_alert(alert, kinds[alert.market]) for alert in news.alerts]
    paragraphs += [_describe_correction(alert, catalog) for alert in news.corrections]
    if news.run_failure:
        paragraphs.append(f"The run failed, so silence may not mean no change: {news.run_failure}")
    if news.run_recovered:
        paragraphs.append("The monitor has recovered: the latest run succeeded.")
    notices = [f"{name} {trouble}" for name, trouble in news.troubles.items()]
    notices += [f"{name} has recovered, and is up to date again." for name in news.recoveries]
    paragraphs += notices[:MOST_NOTICES]
    if len(notices) > MOST_NOTICES:
        paragraphs.append(f"And {len(notices) - MOST_NOTICES} more markets: see `glks status`.")
    return inert(f"glks: {_headline(news, kinds)}"), "\n\n".join(map(inert, paragraphs))


def _headline(news: News, kinds: Mapping[str, str]) -> str:
    parts = []
    if len(news.alerts) == 1:
        alert = news.alerts[0]
        parts.append(f"{alert.market} is now {shown_state(alert.regime, kinds[alert.market])}")
    elif news.alerts:
        parts.append(f"{len(news.alerts)} regime changes")
    if news.corrections:
        parts.append(counted(len(news.corrections), "correction"))
    if news.run_failure:
        parts.append("the run failed")
    if news.troubles:
        parts.append(f"{counted(len(news.troubles), 'market')} not updated")
    if news.recoveries or news.run_recovered:
        parts.append("recovered")
    return ", ".join(parts)
