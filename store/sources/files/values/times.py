"""Read times of day, and their offsets from UTC."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from store.sources.files.table import Floats, Integers, TextColumn, encode
from store.sources.rows import DAY, offsets_that_count

NO_DAY = np.iinfo(np.int64).min
# The time of day at the end of a stamp, with marks or as in 20240102160000.
_TIME = r"^.*[T _](?P<clock>\d\d?[:.h]\d\d(?:\D.*)?)$|^(?:\d{8}[T ]?| )(?P<bare>\d{6})$"
_CLOCK = re.compile(
    r"(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d))?[.,:\d]*(?:\W?([AP])\.?M\.?)? ?(Z|UTC|GMT)? ?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """The dates and times of one column."""

    days: Integers
    """Days since 1970, or NO_DAY."""
    spelling: str
    """How the dates were written, in words."""
    clocks: Integers
    """Seconds since midnight."""
    utc_offsets: Floats | None = None
    """The offset from UTC in seconds, or NaN. None if all stamps are dates or local times."""

    @cached_property
    def are_dates(self) -> bool:
        """Tell whether the stamps are plain dates, without a time of day."""
        return self.utc_offsets is None and not self.clocks.any()


def with_clocks(stamps: Stamps, cells: TextColumn) -> Stamps:
    """Add the time of day, and any offset from UTC, that each cell ends with."""
    found = (part.fill_null("") for part in pc.extract_regex(cells, _TIME).flatten())
    codes, distinct = encode(pc.binary_join_element_wise(*found, ""))
    read = np.tile([0, np.nan], (len(distinct), 1))
    for number, text in enumerate(distinct):
        if parts := _CLOCK.match(text):
            hour, minute, second, half, utc, sign, hours, minutes = parts.groups("")
            hours_in = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
            offset = int(sign + "1") * (int(hours or 0) * 3600 + int(minutes or 0) * 60)
            seconds = hours_in * 3600 + int(minute) * 60 + int(second or 0)
            read[number] = min(seconds, DAY - 1), offset if utc or sign else np.nan
    clocks, offsets = read[codes].T
    return replace(
        stamps, clocks=clocks.astype(np.int64), utc_offsets=offsets_that_count(clocks, offsets)
    )
