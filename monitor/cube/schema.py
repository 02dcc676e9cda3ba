"""The cube's variables, each declared once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from monitor.estimator.inference import STATES
from monitor.estimator.procedure import Reading

FORMAT_VERSION = 1
# Raised when a change to the mathematics alters results. Stores then recompute their cubes.
METHOD_VERSION = 1

DIMENSIONS = ("market", "date", "window", "reading")
READINGS: tuple[Reading, ...] = ("paper", "robust")
DEFAULT_WINDOWS = (252, 504, 1008)
LEVEL = 0.95  # The coverage of a stored cube's intervals.
NO_STATE = -128  # How a state or regime is stored where there is no estimate.


class Quality(IntEnum):
    """The first that applies. Flags 1 to 3 have no estimate, and 4 and 5 a doubtful one."""

    GOOD = 0
    NO_CLOSE = 1
    TOO_LITTLE_HISTORY = 2
    UNCHANGED_CLOSES = 3
    SPANS_GAP = 4
    AT_GRID_EDGE = 5


@dataclass(frozen=True)
class Variable:
    """One variable as it is stored. `fill` is its value on a day without a close."""

    long_name: str
    dtype: str = "float32"
    fill: float = np.nan
    flags: Mapping[int, str] | None = None
    dimensions: tuple[str, ...] = DIMENSIONS

    @property
    def masked(self) -> bool:
        """Whether readers see the fill as NaN, though it is stored as an integer."""
        return self.fill == NO_STATE

    def decode(self, stored: Any) -> Any:
        if not self.masked:
            return stored
        return np.where(stored == NO_STATE, np.float32(np.nan), stored).astype(np.float32)

    def label(self, decoded: Any) -> xr.Variable:
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            attributes["flag_values"] = list(self.flags)
            attributes["flag_meanings"] = " ".join(self.flags.values())
        encoding = {"dtype": np.dtype(self.dtype)} | (
            {"_FillValue": NO_STATE} if self.masked else {}
        )
        return xr.Variable(self.dimensions, decoded, attributes, encoding)


CELL_VARIABLES = {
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
}
VARIABLES = CELL_VARIABLES | {
    "close": Variable("closing price, or realized variance", "float64", dimensions=DIMENSIONS[:2])
}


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
) -> xr.Dataset:
    """Label arrays, which may be lazy, as a cube."""
    coordinates = {
        "market": ("market", np.array(markets, dtype=object), {"long_name": "market"}),
        "date": ("date", dates, {"long_name": "trading day"}),
        "window": (
            "window",
            np.array(windows, np.int64),
            {"long_name": "observations in a window"},
        ),
        "reading": ("reading", np.array(readings, dtype=object), {"long_name": "what is fitted"}),
        "kind": ("market", np.array(kinds, dtype=object), {"long_name": "kind of series"}),
        "scale": (
            "market",
            np.array(scales, np.int64),
            {"long_name": "days in the long increment"},
        ),
    }
    return xr.Dataset(
        {name: variable.label(decoded[name]) for name, variable in VARIABLES.items()},
        coordinates,
        {"format_version": FORMAT_VERSION, "method_version": METHOD_VERSION, **settings},
    )
