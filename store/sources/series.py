"""One market's rows from all parts of a source, each of which knows where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from monitor.kernels.compiled import Floats, Integers
from store.sources.rows import SmallIntegers

# The resolution that this version of pandas gives to dates, so that indexes compare equal.
_DATE_TYPE = pd.DatetimeIndex(["2000-01-01"]).dtype


@dataclass(frozen=True, eq=False)
class JoinedSeries:
    """Once `join` has returned it, its days ascend. A day with two closes appears twice."""

    name: str
    days: Integers
    """Counted from 1970-01-01."""
    values: Floats
    lines: SmallIntegers
    origins: SmallIntegers
    """For each close, the position of its part in `labels`."""
    labels: Sequence[str] = field(repr=False)
    """All parts that were joined, whether or not they hold this market."""
    holders: SmallIntegers = field(repr=False)
    """The positions in `labels` of the parts that hold this market, even if only as a repeat."""
    clocks: Integers | None = None
    """Seconds since midnight at the exchange, or None if the stamps are plain dates."""

    @property
    def files(self) -> list[str]:
        """Return the labels of the parts that hold this market, in the order they were given."""
        return [self.labels[number] for number in self.holders.tolist()]

    @cached_property
    def closes(self) -> pd.Series:
        index = pd.DatetimeIndex(self.days.astype("M8[D]").astype(_DATE_TYPE), name="date")
        return pd.Series(self.values, index, name=self.name)

    def cite(self, positions: Sequence[int]) -> str:
        """Say where one or two rows stand: by line, and also by file if there are several."""
        plural = "s" * (len(positions) > 1)
        if not self.lines[0]:
            days = (str(self.days[at].astype("M8[D]")) for at in positions)
            return f"the row{plural} of {' and '.join(days)}"
        if len(self.holders) == 1:
            return f"line{plural} {' and '.join(str(self.lines[at]) for at in positions)}"
        places = (f"line {self.lines[at]} of {self.labels[self.origins[at]]}" for at in positions)
        return " and ".join(places)

    def keep(self, chosen: Any) -> "JoinedSeries":
        """Return the series with only the chosen rows."""
        return replace(
            self,
            days=self.days[chosen],
            values=self.values[chosen],
            lines=self.lines[chosen],
            origins=self.origins[chosen],
            clocks=None if self.clocks is None else self.clocks[chosen],
        )
