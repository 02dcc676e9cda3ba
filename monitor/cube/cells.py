"""The cube's cells for a span of one market's days: a pure function of its closes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.cube.schema import CELL_VARIABLES, READINGS, Quality
from monitor.estimator.inference import infer
from monitor.estimator.procedure import Reading, standard_procedure
from monitor.inputs import MOST_UNCHANGED
from monitor.kernels.compiled import Floats, Integers
from monitor.kernels.distance import rescaling_factors
from monitor.kernels.scores import MEMORY, UNSCORED, score_path
from monitor.kernels.sliding import ALPHA, AT_EDGE, HURST, STATISTIC, sweep

LONGEST_GAP_DAYS = 30

# Variables as they are stored, each by day, window and reading.
Cells = dict[str, NDArray[Any]]


def lookback(windows: Sequence[int], readings: Sequence[Reading] = READINGS) -> int:
    """Return how many earlier closes a day's cells depend on."""
    return max(windows) - 1 + (MEMORY if "robust" in readings else 0)


@dataclass(frozen=True)
class Span:
    """The last `count` days of `path` want cells. It holds their lookback, or all history."""

    path: Floats
    days: Integers
    count: int
    scale: int
    windows: tuple[int, ...]
    level: float
    readings: tuple[Reading, ...] = READINGS

    def split(self, longest: int) -> list["Span"]:
        """Cut into even parts that can be computed apart, in date order."""
        size, parts = len(self.path), -(-self.count // longest)
        ends = np.linspace(size - self.count, size, parts + 1).astype(int)
        spans = []
        for start, end in pairwise(ends):
            kept = slice(max(0, start - lookback(self.windows, self.readings)), end)
            spans.append(
                replace(self, path=self.path[kept], days=self.days[kept], count=int(end - start))
            )
        return spans


def compute_cells(span: Span) -> Cells:
    """Compute every variable but `regime`, which needs the days before and is left unset."""
    shape = (span.count, len(span.windows), len(span.readings))
    cells = {name: np.full(shape, var.fill, var.dtype) for name, var in CELL_VARIABLES.items()}
    cells["quality"][:] = Quality.TOO_LITTLE_HISTORY
    unchanged = _running_count(np.diff(span.path) == 0)
    gaps = _running_count(np.diff(span.days) > LONGEST_GAP_DAYS)
    for r, reading in enumerate(span.readings):
        unscored = UNSCORED if reading == "robust" else 0
        path = score_path(span.path) if unscored else span.path
        for w, window in enumerate(span.windows):
            count = min(span.count, len(span.path) - unscored - window + 1)
            if count <= 0:
                continue
            fitted, at_edge = _fit_windows(path[-(count + window - 1) :], window, reading, span)
            stale = _in_windows(unchanged, window, count) > MOST_UNCHANGED * window
            for name, values in fitted.items():
                cells[name][-count:, w, r] = np.where(stale, CELL_VARIABLES[name].fill, values)
            quality = np.where(at_edge, Quality.AT_GRID_EDGE, Quality.GOOD)
            quality[_in_windows(gaps, window, count) > 0] = Quality.SPANS_GAP
            quality[stale] = Quality.UNCHANGED_CLOSES
            cells["quality"][-count:, w, r] = quality
    return cells


def _fit_windows(
    path: Floats, window: int, reading: Reading, span: Span
) -> tuple[dict[str, Floats], Floats]:
    scale = span.scale
    fits = sweep(path, window, scale, rescaling_factors(scale), reading == "paper")
    procedure = standard_procedure(reading, scale)
    inferred = infer(procedure, window, fits[HURST], fits[STATISTIC], span.level)
    return inferred | {"alpha": fits[ALPHA]}, fits[AT_EDGE]


def _running_count(steps: NDArray[np.bool_]) -> Integers:
    return np.concatenate([[0], np.cumsum(steps)])


def _in_windows(running: Integers, window: int, count: int) -> Integers:
    """Count the steps inside each of the last `count` windows."""
    return running[-count:] - running[-(count + window - 1) : -(window - 1)]


def compile_kernels() -> None:
    """Compile or load every kernel now, so that workers do not race to fill numba's cache."""
    path = np.sin(np.arange(200.0) ** 2)
    compute_cells(Span(path, np.arange(200), 1, 20, (100,), 0.95))
