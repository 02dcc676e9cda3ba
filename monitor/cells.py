"""The cube's cells for a stretch of one market's days: a pure function of its closes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Floats, Integers
from monitor.distance import rescaling_factors
from monitor.inference import infer
from monitor.inputs import MOST_UNCHANGED
from monitor.procedure import Reading, standard_procedure
from monitor.schema import CELL_VARIABLES, READINGS, Quality
from monitor.scores import MEMORY, UNSCORED, score_path
from monitor.sliding import ALPHA, AT_EDGE, HURST, STATISTIC, sweep

LONGEST_GAP_DAYS = 30

# Variables as they are stored, each by day, window and reading.
Cells = dict[str, NDArray[Any]]


def lookback(windows: Sequence[int], readings: Sequence[Reading] = READINGS) -> int:
    """Return how many earlier closes a day's cells depend on."""
    return max(windows) - 1 + (MEMORY if "robust" in readings else 0)


@dataclass(frozen=True)
class Stretch:
    """The last `count` days of `path` want cells. It holds their lookback, or all history."""

    path: Floats
    days: Integers
    count: int
    scale: int
    windows: tuple[int, ...]
    level: float
    readings: tuple[Reading, ...] = READINGS

    def split(self, longest: int) -> list["Stretch"]:
        """Cut into even parts that can be computed apart, in date order."""
        size, parts = len(self.path), -(-self.count // longest)
        ends = np.linspace(size - self.count, size, parts + 1).astype(int)
        stretches = []
        for start, end in pairwise(ends):
            kept = slice(max(0, start - lookback(self.windows, self.readings)), end)
            stretches.append(
                replace(self, path=self.path[kept], days=self.days[kept], count=int(end - start))
            )
        return stretches


def compute_cells(stretch: Stretch) -> Cells:
    """Compute every variable but `regime`, which needs the days before and is left unset."""
    shape = (stretch.count, len(stretch.windows), len(stretch.readings))
    cells = {name: np.full(shape, var.fill, var.dtype) for name, var in CELL_VARIABLES.items()}
    cells["quality"][:] = Quality.TOO_LITTLE_HISTORY
    unchanged = _running_count(np.diff(stretch.path) == 0)
    gaps = _running_count(np.diff(stretch.days) > LONGEST_GAP_DAYS)
    for r, reading in enumerate(stretch.readings):
        unscored = UNSCORED if reading == "robust" else 0
        path = score_path(stretch.path) if unscored else stretch.path
        for w, window in enumerate(stretch.windows):
            count = min(stretch.count, len(stretch.path) - unscored - window + 1)
            if count <= 0:
                continue
            fitted, at_edge = _fit_windows(path[-(count + window - 1) :], window, reading, stretch)
            stale = _in_windows(unchanged, window, count) > MOST_UNCHANGED * window
            for name, values in fitted.items():
                cells[name][-count:, w, r] = np.where(stale, CELL_VARIABLES[name].fill, values)
            quality = np.where(at_edge, Quality.AT_GRID_EDGE, Quality.GOOD)
            quality[_in_windows(gaps, window, count) > 0] = Quality.SPANS_GAP
            quality[stale] = Quality.UNCHANGED_CLOSES
            cells["quality"][-count:, w, r] = quality
    return cells


def _fit_windows(
    path: Floats, window: int, reading: Reading, stretch: Stretch
) -> tuple[dict[str, Floats], Floats]:
    scale = stretch.scale
    fits = sweep(path, window, scale, rescaling_factors(scale), reading == "paper")
    procedure = standard_procedure(reading, scale)
    inferred = infer(procedure, window, fits[HURST], fits[STATISTIC], stretch.level)
    return inferred | {"alpha": fits[ALPHA]}, fits[AT_EDGE]


def _running_count(steps: NDArray[np.bool_]) -> Integers:
    return np.concatenate([[0], np.cumsum(steps)])


def _in_windows(running: Integers, window: int, count: int) -> Integers:
    """Count the steps inside each of the last `count` windows."""
    return running[-count:] - running[-(count + window - 1) : -(window - 1)]


def compile_kernels() -> None:
    """Compile or load every kernel now, so that workers do not race to fill numba's cache."""
    path = np.sin(np.arange(200.0) ** 2)
    compute_cells(Stretch(path, np.arange(200), 1, 20, (100,), 0.95))
