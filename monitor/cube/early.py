"""`early_warning` and `onset`: whether H has shifted lately, and since when."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.markets import Fitting, fit_markets
from monitor.cube.regimes import regime_changes
from monitor.cube.schema import NO_STATE, WARNING_VARIABLES, Quality
from monitor.cube.warnings import (
    DEFAULT_WARN_AT,
    ONSET_REACH,
    check_warn_at,
    find_onsets,
    side_probabilities,
    warnings_of,
)
from monitor.distortions import REPEATS, frozen_closes
from monitor.errors import InputError
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.inputs import (
    Kind,
    Values,
    as_series,
    check_choice,
    check_length,
    choose_scale,
    path_of,
    without_zero_variance,
)
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.scores import UNSCORED, latest_scores

SHORTEST = UNSCORED + 2  # The fewest values that give one score.
SIDES = {"persistent": 1, "anti-persistent": -1}


@dataclass(frozen=True)
class Onset:
    """The result of `onset`: when a shift in H probably began.

    Each attribute is a date, or a position if the series has no dates. The true first day lies
    between `earliest` and `latest` about four times in five.

    Attributes:
        earliest: The 10% quantile of the first day.
        likely: The median of the first day.
        latest: The 90% quantile of the first day.
    """

    earliest: Any
    likely: Any
    latest: Any

    def __str__(self) -> str:
        earliest, likely, latest = (
            f"{day:%Y-%m}" if isinstance(day, pd.Timestamp) else day
            for day in (self.earliest, self.likely, self.latest)
        )
        return f"about {likely}, between {earliest} and {latest}"


def early_warning(
    values: Values, *, kind: Kind = "price", warn_at: float = DEFAULT_WARN_AT
) -> xr.Dataset:
    """Return, for each day, the probability that H has shifted above or below 1/2.

    A warning says that a shift is probable. It is not a confirmed regime.

    Args:
        values: One series or a frame of markets, as for `rolling`.
        kind: "price" or "path", as for `estimate`.
        warn_at: The probability at which a warning begins, at least 0.5 and below 1.

    Returns:
        A dataset with `prob_persistent`, `prob_anti_persistent` and `warning`. `warning` becomes 1
            (persistent) or -1 (anti-persistent) when that side's probability reaches `warn_at`, and
            0 again when it falls to 0.2. All three are NaN for the first 61 values, and on missing
            and frozen days.

    Raises:
        InputError: If the values or `warn_at` are unusable, or if `kind` is "volatility", which is
            always rough.

    Examples:
        >>> from monitor import fbm
        >>> int(early_warning(fbm(0.7, 500, seed=1), kind="path").warning[-1])
        1
    """
    scale = choose_scale(kind, None)
    check_warn_at(warn_at)
    if kind == "volatility":
        raise InputError("volatility is always rough, so it has no early warning")

    add_warnings = partial(warnings_of, warn_at=warn_at)
    fitting = Fitting(kind, scale, WARNING_VARIABLES, add_warnings, settings={"warn_at": warn_at})
    return fit_markets(values, fitting, shortest=SHORTEST).drop_vars(["window", "reading"])


def onset(
    values: Values, side: Literal["persistent", "anti-persistent"], *, kind: Kind = "price"
) -> Onset | None:
    """Estimate when the shift in H that is in force at the end of a series began.

    The search covers the last 1,500 days. To date an earlier warning, cut the series at that
    warning's day.

    Args:
        values: One series, as for `estimate`.
        side: The direction of the shift: "persistent" or "anti-persistent".
        kind: "price", "volatility" or "path", as for `estimate`.

    Returns:
        The likely first day and a range around it, or None if there is no clear start. Volatility
            has none, because it is rough from its first day.

    Raises:
        InputError: If the series or `side` is unusable.

    Examples:
        >>> import numpy as np
        >>> from monitor import fbm
        >>> steps = np.r_[np.diff(fbm(0.5, 801, seed=1)), np.diff(fbm(0.8, 201, seed=2))]
        >>> round(onset(steps.cumsum(), "persistent", kind="path").likely, -2)
        800
    """
    choose_scale(kind, None)
    check_choice("side", side, SIDES)
    series = without_zero_variance(as_series(values), kind).dropna()
    path = path_of(series, kind)
    check_length(len(path), SHORTEST)
    if kind == "volatility":
        return None
    [found] = find_onsets(path, [(len(path) - 1, SIDES[side])])
    if found is None:
        return None
    days = series.index[list(found)]
    return Onset(*(days.tz_localize(None) if isinstance(days, pd.DatetimeIndex) else days).tolist())


class Beginning(NamedTuple):
    """The day on which a warning or regime was entered. `onset` is None without a clear start."""

    variable: str
    side: int
    day: int  # Days are given as positions in the slice.
    onset: tuple[int, int, int] | None


def dated_entries(
    days: pd.DataFrame, path: Floats, window: int | None, reading: Reading | None
) -> tuple[list[Beginning], int]:
    """Return the entries that can be dated exactly as alerts date them, and a count of the rest.

    `days` holds one market's variables on the days that have a close.
    """
    live = np.flatnonzero(~frozen_closes(path))
    whole = _starts_with_the_market(days, live, window, reading)
    entries = []
    for variable in days.columns.intersection(["warning", "regime"]):
        states = days[variable].fillna(NO_STATE).to_numpy(np.int8)
        # The state on a slice's first day does not count, because it may have begun long before.
        changes = [change for change in regime_changes(states) if change[0]]
        entries += [(variable, side, day) for day, _, side in changes if side]
    unbroken = _unbroken(days, path, live)
    known = [
        (variable, side, day)
        for variable, side, day in entries
        if unbroken[day] and (whole or live.searchsorted(day) >= ONSET_REACH + REPEATS)
    ]
    onsets = find_onsets(path, [(day, side) for _, side, day in known])
    dated = [Beginning(*entry, onset) for entry, onset in zip(known, onsets, strict=True)]
    return dated, len(entries) - len(known)


def _starts_with_the_market(
    days: pd.DataFrame, live: Integers, window: int | None, reading: Reading | None
) -> bool:
    """Return whether the slice starts at the market's first close.

    It does if it opens with exactly as many days without a score or estimate as every market does.
    """
    if "warning" in days and (scored := days["warning"].notna().to_numpy()[live]).any():
        return bool(scored.argmax() == UNSCORED + 1)
    if window is None or reading not in DEFINITIONS:
        return False
    definition, quality = DEFINITIONS[reading], days["quality"].to_numpy()
    waiting = np.isin(quality, [Quality.TOO_LITTLE_HISTORY, Quality.FROZEN_CLOSE])
    waiting = waiting[live] if definition.scored else waiting
    return bool(len(waiting) and waiting.argmin() == window - 1 + definition.scored * UNSCORED)


def _unbroken(days: pd.DataFrame, path: Floats, live: Integers) -> Any:
    """Mark the days whose earlier closes are all in the slice.

    On those days, computing the warning's probability again gives the stored value. Without that
    variable, it can only check that the dates are daily.
    """
    if "prob_persistent" in days and days["prob_persistent"].notna().any():
        scores, again = latest_scores(path[live], len(live)), np.full(len(path), np.nan)
        again[live[len(live) - len(scores) :]] = side_probabilities(scores, len(scores))[0]
        return np.isclose(again, days["prob_persistent"], rtol=1e-5, atol=0)
    dated = isinstance(days.index, pd.DatetimeIndex) and len(days) > 1
    thinned = dated and days.index.diff().median() > pd.Timedelta(hours=36)
    return np.full(len(path), not thinned)
