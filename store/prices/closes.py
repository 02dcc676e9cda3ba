"""One market's closes as plain arrays, with days counted from 1970-01-01."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from monitor.kernels.compiled import Floats, Integers

_EPOCH = date(1970, 1, 1).toordinal()


def day_of(when: date) -> int:
    return when.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(int(day) + _EPOCH)


# The days that a store can hold: to September 2260, about as far as pandas can count.
FIRST_DAY = day_of(date(1700, 1, 1))
LAST_DAY = FIRST_DAY + 204_799


@dataclass(frozen=True, eq=False)
class Closes:
    """Closes on ascending days. Until they have passed the checks, a day may repeat."""

    days: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, chosen: Any) -> "Closes":
        return Closes(self.days[chosen], self.values[chosen])

    def on(self, days: Integers) -> Floats:
        """Return the closes of `days`, NaN where there is none."""
        if not len(self):
            return np.full(len(days), np.nan)
        places = np.searchsorted(self.days, days).clip(max=len(self) - 1)
        return np.where(self.days[places] == days, self.values[places], np.nan)

    def all_on(self, day: date) -> tuple[float, ...]:
        """Return the closes of one day, of which there may be none or several."""
        first, end = self.days.searchsorted([day_of(day), day_of(day) + 1])
        return tuple(self.values[first:end].tolist())

    def through(self, day: int) -> "Closes":
        """Return the closes up to and including `day`."""
        return self[: self.days.searchsorted(day, "right")]

    def without(self, days: Integers) -> "Closes":
        """Leave out the closes of ascending `days`."""
        if not len(days):
            return self
        return self[days[np.searchsorted(days, self.days).clip(max=len(days) - 1)] != self.days]

    def valid(self) -> "Closes":
        """Return the usable closes: those that are positive, finite, and alone on their day."""
        repeated = self.days[1:][self.days[1:] == self.days[:-1]]
        return self[(self.values > 0) & (self.values < np.inf)].without(repeated)

    def overlaid_with(self, newer: "Closes") -> "Closes":
        older = self.without(newer.days)
        days = np.concatenate([older.days, newer.days])
        return Closes(days, np.concatenate([older.values, newer.values]))[
            np.argsort(days, kind="stable")
        ]

    def differing_from(self, other: "Closes") -> "Closes":
        """Return the closes that `other` lacks, or has with another value."""
        return self[other.on(self.days) != self.values]


# A function that reads a market's stored closes from a given day on (None for all), along with a
# given number of earlier closes.
StoredCloses = Callable[[int | None, int], Closes]
