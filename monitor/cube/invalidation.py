"""Find the cells and warnings that a change of prices or settings makes out of date."""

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
Interval = tuple[int, int]  # A first position, and the position after the last.


def outdated_spans(
    whole: Span, changed_days: Integers, new_columns: Collection[Column], new_warnings: bool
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

    columns: defaultdict[Interval, list[Column]] = defaultdict(list)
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
