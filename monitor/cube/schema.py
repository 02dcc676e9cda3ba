"""The cube's variables, each declared once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from monitor.estimator.inference import STATES
from monitor.estimator.readings import DEFINITIONS, Reading

FORMAT_VERSION = 4
# Raised when a change to the mathematics alters results. Stores then recompute their cubes.
METHOD_VERSION = 2

DIMENSIONS = ("market", "date", "window", "reading")
READINGS: tuple[Reading, ...] = tuple(DEFINITIONS)
DEFAULT_READINGS: tuple[Reading, ...] = ("paper", "robust")
DEFAULT_WINDOWS = (252, 504, 1008)
LEVEL = 0.95  # The coverage of a stored cube's intervals.
NO_STATE = -128  # How a state or regime is stored where there is no estimate.

Roughness = Literal["rougher", "neutral", "smoother"]
ROUGHNESS_CHANGES: dict[int, Roughness] = {-1: "rougher", 0: "neutral", 1: "smoother"}

# Variables as they are stored, by day, and then by window and reading if they have those.
Cells = dict[str, NDArray[Any]]


class Quality(IntEnum):
    """Why an estimate is missing or doubtful. FROZEN_CLOSE wins, then the lowest that applies."""

    GOOD = 0
    NO_CLOSE = 1
    TOO_LITTLE_HISTORY = 2
    UNCHANGED_CLOSES = 3
    SPANS_GAP = 4
    AT_GRID_EDGE = 5
    FROZEN_CLOSE = 6

    @property
    def has_estimate(self) -> bool:
        return self in (Quality.GOOD, Quality.SPANS_GAP, Quality.AT_GRID_EDGE)

    @property
    def wording(self) -> str:
        """The flag in words, for tables and JSON."""
        return {
            Quality.GOOD: "good",
            Quality.NO_CLOSE: "no close",
            Quality.TOO_LITTLE_HISTORY: "too little history",
            Quality.UNCHANGED_CLOSES: "too many unchanged closes",
            Quality.SPANS_GAP: "window spans a gap",
            Quality.AT_GRID_EDGE: "H at the grid's edge",
            Quality.FROZEN_CLOSE: "frozen close",
        }[self]


@dataclass(frozen=True)
class Variable:
    """One variable as it is stored.

    `fill` is its value on a day without a close, and `since` is the store format that added it.
    """

    long_name: str
    dtype: str = "float32"
    fill: float = np.nan
    flags: Mapping[int, str] | None = None
    dimensions: tuple[str, ...] = DIMENSIONS
    since: int = 1

    @property
    def masked(self) -> bool:
        """Whether readers see the fill as NaN, though it is stored as an integer."""
        return self.fill == NO_STATE

    def decode(self, stored: Any) -> Any:
        """Turn stored values into those that readers see."""
        if not self.masked:
            return stored
        return np.where(stored == NO_STATE, np.float32(np.nan), stored).astype(np.float32)

    def label(self, decoded: Any) -> xr.Variable:
        """Add the dimensions, attributes and encoding."""
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            attributes["flag_values"] = list(self.flags)
            attributes["flag_meanings"] = " ".join(self.flags.values())
        encoding: dict[str, Any] = {"_FillValue": NO_STATE} if self.masked else {}
        # An integer type without a fill value would save a NaN from `shift` or `reindex` as 0.
        if self.masked or np.isnan(self.fill):
            encoding["dtype"] = np.dtype(self.dtype)
        return xr.Variable(self.dimensions, decoded, attributes, encoding)


_DAILY = DIMENSIONS[:2]
# The layout of stored chunks and the order of CSV columns follow from this order. So add a variable
# at the end, with the format that adds it.
VARIABLES = {
    "hurst": Variable("Hurst exponent"),
    "se": Variable("standard error of the Hurst exponent"),
    "ci_low": Variable("lower end of the interval"),
    "ci_high": Variable("upper end of the interval"),
    "statistic": Variable("normalised KS distance at the estimate"),
    "p_fit": Variable("p-value of self-similarity at the estimate"),
    "p_brownian": Variable("p-value of H = 1/2"),
    "alpha": Variable("order of the GL filter, 0 where none was used"),
    "state": Variable("side of 1/2 on which the interval lies", "int8", NO_STATE, STATES),
    "regime": Variable("confirmed state", "int8", NO_STATE, STATES),
    "quality": Variable(
        "why an estimate is missing or doubtful",
        "int8",
        Quality.NO_CLOSE.value,
        {flag.value: flag.name.lower() for flag in Quality},
    ),
    "close": Variable("closing price, or realized variance", "float64", dimensions=_DAILY),
    "prob_persistent": Variable("probability that H is now above 1/2", dimensions=_DAILY, since=2),
    "prob_anti_persistent": Variable(
        "probability that H is now below 1/2", dimensions=_DAILY, since=2
    ),
    "warning": Variable("side of the early warning", "int8", NO_STATE, STATES, _DAILY, since=2),
    "roughness_change": Variable(
        "confirmed change of H since one window earlier, for volatility",
        "int8",
        NO_STATE,
        ROUGHNESS_CHANGES,
        since=4,
    ),
}
CELL_VARIABLES = {name: var for name, var in VARIABLES.items() if var.dimensions == DIMENSIONS}
WARNING_VARIABLES = ("prob_persistent", "prob_anti_persistent", "warning")


def variables_of(version: int) -> tuple[str, ...]:
    """Return the variables that a store of this format holds."""
    return tuple(name for name, variable in VARIABLES.items() if variable.since <= version)


def build_cube(
    decoded: Mapping[str, Any],
    *,
    markets: Sequence[Any],
    kinds: Sequence[str],
    scales: Sequence[int],
    dates: Any,
    windows: Sequence[int],
    readings: Sequence[str],
    settings: Mapping[str, Any],
    groups: Sequence[str] | None = None,
) -> xr.Dataset:
    """Label arrays, which may be lazy, as a cube. It has the variables that are given."""
    groups = [""] * len(markets) if groups is None else groups
    coordinates = {
        "market": ("market", np.array(markets, dtype=object), {"long_name": "market"}),
        "date": ("date", dates, {"long_name": "trading day"}),
        "window": (
            "window",
            np.array(windows, np.int64),
            {"long_name": "observations in a window"},
        ),
        "reading": ("reading", np.array(readings, dtype=object), {"long_name": "what is fitted"}),
        "kind": ("market", np.array(kinds, dtype=str), {"long_name": "kind of series"}),
        "group": ("market", np.array(groups, dtype=str), {"long_name": "group, empty for none"}),
        "scale": (
            "market",
            np.array(scales, np.int64),
            {"long_name": "days in the long increment"},
        ),
    }
    return xr.Dataset(
        {name: var.label(decoded[name]) for name, var in VARIABLES.items() if name in decoded},
        coordinates,
        {"format_version": FORMAT_VERSION, "method_version": METHOD_VERSION, **settings},
    )
