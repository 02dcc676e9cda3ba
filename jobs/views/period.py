"""The days that `--from` and `--to` choose."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from jobs.errors import UsageError


@dataclass(frozen=True)
class Period:
    """A range of days that includes both ends. None leaves that end open."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise UsageError(f"--from {self.first} is after --to {self.last}")

    def within(self, dates: Any) -> slice:
        """Return the part of ascending `dates` that is in the period."""
        days = np.asarray(dates).astype("datetime64[D]")
        return slice(
            int(days.searchsorted(np.datetime64(self.first or date.min))),
            int(days.searchsorted(np.datetime64(self.last or date.max), side="right")),
        )
