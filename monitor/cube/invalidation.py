"""Which cells and warnings a change of prices or settings makes out of date."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import product

import numpy as np

from monitor.cube.cells import Span, reach
from monitor.cube.warnings import WARNING_REACH
from monitor.estimator.readings import DEFINITIONS, Reading
from monitor.frozen import REPEATS, frozen_closes
from monitor.kernels.compiled import Integers

Column = tuple[int, Reading]  # A window and a reading.
Run = tuple[int, int]  # The start and end of some positions.


def outdated_spans(
    whole: Span, changed_days: Integers, new_columns: Collection[Column], new_warnings: bool
) -> list[Span]:
    """Return the parts of `whole` that depend on a changed day, and all days of what is new.

    Each has all of the columns, or one, or none and only warnings. No cell is in two.
    """
    # For a day that has lost its close, this finds the next one, whose return has changed.
    changed = np.sort(np.searchsorted(whole.days, changed_days))
    size = len(whole.days)
    changed = changed[changed < size]
    live = np.append(np.flatnonzero(~frozen_closes(whole.path)), size - 1)
    # A change can also freeze or thaw the next few closes, which scores then lose or gain.
    last_touched = live[:-1].searchsorted(changed + REPEATS)

    def runs(reach: int, *, scored: bool, new: bool) -> list[Run]:
        if new:
            return [(0, size)] if size else []
        last = live.take(last_touched + reach, mode="clip") if scored else changed + reach
        return _merged(changed, np.minimum(last + 1, size))

    columns: defaultdict[Run, list[Column]] = defaultdict(list)
    for column in product(whole.windows, whole.readings):
        scored = DEFINITIONS[column[1]].scored
        for run in runs(reach(*column), scored=scored, new=column in new_columns):
            columns[run].append(column)
    unwarned = runs(WARNING_REACH, scored=True, new=new_warnings) if whole.warnings else []

    def part(run: Run, *, warnings: bool) -> Span:
        start, end = run
        path, days = whole.path[:end], whole.days[:end]
        return replace(whole, path=path, days=days, count=end - start, warnings=warnings)

    spans = []
    for run, outdated in columns.items():
        if len(outdated) == len(whole.windows) * len(whole.readings):
            spans.append(part(run, warnings=run in unwarned))
            unwarned = [other for other in unwarned if other != run]
        else:
            cells = part(run, warnings=False)
            spans += [replace(cells, windows=(w,), readings=(r,)) for w, r in outdated]
    return spans + [replace(part(run, warnings=True), windows=(), readings=()) for run in unwarned]


def _merged(starts: Integers, ends: Integers) -> list[Run]:
    """Merge runs, whose starts and ends both ascend, into runs that do not touch."""
    if not len(starts):
        return []
    if starts[-1] <= ends[0]:
        return [(int(starts[0]), int(ends[-1]))]
    breaks = np.flatnonzero(starts[1:] > ends[:-1])
    firsts, lasts = starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))
