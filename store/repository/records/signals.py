"""Signals: states of a market, such as its regime, whose changes are logged and sent to targets.

To add one, define it in `SIGNALS`, say how its states are assigned in `jobs/night/signals.py`, and
word it in `jobs/alerts/wording.py`. The models here are part of the store format.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from monitor.cube.schema import CELL_VARIABLES, ROUGHNESS_CHANGES, Roughness
from monitor.estimator.inference import STATES, State
from monitor.estimator.readings import Reading
from store.prices.records import Record

SignalName = Literal["regime", "warning", "roughness"]
SignalState = Literal[State, Roughness]

# A further figure of a price's regime, which is measured from the closes and is not in the cube.
# Earlier formats lack it, so readers ask `Evidence.scalings`.
SCALING = "scaling"


@dataclass(frozen=True)
class Signal:
    """What one signal is, in terms of the cube and the settings."""

    name: SignalName
    variable: str
    """The cube variable that holds its states."""
    figures: tuple[str, ...]
    """The numbers that are logged with a state, and published with it."""
    defined_by: tuple[str, ...]
    """The settings that redefine it, so that the past changes which they find are not news."""
    also_logged: tuple[str, ...] = ()
    states: Mapping[int, SignalState] = field(default_factory=lambda: STATES)
    """The word for each value of `variable`."""
    only_for_volatility: bool = False
    ends_are_news: bool = True
    """If not, a return to neutral is logged, but no one is told of it."""

    @property
    def has_columns(self) -> bool:
        """Whether it has a state for each window and reading, of which alerts watch one."""
        return self.variable in CELL_VARIABLES


REGIME = Signal(
    name="regime",
    variable="regime",
    figures=("hurst", "ci_low", "ci_high"),
    also_logged=("p_brownian", "quality"),
    defined_by=("rule", "alert_window", "alert_reading"),
)
WARNING = Signal(
    name="warning",
    variable="warning",
    figures=("prob_persistent", "prob_anti_persistent"),
    defined_by=("warn_at",),
)
ROUGHNESS = Signal(
    name="roughness",
    variable="roughness_change",
    figures=("hurst", "ci_low", "ci_high", "earlier_hurst"),
    also_logged=("quality",),
    defined_by=REGIME.defined_by,
    states=ROUGHNESS_CHANGES,
    only_for_volatility=True,
    ends_are_news=False,  # It ends by itself, as the earlier window catches up.
)
SIGNALS: dict[SignalName, Signal] = {signal.name: signal for signal in (REGIME, WARNING, ROUGHNESS)}


class SignalValue(Record):
    """A signal's state on one day, with the figures behind it."""

    date: date
    state: SignalState
    figures: dict[str, float]


class Onset(Record):
    earliest: date
    likely: date
    latest: date


class LogEntry(SignalValue):
    """A change of a signal. Targets are told of it, unless it is `historical`."""

    signal: SignalName
    column: tuple[int, Reading] | None = None  # The window and reading, if the signal has them.
    market: str
    previous: SignalState
    onset: Onset | None = None
    historical: bool = True
    withdrawn: bool = False

    @property
    def is_silent(self) -> bool:
        """Whether it is the end of a signal of which only the start is news."""
        return self.state == "neutral" and not SIGNALS[self.signal].ends_are_news

    @property
    def id(self) -> str:
        # Users keep ids, and a regime's has never included the signal's name.
        names = () if self.signal == REGIME.name else (self.signal,)
        parts = (self.date, *names, *(self.column or ()), self.state, self.market)
        return hashlib.sha256("|".join(map(str, parts)).encode()).hexdigest()[:16]


class Baseline(Record):
    """The state that a first backfill or new settings gave a market. No alert is sent for it."""

    run: str
    state: SignalState
    through: date | None = None  # The day of the last change that it covers.
    superseded: SignalState | None = None  # The state until then, if the market had one.


class Track(Record):
    """One signal of one market."""

    latest: SignalValue | None = None
    log: tuple[LogEntry, ...] = ()
    baseline: Baseline | None = None

    @property
    def state(self) -> SignalState:
        return self.latest.state if self.latest else "neutral"

    def standing(self, watched: tuple[int, Reading]) -> list[LogEntry]:
        """Return the changes that led to `state` in the watched column, oldest first."""
        return [e for e in self.log if not e.withdrawn and e.column in (None, watched)]

    def last_change(self, watched: tuple[int, Reading]) -> LogEntry | None:
        """Return the change with which `state` began, or None if it has never changed."""
        standing = self.standing(watched) if self.latest else []
        return standing[-1] if standing else None
