"""What a store knows besides its arrays. These models are part of the store format."""

import hashlib
from datetime import date
from enum import StrEnum
from typing import Literal

from pydantic import BaseModel, ConfigDict

from monitor.cube.regimes import RegimeRule
from monitor.estimator.inference import State
from monitor.estimator.procedure import Reading

MarketKind = Literal["price", "volatility"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Settings(Record):
    """All that the cube and the alert log depend on, besides the prices."""

    windows: tuple[int, ...]
    rule: RegimeRule
    alert_window: int
    alert_reading: Reading
    method_version: int


class Suspicion(StrEnum):
    JUMP = "jump"
    NOT_POSITIVE = "not-positive"
    FUTURE = "future"
    CONFLICT = "conflict"


class Held(Record):
    """A close that the checks kept out of the cube. Only a conflict has several values."""

    day: date
    values: tuple[float, ...]
    suspicion: Suspicion
    previous: float | None = None

    @property
    def reason(self) -> str:
        shown = " and ".join(f"{value:.10g}" for value in self.values)
        match self.suspicion:
            case Suspicion.JUMP:
                size = (
                    "over 5 times" if self.values[0] > (self.previous or 0) else "under a fifth of"
                )
                return f"{shown} is {size} the last accepted close, {self.previous:.10g}"
            case Suspicion.NOT_POSITIVE:
                return f"{shown} is {'non-positive' if self.values[0] <= 0 else 'infinite'}"
            case Suspicion.FUTURE:
                return f"{shown} was dated in the future"
            case Suspicion.CONFLICT:
                return f"different closes for one day: {shown}"


class Cell(Record):
    """The headline numbers of one cell of the cube."""

    date: date
    regime: State
    hurst: float
    ci_low: float
    ci_high: float
    quality: int


class Alert(Cell):
    """A change of regime. `targets` are those that were configured when it was found live."""

    market: str
    window: int
    reading: Reading
    previous: State
    historical: bool = True
    targets: tuple[str, ...] = ()
    withdrawn: bool = False

    @property
    def id(self) -> str:
        key = f"{self.date}|{self.window}|{self.reading}|{self.regime}|{self.market}"
        return hashlib.sha256(key.encode()).hexdigest()[:16]


class Fingerprint(Record):
    """The source last read, and for a file a digest of its rows up to `through`."""

    source: str
    through: date | None = None
    digest: str = ""


class Market(Record):
    row: int
    kind: MarketKind
    first_close: date | None = None
    last_close: date | None = None
    closes: int = 0
    held: tuple[Held, ...] = ()
    released: dict[date, float] = {}
    seen: Fingerprint | None = None
    # These three describe the window and reading that alerts watch.
    latest: Cell | None = None
    last_quality: int | None = None
    alerts: tuple[Alert, ...] = ()


class Catalog(BaseModel):
    """Committed together with the cube, so the two always agree."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    settings: Settings
    markets: dict[str, Market] = {}

    def alert_log(self, *, withdrawn: bool = False) -> list[Alert]:
        """Return the alerts that stand, oldest first, or else those that a revision undid."""
        alerts = (alert for market in self.markets.values() for alert in market.alerts)
        chosen = (alert for alert in alerts if alert.withdrawn == withdrawn)
        return sorted(chosen, key=lambda alert: (alert.date, alert.market, alert.window))

    def live_alerts_since(self, earlier: "Catalog") -> list[Alert]:
        known = {alert.id for alert in earlier.alert_log()}
        return [alert for alert in self.alert_log() if not (alert.historical or alert.id in known)]

    def regime_since(self, name: str) -> date | None:
        """Return the day on which a market's regime began, or None if it has never changed."""
        watched = self.settings.alert_window, self.settings.alert_reading
        alerts = (alert for alert in self.markets[name].alerts if not alert.withdrawn)
        return max((a.date for a in alerts if (a.window, a.reading) == watched), default=None)
