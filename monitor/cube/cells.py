"""Compute the cube's cells for some days of one market, and find those that a change outdates.

The cells depend only on the market's closes and the settings.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from monitor.cube.regimes import RegimeRule, assign_regimes
from monitor.cube.schema import CELL_VARIABLES, DEFAULT_READINGS, READINGS, Cells, Quality
from monitor.cube.warnings import (
    DEFAULT_WARN_AT,
    ONSET_REACH,
    WARNING_REACH,
    assign_warnings,
    find_onsets,
    scores_for_warnings,
    side_probabilities,
)
from monitor.distortions import REPEATS, frozen_closes
from monitor.estimator.inference import FIT_ROWS, fit_windows, infer
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.inputs import MOST_UNCHANGED
from monitor.kernels.compiled import Floats, Integers, kernel
from monitor.kernels.scores import MEMORY, latest_scores, running_sum

LONGEST_GAP_DAYS = 30

_GOOD, _EDGE = Quality.GOOD.value, Quality.AT_GRID_EDGE.value
_GAP, _UNCHANGED = Quality.SPANS_GAP.value, Quality.UNCHANGED_CLOSES.value


WindowAndReading = tuple[int, Reading]
Interval = tuple[int, int]  # A first position, and the position after the last.


def reach(window: int, reading: Reading) -> int:
    """Return how many earlier closes a cell depends on.

    For a reading that fits scores, this number does not count frozen closes.
    """
    definition = DEFINITIONS[reading]
    return window - 1 + definition.lead_in + definition.scored * MEMORY


def lookback(windows: Sequence[int], readings: Sequence[Reading] = DEFAULT_READINGS) -> int:
    """Return how many earlier closes are enough to give the same results as the whole history.

    Frozen closes are not counted. The number includes a few spare closes, because the first closes
    of a shortened history cannot be recognised as frozen.
    """
    return max([ONSET_REACH, *(reach(w, r) for w in windows for r in readings)]) + REPEATS


@dataclass(frozen=True)
class Span:
    """A request to compute the last `count` days of `path`, which holds log closes on `days`.

    Before those days, `path` must have their `lookback`, or all of the market's history.
    """

    path: Floats
    days: Integers
    count: int
    scale: int
    windows: tuple[int, ...]
    level: float
    readings: tuple[Reading, ...] = DEFAULT_READINGS
    warnings: bool = False

    def split(self, longest: int) -> list["Span"]:
        """Split into nearly equal spans of at most `longest` days, each with its own lookback."""
        size, parts = len(self.path), -(-self.count // longest)
        ends = [size - self.count + self.count * k // parts for k in range(parts + 1) if parts]
        reaches = [reach(w, r) for w in self.windows for r in self.readings]
        needed = max([self.warnings * WARNING_REACH, *reaches]) + REPEATS
        live = np.flatnonzero(~frozen_closes(self.path))
        spans = []
        for start, end in pairwise(ends):
            kept = slice(live[max(0, int(live.searchsorted(start)) - needed)], end)
            spans.append(
                replace(self, path=self.path[kept], days=self.days[kept], count=end - start)
            )
        return spans


def compute_cells(span: Span) -> Cells:
    """Compute a span's cells, and also the warning probabilities if `span.warnings` is set.

    `regime` is left unset and `warning` left out, because both continue from earlier days.
    """
    frozen = frozen_closes(span.path)
    live = ~frozen
    live_days = np.flatnonzero(live[len(live) - span.count :])
    live_path = span.path[live]
    scores = latest_scores(live_path, _scores_needed(span, len(live_days)))
    as_closes = span.path, span.path, span.days, np.arange(span.count)
    as_scores = running_sum(scores), live_path, span.days[live], live_days

    fits = np.full((len(FIT_ROWS), span.count, len(span.windows), len(span.readings)), np.nan)
    quality = np.full(fits.shape[1:], Quality.TOO_LITTLE_HISTORY.value, np.int8)
    for r, reading in enumerate(span.readings):
        fitted, closes, days, wanted = as_scores if DEFINITIONS[reading].scored else as_closes
        for w, window in enumerate(span.windows):
            if (count := min(len(wanted), len(fitted) - window + 1)) > 0:
                rows, at_edge = fit_windows(fitted, reading, window, span.scale, count)
                places = wanted[-count:] if len(wanted) < span.count else slice(-count, None)
                fits[:, places, w, r] = rows
                quality[places, w, r] = _window_quality(closes, days, window, at_edge)
    quality[frozen[len(frozen) - span.count :]] = Quality.FROZEN_CLOSE.value

    cells = _as_stored(fits, quality, span.level)
    if span.warnings:
        sides = np.full((2, span.count), np.nan, np.float32)
        if count := min(len(live_days), len(scores)):
            sides[:, live_days[-count:]] = side_probabilities(scores, count)
        cells["prob_persistent"], cells["prob_anti_persistent"] = sides
    return cells


def _scores_needed(span: Span, count: int) -> int:
    """Return how many of the latest scores it takes to compute `count` days."""
    scored = [DEFINITIONS[reading] for reading in span.readings if DEFINITIONS[reading].scored]
    needs = [count + window - 2 + known.lead_in for window in span.windows for known in scored]
    return max([span.warnings * scores_for_warnings(count), *needs]) if count else 0


@kernel
def _window_quality(path: Floats, days: Integers, window: int, at_edge: Floats) -> NDArray[np.int8]:
    """Return the quality of the last windows, one for each value of `at_edge`."""
    quality = np.empty(len(at_edge), np.int8)
    first_end = len(path) - len(at_edge)
    unchanged = gaps = 0
    for t in range(first_end - window + 2, len(path)):
        unchanged += path[t] == path[t - 1]
        gaps += days[t] - days[t - 1] > LONGEST_GAP_DAYS
        if t >= first_end:
            flag = _GAP if gaps else _EDGE if at_edge[t - first_end] else _GOOD
            quality[t - first_end] = _UNCHANGED if unchanged > MOST_UNCHANGED * window else flag
            start = t - window + 1
            unchanged -= path[start + 1] == path[start]
            gaps -= days[start + 1] - days[start] > LONGEST_GAP_DAYS
    return quality


_HAS_ESTIMATE = np.array([flag.has_estimate for flag in Quality])


def _as_stored(fits: Floats, quality: NDArray[np.int8], level: float) -> Cells:
    """Turn the fits into the cube's variables, with the types in which they are stored."""
    estimated = _HAS_ESTIMATE[quality]
    inferred = infer(np.where(estimated, fits, np.nan), level)
    state, regime = CELL_VARIABLES["state"], CELL_VARIABLES["regime"]
    inferred["state"] = np.where(estimated, inferred["state"], state.fill)
    cells = {name: values.astype(CELL_VARIABLES[name].dtype) for name, values in inferred.items()}
    return cells | {"regime": np.full(quality.shape, regime.fill, regime.dtype), "quality": quality}


def compile_kernels() -> None:
    """Compile or load every kernel now, so that workers do not race to fill numba's cache."""
    path = np.sin(np.arange(200.0) ** 2)
    cells = compute_cells(Span(path, np.arange(200), 2, 20, (100,), 0.95, READINGS, warnings=True))
    assign_regimes(cells, RegimeRule())
    assign_warnings(cells["prob_persistent"], cells["prob_anti_persistent"], DEFAULT_WARN_AT)
    find_onsets(path, [(199, 1)])


def outdated_spans(
    whole: Span,
    changed_days: Integers,
    new_columns: Collection[WindowAndReading],
    new_warnings: bool,
) -> list[Span]:
    """Return the parts of `whole` that must be computed again.

    Those are the days that depend on a changed day. For each of `new_columns`, and for the warnings
    if `new_warnings` is set, they are all days. Each span has every column, or one column, or only
    the warnings. No cell is in two spans.
    """
    # For a day that has lost its close, this finds the next one, whose return has changed.
    changed = np.sort(np.searchsorted(whole.days, changed_days))
    size = len(whole.days)
    changed = changed[changed < size]
    live = np.append(np.flatnonzero(~frozen_closes(whole.path)), size - 1)
    # A change can also alter which of the next few closes are frozen, and so which have a score.
    last_touched = live[:-1].searchsorted(changed + REPEATS)

    def intervals(reach: int, *, scored: bool, new: bool) -> list[Interval]:
        if new:
            return [(0, size)] if size else []
        last = live.take(last_touched + reach, mode="clip") if scored else changed + reach
        return _merged(changed, np.minimum(last + 1, size))

    columns: defaultdict[Interval, list[WindowAndReading]] = defaultdict(list)
    for column in product(whole.windows, whole.readings):
        scored = DEFINITIONS[column[1]].scored
        for interval in intervals(reach(*column), scored=scored, new=column in new_columns):
            columns[interval].append(column)
    for_warnings = intervals(WARNING_REACH, scored=True, new=new_warnings) if whole.warnings else []

    def part(interval: Interval, *, warnings: bool) -> Span:
        start, end = interval
        path, days = whole.path[:end], whole.days[:end]
        return replace(whole, path=path, days=days, count=end - start, warnings=warnings)

    spans = []
    for interval, outdated in columns.items():
        if len(outdated) == len(whole.windows) * len(whole.readings):
            spans.append(part(interval, warnings=interval in for_warnings))
            for_warnings = [other for other in for_warnings if other != interval]
        else:
            cells = part(interval, warnings=False)
            spans += [replace(cells, windows=(w,), readings=(r,)) for w, r in outdated]
    return spans + [
        replace(part(interval, warnings=True), windows=(), readings=()) for interval in for_warnings
    ]


def _merged(starts: Integers, ends: Integers) -> list[Interval]:
    """Merge the intervals that touch or overlap. Both `starts` and `ends` must ascend."""
    if not len(starts):
        return []
    if starts[-1] <= ends[0]:
        return [(int(starts[0]), int(ends[-1]))]
    breaks = np.flatnonzero(starts[1:] > ends[:-1])
    firsts, lasts = starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))
