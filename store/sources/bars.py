"""Intraday prices, for a source whose key `realized` turns them into a variance for each day."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from monitor.errors import InputError
from monitor.realized import daily_variance, seconds_in
from store.errors import PriceFileError
from store.sources.files.options import ReadOptions, quoted
from store.sources.folders import FoundFile
from store.sources.rows import Part
from store.sources.series import JoinedSeries

AnyPart = TypeVar("AnyPart", bound=Part)

# Ten years of five-minute bars for 100 stocks are 20 million rows, and take 1.3 GB from files.
MOST_BARS = 30_000_000
# Once this many rows are read, the sizes of the other files tell how many they hold.
FEWEST_TO_PROJECT = 1_000_000


def as_variances(
    bars: JoinedSeries, instants: Any, every: str, since: float
) -> tuple[JoinedSeries, list[str]]:
    """Return each day's variance in place of its last bar, and what was left out from `since` on.

    `bars` is in local time. `instants` is as for `daily_variance`, or None for plain dates.
    `since` is the day after the market's last stored close.
    """
    clocks = np.zeros_like(bars.days) if bars.clocks is None else bars.clocks
    name, instants = quoted(bars.name), bars.days if instants is None else instants
    try:
        found = daily_variance(bars.days, clocks, instants, bars.values, seconds_in(every))
    except InputError as error:
        raise PriceFileError(f"{name}: {error}", code=error.code) from None
    has_value = ~np.isnan(found.values)
    if not has_value.any():
        raise PriceFileError(f"{name} has no day on which its price moves", code="no-variance")
    # A source that drops its old bars may have only the end of its first day, and has no earlier
    # days by which to judge it. So a short first day leaves the store as it is.
    if found.days[0] < since and has_value[1:].any():
        has_value[0] &= found.intervals[0] == found.intervals[:3].max()
    days = replace(bars.keep(found.last_rows[has_value]), values=found.values[has_value])
    return days, [f"{name}: {remark}" for remark in found.remarks(since)]


def within_bar_limit(
    parts: Iterable[tuple[str, AnyPart]], files: Iterable[FoundFile], options: ReadOptions
) -> Iterator[tuple[str, AnyPart]]:
    """Pass on the parts that are read from `files`, but raise once they promise too many bars.

    A file that is still to come is taken to have as many rows in a byte as those of its format.
    """
    if not options.realized:
        yield from parts
        return
    sizes = {file.label: file.size for file in files}
    all_bytes, bytes_read, rows = Counter[str](), Counter[str](), Counter[str]()
    for label, size in sizes.items():
        all_bytes[PurePath(label).suffix] += size
    for label, part in parts:
        suffix = PurePath(label).suffix
        if label in sizes:
            bytes_read[suffix] += sizes[label]
            rows[suffix] += len(part.rows)
        expected = sum(rows[each] * all_bytes[each] / bytes_read[each] for each in +bytes_read)
        if rows.total() >= FEWEST_TO_PROJECT and expected > MOST_BARS:
            raise PriceFileError(
                f"the files hold about {expected:,.0f} intraday prices, and the limit is "
                f"{MOST_BARS:,}; take fewer years, keep one price in each interval, or split the "
                "markets among several universes",
                code="too-many-rows",
            )
        yield label, part
