"""Catalogs and configs written by hand, for tests that need no store. Days are of January 2024."""

from datetime import date

from jobs.config import Config
from store.repository.records.catalog import Catalog, Labels, Market
from store.repository.records.signals import LogEntry, Track

UP, DOWN, NEUTRAL = "persistent", "anti-persistent", "neutral"


def january(day):
    return date(2024, 1, day)


def change(day, state, *, live=False, withdrawn=False, window=252, hurst=0.5):
    return LogEntry(
        signal="regime",
        column=(window, "robust"),
        market="A",
        date=january(day),
        previous=UP if state == NEUTRAL else NEUTRAL,
        state=state,
        figures={"hurst": hurst, "ci_low": 0.4, "ci_high": 0.6, "quality": 0},
        historical=not live,
        withdrawn=withdrawn,
    )


def market(*alerts, key="a", labels=None, baseline=None, **fields):
    """A market whose regime is that of its last standing alert."""
    standing = [change(1, NEUTRAL), *(alert for alert in alerts if not alert.withdrawn)]
    track = Track(latest=fields.pop("latest", standing[-1]), log=alerts, baseline=baseline)
    fields = {"closes": 500, "last_close": january(31), "signals": {"regime": track}} | fields
    return Market(row=0, kind="price", key=key, labels=Labels(**labels or {}), **fields)


def config(route=None, **keys):
    """A config with the one target `desk`."""
    alerts = {"targets": {"desk": "json://127.0.0.1"}, "routes": {"desk": route or {}}}
    return Config.model_validate({"store": "data", "windows": [252], "alerts": alerts} | keys)


def catalog(**markets):
    return Catalog(settings=config().settings).model_copy(update={"markets": markets})
