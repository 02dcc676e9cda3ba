"""Carry a market's signals forward over new cells, and log their changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jobs.night.signal_log import LogUpdate
from monitor.cube.regimes import (
    confirm_states,
    one_window_earlier,
    regime_changes,
    regime_z,
    roughness_z,
)
from monitor.cube.scaling import scaling_ratio
from monitor.cube.schema import NO_STATE, WARNING_VARIABLES, Cells, Quality
from monitor.cube.warnings import assign_warnings, find_onsets
from monitor.distortions import frozen_closes
from monitor.kernels.compiled import Integers
from store.prices.closes import Closes, date_of, day_of
from store.prices.records import updated
from store.prices.smoothness import judge_smoothness
from store.repository.arrays.zarr_arrays import as_written
from store.repository.block import Block
from store.repository.records.catalog import (
    Market,
    Settings,
)
from store.repository.records.signals import (
    REGIME,
    ROUGHNESS,
    SCALING,
    SIGNALS,
    WARNING,
    LogEntry,
    Onset,
    Signal,
    SignalName,
    SignalValue,
    Track,
)

# A market without an estimate that gains more closes than this at once is getting its history.
# Up to a year may be a young market's catch-up after runs were missed, and that is news.
MOST_CLOSES_AS_NEWS = 252

_SIDES = {word: side for signal in SIGNALS.values() for side, word in signal.states.items()}


@dataclass(frozen=True)
class Following:
    """A market whose cells are new from day `since` on, and how things stood before this run.

    `closes` begins early enough to hold the longest window that ends on that day.
    """

    name: str
    market: Market
    before: Market
    closes: Closes
    since: int
    block: Block
    settings: Settings
    old_settings: Settings
    run: str

    def is_first_backfill(self, signal: Signal) -> bool:
        """Return whether the market has just got its history, so that none of it is news.

        That includes history that a bad first close held back, and the rest of a file that was
        first seen in part. A young market that gains a few closes each night is not backfilled.
        """
        before = self.before
        if not before.closes or before.starts_badly:
            return True
        # Warnings begin long before estimates do. A target that heard of one must hear of its end.
        has_had_news = not all(e.historical or e.withdrawn for e in before.track(signal).log)
        had_estimate = before.latest is not None or before.lost_estimate
        gained = self.market.closes - before.closes
        return not (had_estimate or has_had_news) and gained > MOST_CLOSES_AS_NEWS

    def evaluated_through(self, signal: Signal) -> date | None:
        """Return the day after which a change is news, or None if all of them are history."""
        last, weighting = self.before.last_close, self.market.weighting
        if self.is_first_backfill(signal):
            return None
        if weighting and weighting.differs_from(self.before.weighting):
            # The old weights may have waited for a stale leg, which the new ones do not have.
            return max(filter(None, [last, weighting.history_through]), default=None)
        return last

    def redefines(self, signal: Signal) -> bool:
        """Return whether a signal's past is new: a backfill, upgrade, settings, kind or weights."""
        old, new = vars(self.old_settings), vars(self.settings)
        settings_differ = any(
            old[key] != new[key] for key in ("method_version", *signal.defined_by)
        )
        is_other_kind = self.before.kind != self.market.kind
        is_new = signal.name not in self.before.signals or self.is_first_backfill(signal)
        return (
            settings_differ or is_other_kind or is_new or self.market.has_other_weights(self.before)
        )

    def still_latest(self, signal: Signal) -> SignalValue | None:
        """Return the signal's latest value in the catalog, unless the new cells replace its day."""
        latest = self.market.track(signal).latest
        return latest if latest and day_of(latest.date) < self.since else None

    def measured_on(self, day: int) -> dict[str, float]:
        """Return the scaling of a price's watched window that ends on `day`, if it is at hand."""
        closes = self.closes.through(day).values[-self.settings.alert_window :]
        if self.market.kind != "price" or len(closes) < self.settings.alert_window:
            return {}
        return {SCALING: as_written(np.float32(scaling_ratio(np.diff(np.log(closes)))))}

    def days_back(self, day: int, earlier: int) -> tuple[Integers, int]:
        """Return the market's days from `earlier` closes before `day` on, and where `day` is."""
        closes = self.closes
        if closes.days.searchsorted(day) < earlier and len(closes) < self.market.closes:
            closes = self.block.closes(self.market, day, earlier)
        start = int(closes.days.searchsorted(day))
        return closes.days[max(0, start - earlier) :], min(start, earlier)

    def read(self, days: Integers, names: Sequence[str]) -> Cells:
        return self.block.read(self.market.row, days, names)


class Assigned(NamedTuple):
    """A signal's states and figures on some days. Those from position `start` on are new."""

    days: Integers
    cells: Cells
    start: int


def follow_signals(following: Following) -> Market:
    """Store each signal's states from day `since` on, and return the market with its new logs."""
    signals = [signal for signal in SIGNALS.values() if following.market.has(signal)]
    assigned = {signal.name: _ASSIGNERS[signal.name](following) for signal in signals}
    tracks = {name: _follow(SIGNALS[name], following, own) for name, own in assigned.items()}
    findings = judge_smoothness(following.market, following.closes)
    market = updated(following.market, signals=tracks, findings=findings)
    return _with_state_of_estimate(market, following, assigned[REGIME.name].cells["quality"])


def _follow(signal: Signal, following: Following, assigned: Assigned) -> Track:
    """Return a signal's track with the changes among its new states."""
    days, cells, start = assigned
    states, before = cells[signal.variable], following.before
    column = following.settings.watched if signal.has_columns else None

    def value_at(position: int) -> SignalValue:
        names = (*signal.figures, *signal.also_logged)
        figures = {name: as_written(cells[name][position]) for name in names}
        if signal is REGIME:
            figures |= following.measured_on(days[position])
        return SignalValue(
            date=date_of(days[position]), state=signal.states[states[position]], figures=figures
        )

    latest = following.still_latest(signal)
    previous = _state_before(states[:start], latest)
    changes = _changes(states[start:], previous)
    found = [
        LogEntry(
            signal=signal.name,
            column=column,
            market=following.name,
            previous=signal.states[old],
            **vars(value_at(start + position)),
        )
        for position, old in changes
    ]
    update = LogUpdate(
        column=column,
        since=date_of(following.since),
        evaluated_through=following.evaluated_through(signal),
        state_before=before.track(signal).state,
        redefined=following.redefines(signal),
    )
    track = following.market.track(signal)
    # Volatility is rough from its first day, so an onset would only date its first estimates.
    if following.market.kind == "price":
        found = _with_onsets(found, following.closes)
    log, baseline = update.apply(track.log, found), track.baseline
    if update.redefined:
        baseline = update.baseline(log, following.run, had_closes=before.closes > 0)
    if len(known := np.flatnonzero(states != NO_STATE)):
        latest = value_at(known[-1])
    return Track(latest=latest, log=log, baseline=baseline)


def _changes(states: NDArray[np.int8], previous: int) -> list[tuple[int, int]]:
    """Return the position and the old state of each change, after the state `previous`."""
    if (states == previous).all():  # As on most nights.
        return []
    changes = regime_changes(np.append(np.int8(previous), states))
    return [(position - 1, old) for position, old, _ in changes if position > 0]


def _state_before(earlier: NDArray[np.int8], latest: SignalValue | None) -> int:
    """Return the last of the `earlier` states, or else the one that the catalog has."""
    if len(known := earlier[earlier != NO_STATE]):
        return int(known[-1])
    return _SIDES[latest.state] if latest else 0


def _with_state_of_estimate(market: Market, following: Following, quality: NDArray[Any]) -> Market:
    """Note whether the market is frozen or has lost its estimate, and the estimate's caveat."""
    before, closes, latest = following.before, following.closes, market.latest
    had_estimate = (before.latest or before.lost_estimate) and not following.redefines(REGIME)
    has_estimate_now = latest and latest.date == market.last_close
    last_quality, last_unfrozen = int(quality[-1]) if len(quality) else None, None
    if last_quality == Quality.FROZEN_CLOSE:
        last_unfrozen = date_of(closes.days[~frozen_closes(np.log(closes.values))][-1])
    # The caveat stays if no close of the latest estimate's window has changed.
    is_unchanged = latest and latest == following.still_latest(REGIME)
    window = following.settings.alert_window
    return updated(
        market,
        last_quality=last_quality,
        last_unfrozen=last_unfrozen,
        lost_estimate=bool(latest or had_estimate) and not has_estimate_now,
        caveat=market.caveat if is_unchanged else market.find_caveat(closes, window),
    )


def _assign_by_rule(
    signal: Signal, read: Callable[[Following, Integers], Cells], following: Following
) -> Assigned:
    """Store the states that the regime rule gives in all columns, and return the watched ones.

    `read` gives, for some days, the signal's stored states, its figures, its `z` and `quality`.
    """
    settings, market = following.settings, following.market
    column = (
        settings.windows.index(settings.alert_window),
        settings.readings.index(settings.alert_reading),
    )
    confirm_days = settings.rule.confirm_days
    latest_is_outdated = following.still_latest(signal) is not market.track(signal).latest

    def is_enough(cells: Cells, start: int) -> bool:
        """Each column that goes on needs `confirm_days` earlier z values, if it can have them."""
        has_z = ~np.isnan(cells["z"])
        if has_z.all():
            return True
        goes_on = np.array(has_z[start:].any(axis=0))
        goes_on[column] |= latest_is_outdated
        goes_on &= cells["quality"][0] != Quality.TOO_LITTLE_HISTORY
        return bool((has_z[:start].sum(axis=0)[goes_on] >= confirm_days).all())

    days, cells, start = _read_back(following, confirm_days, partial(read, following), is_enough)
    states = cells[signal.variable]
    confirm_states(cells["z"], states, settings.rule, start)
    following.block.write(market.row, days[start:], {signal.variable: states[start:]})
    return Assigned(days, {name: values[:, *column] for name, values in cells.items()}, start)


def _read_for_regimes(following: Following, days: Integers) -> Cells:
    cells = following.read(days, (*REGIME.figures, *REGIME.also_logged, "se", REGIME.variable))
    return cells | {"z": regime_z(cells)}


def _read_for_roughness(following: Following, days: Integers) -> Cells:
    cells = following.read(days, ("hurst", "ci_low", "ci_high", "quality", ROUGHNESS.variable))
    if following.market.kind != "volatility" or not len(days):  # Its kind may have changed.
        return cells | {"z": np.full(cells["hurst"].shape, np.nan)}
    windows = following.settings.windows
    reached, start = following.days_back(int(days[0]), max(windows))
    estimates = following.read(reached, ("hurst", "se"))
    earlier, z = one_window_earlier(estimates["hurst"], windows), roughness_z(estimates, windows)
    return cells | {"earlier_hurst": earlier[start:], "z": z[start:]}


def _assign_warnings(following: Following) -> Assigned:
    """Store the early warnings, and return them."""
    market, latest = following.market, following.still_latest(WARNING)

    def is_enough(cells: Cells, start: int) -> bool:
        """The warning that stood before `since` must be known, from the catalog or a cell."""
        is_in_catalog = latest is market.track(WARNING).latest
        return is_in_catalog or (cells["warning"][:start] != NO_STATE).any()

    read = partial(following.read, names=WARNING_VARIABLES)
    days, cells, start = _read_back(following, 1, read, is_enough)
    above, below, warnings = (cells[name] for name in WARNING_VARIABLES)
    if market.kind != "price":  # Only prices have warnings, and the kind may just have changed.
        above[:] = below[:] = np.nan
    previous, warn_at = _state_before(warnings[:start], latest), following.settings.warn_at
    warnings[start:] = assign_warnings(above[start:], below[start:], warn_at, previous)
    new_cells = {name: values[start:] for name, values in cells.items()}
    following.block.write(market.row, days[start:], new_cells)
    return Assigned(days, cells, start)


_ASSIGNERS: dict[SignalName, Callable[[Following], Assigned]] = {
    "regime": partial(_assign_by_rule, REGIME, _read_for_regimes),
    "warning": _assign_warnings,
    "roughness": partial(_assign_by_rule, ROUGHNESS, _read_for_roughness),
}


def _read_back(
    following: Following,
    earlier: int,
    read: Callable[[Integers], Cells],
    is_enough: Callable[[Cells, int], bool],
) -> tuple[Integers, Cells, int]:
    """Read the cells from `earlier` closes before `since` on, and further back until `is_enough`.

    Returns the days, their cells, and the position of `since` among them.
    """
    while True:
        days, start = following.days_back(following.since, earlier)
        cells = read(days)
        is_whole_history = start < earlier
        if is_whole_history or is_enough(cells, start):
            return days, cells, start
        earlier *= 4


def _with_onsets(found: list[LogEntry], closes: Closes) -> list[LogEntry]:
    """Add to each entry into a regime or a warning the dates on which the shift may have begun."""
    entering = [index for index, entry in enumerate(found) if entry.state != "neutral"]
    if not entering:
        return found
    positions = closes.days.searchsorted([day_of(found[index].date) for index in entering])
    sides = [_SIDES[found[index].state] for index in entering]
    onsets = find_onsets(np.log(closes.values), list(zip(positions.tolist(), sides, strict=True)))
    for index, points in zip(entering, onsets, strict=True):
        if points:
            earliest, likely, latest = (date_of(closes.days[point]) for point in points)
            onset = Onset(earliest=earliest, likely=likely, latest=latest)
            found[index] = updated(found[index], onset=onset)
    return found
