"""Which cells a change of prices or windows makes out of date."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from monitor.cube.cells import Span, lookback
from monitor.kernels.compiled import Integers


def outdated_spans(whole: Span, changed_days: Integers, new_windows: Collection[int]) -> list[Span]:
    """Return the parts of `whole` that depend on a changed day, and all of it for a new window."""
    # For a day that has lost its close, this finds the next one, whose return has changed.
    changed = np.searchsorted(whole.days, changed_days)
    size = len(whole.days)
    columns_by_span = defaultdict(list)
    for window, reading in product(whole.windows, whole.readings):
        reach = lookback([window], [reading])
        for span in [(0, size)] if window in new_windows else _spans(changed, reach, size):
            columns_by_span[span].append((window, reading))
    spans = []
    for (start, end), columns in columns_by_span.items():
        part = replace(whole, path=whole.path[:end], days=whole.days[:end], count=end - start)
        if len(columns) == len(whole.windows) * len(whole.readings):
            spans.append(part)
        else:
            spans += [replace(part, windows=(w,), readings=(r,)) for w, r in columns]
    return [span for span in spans if span.count > 0]


def _spans(changed: Integers, reach: int, size: int) -> Iterator[tuple[int, int]]:
    """Merge the reach of each changed position into spans that do not touch."""
    if len(changed):
        for run in np.split(changed, np.flatnonzero(np.diff(changed) > reach + 1) + 1):
            yield int(run[0]), min(int(run[-1]) + reach + 1, size)
